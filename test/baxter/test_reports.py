from types import SimpleNamespace as Message

import numpy as np
import pytest

from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.reports import ArmReports

NAMES = joint_names("right")


def with_joints():
    reports = ArmReports("right")
    reports.on_joint_states(Message(name=NAMES, position=range(7)), 1.0)
    return reports


@pytest.mark.parametrize("seed", range(5))
def test_joints_are_merged_by_name_from_any_split_and_order(seed):
    names = np.random.default_rng(seed).permutation([*NAMES, *joint_names("left"), "head_pan"])
    angles = {name: float(index) for index, name in enumerate(names)}
    reports, times = ArmReports("right"), []
    for time, part in enumerate(np.array_split(names, 4)):
        assert (reports.state() is None) == (len(times) < 7)
        reports.on_joint_states(Message(name=part, position=[angles[n] for n in part]), time)
        times += [time for name in part if name in NAMES]
    assert reports.state().joints.tolist() == [angles[name] for name in NAMES]
    assert reports.state().time == min(times)


@pytest.mark.parametrize(
    "message",
    [Message(name=["r_gripper_l_finger_joint"], position=[0.01]), Message(name=NAMES, position=[])],
)
def test_other_messages_do_not_make_old_angles_look_fresh(message):
    reports = with_joints()
    assert not reports.on_joint_states(message, 5.0)
    assert reports.state().time == 1.0


def test_a_robot_with_joint_states_only_has_nothing_else():
    state = with_joints().state()
    assert (state.tip, state.enabled, state.gripper) == (None, None, None)


@pytest.mark.parametrize(("y", "expected"), [(-2.0, -1.0), (0.0, np.nan), (np.nan, np.nan)])
def test_the_tip_has_a_unit_quaternion_or_is_plainly_broken(y, expected):
    reports = with_joints()
    pose = Message(position=Message(x=1, y=2, z=3), orientation=Message(x=0, y=y, z=0, w=0))
    reports.on_endpoint_state(Message(pose=pose), 2.0)
    np.testing.assert_equal(reports.state().tip[[0, 1, 2, 4]], [1, 2, 3, expected])


@pytest.mark.parametrize(("stopped", "button"), [(True, 3), (False, 1)])
def test_either_sign_of_an_emergency_stop_counts(stopped, button):
    reports = with_joints()
    reports.on_robot_state(Message(enabled=True, stopped=stopped, estop_button=button), 2.0)
    assert reports.state().stopped

"""What a ros2_control arm reports, and freedrive."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.status import Reason
from tphsmm_ros.errors import TaskError
from tphsmm_ros.geometry.poses import rotation
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.robots.ros2_control.hand_guiding import HandGuiding
from tphsmm_ros.robots.ros2_control.reports import ControlReports

UR = load_profile("ur")
JOINTS = list(UR.arms[0].joints)


@pytest.fixture
def reports():
    healthy = ControlReports(UR)
    healthy.on_joint_states(JOINTS[::-1], [5, 4, 3, 2, 1, 0], 1.0)
    healthy.controller_joints, healthy.controller_state = JOINTS[::-1], "active"
    return healthy


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("controller_state", "inactive", Reason.CONTROLLER_INACTIVE),
        ("controller_joints", None, Reason.CONTROLLER_INACTIVE),
        ("program_running", False, Reason.CONTROLLER_INACTIVE),
        ("controller_joints", [f"left_{name}" for name in JOINTS], Reason.PROFILE_MISMATCH),
        ("controller_joints", [*JOINTS, "rail"], Reason.PROFILE_MISMATCH),
        ("safety_mode", 3, Reason.PROTECTIVE_STOP),
        ("safety_mode", 99, Reason.PROTECTIVE_STOP),
        ("safety_mode", 7, Reason.EMERGENCY_STOP),
    ],
)
def test_whatever_would_silence_the_controller_has_a_reason(reports, name, value, reason):
    assert reports.state(9.0).fault is None and reports.state(9.0).joints.tolist() == [*range(6)]
    setattr(reports, name, value)
    assert reports.state(9.0).fault.reason is reason


def test_a_controller_gets_time_to_answer(reports):
    reports.controller_joints = None
    assert reports.state(2.0) is None and reports.arm_state() is not None


@pytest.mark.parametrize(
    ("skew", "refused"), [(0, False), (0.02, True), (-0.06, True), (-9e8, True)]
)
def test_a_skewed_clock_is_told_from_late_delivery(reports, skew, refused):
    reports.on_stamp(5.0, 0.0)  # long past, so forgotten
    for tick, delay in enumerate(np.random.default_rng(0).exponential(0.05, 400)):
        reports.on_stamp(skew - delay, 1 + tick / 100)
    fault = reports.state(5.0).fault
    assert (fault and fault.reason) == (Reason.CLOCK_SKEW if refused else None)


def test_only_wrapped_joints_are_unwrapped():
    kinova = load_profile("kinova")
    reports = ControlReports(kinova)
    for angle in np.linspace(3, 10, 30):
        wrapped = math.remainder(angle, math.tau)
        reports.on_joint_states(kinova.arms[0].joints, 7 * [wrapped], 0.0)
        assert reports.angles[:3] == pytest.approx([angle, wrapped, angle])


@pytest.mark.parametrize("frame", ["flange", "base"])
def test_a_wrench_is_given_in_the_axes_of_the_base(frame):
    flange, angles = load_profile().arm_model("left"), np.linspace(-1, 1, 7)
    profile = replace(load_profile("kinova"), wrench=replace(UR.wrench, frame=frame, sign=-1))
    reports = ControlReports(profile, flange.with_tool_yaw(profile.tool_yaw))
    reports.on_joint_states(profile.arms[0].joints, angles, 0.0)
    reports.on_wrench([2, 0, 0, 0, 3, 0], 0.0)
    axes = rotation(Kinematics(flange, 0.0).forward(angles)) if frame == "flange" else np.eye(3)
    assert reports.arm_state().wrench == pytest.approx([*-2 * axes[:, 0], *-3 * axes[:, 1]])


def guiding(profile=UR, broken=()):
    events = []

    def switch(on, _off):
        events.append(on.split("_")[0])
        if events[-1] in broken:
            raise TaskError("It is broken.")

    return HandGuiding(profile, switch, events.append), events


def test_freedrive_is_kept_alive_only_between_its_two_switches():
    arm, events = guiding()
    arm.keep_alive()
    assert arm.begin(0.0) == "The arm is in freedrive."
    arm.keep_alive()
    assert arm.end() == arm.end() == ""
    arm.keep_alive()
    assert events == ["freedrive", True, True, False, "scaled"]


def test_a_failed_switch_is_undone_and_explained():
    arm, events = guiding(broken=["freedrive"])
    assert "It is broken. Hold the freedrive button" in arm.begin(0.0)
    assert events == ["freedrive", False, "scaled"]
    arm, _ = guiding(broken=["scaled"])
    arm.begin(0.0)
    assert "not restored" in arm.end()


def test_nothing_is_switched_under_a_moving_arm_or_without_a_freedrive_controller():
    arm, events = guiding()
    arm.commanded_at = 9.9
    assert "being driven" in arm.begin(10.0) and not arm.end() and not events
    arm, events = guiding(load_profile("xarm"))
    assert "set_mode" in arm.begin(0.0) and not events

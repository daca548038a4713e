"""The executor in closed loop with a lagging arm: what it does, and how it stops."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import (
    FRAMES,
    MARK,
    PLATE,
    START,
    STIFF,
    Rig,
    assert_placed,
    assert_smooth,
    clearances,
    within_reach,
)

from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.robot import GripperState
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.control.status import Fault, Phase, Reason
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.io.demonstrations.csv_files import read_demonstrations
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.situation import situation


def started(skill, until=0.0, **options):
    rig = Rig(START, FRAMES, **options)
    assert rig.start(skill).reason is Reason.NONE, rig.status.message
    rig.run(lambda: rig.status.progress >= until)
    return rig


def carrying(skill, **options):
    rig = started(skill, **options)
    rig.run(lambda: rig.closed and rig.tip[1] < 0.5)
    return rig


def assert_held(rig, reason):
    """The goal ends for `reason`, on one repeated setpoint, and the gripper is left alone.

    While the arm's reports are stale, not even that is sent.
    """
    closed = rig.closed
    rig.run(lambda: not rig.executor.active, seconds=40)
    assert not rig.executor.active
    assert rig.status.reason is reason, rig.status
    sent = len(rig.commands)
    rig.run()
    assert np.isfinite(rig.commands).all()
    if any(name.endswith("time") for name in rig.reports):
        assert len(rig.commands) == sent
    else:
        assert np.ptp(rig.commands[sent:], axis=0).max() == 0
    assert rig.closed == closed


@pytest.mark.parametrize(
    "limits", [{}, {"max_joint_speed": 0.25}, {"max_tip_speed": 0.1, "max_tip_acceleration": 0.4}]
)
@pytest.mark.slow
def test_the_task_is_done_within_the_limits(skill, limits):
    rig = started(skill, **limits)
    assert_placed(rig)
    assert_smooth(rig)


def test_a_lower_speed_takes_longer(skill):
    def seconds(speed):
        rig = Rig(START, FRAMES, lag=0.05)
        rig.start(skill, speed=speed)
        rig.run(lambda: rig.closed)
        return rig.time

    assert seconds(0.25) > 1.6 * seconds(0.5)


def test_a_steady_error_is_removed_before_the_gripper_switches(skill):
    rig = started(skill)
    rig.sag = np.array([0, 0.012, 0, 0, 0, 0, 0])
    assert_placed(rig)


@pytest.mark.parametrize("phase", [Phase.GRIPPING, Phase.YIELDING])
def test_a_sagging_arm_at_rest_sinks_no_further_when_it_is_stopped(skill, phase):
    rig = Rig(START, FRAMES, lag=0.05)
    rig.sag = np.array([0, 0.008, 0, 0, 0, 0, 0])
    rig.start(skill)
    rig.gripper_link = False
    rig.run(lambda: rig.status.phase is Phase.GRIPPING)
    if phase is Phase.YIELDING:
        rig.move_by_hand(np.array([0.0, 0.0, 0.05]), ticks=30)
    rig.run(seconds=0.5)
    assert rig.status.phase is phase
    before = rig.tip
    rig.executor.stop()
    rig.idle(1.0)
    assert np.linalg.norm(rig.tip[:3] - before[:3]) < 0.0005


@pytest.mark.slow
def test_a_frame_that_jumps_is_followed_with_continuous_velocity(skill):
    rig = started(skill, until=0.12)
    rig.frames["plate"][:2] += [-0.08, 0.06]
    assert_placed(rig, rig.frames["plate"][:3])
    assert_smooth(rig)


@pytest.mark.slow
def test_a_carried_frame_is_not_chased(skill):
    plain, riding = carrying(skill), carrying(skill)
    while riding.executor.active:
        riding.frames["plate"] = tasks.pose(riding.tip[:3])
        riding.step()
    plain.run()
    np.testing.assert_allclose(riding.tips, plain.tips[: len(riding.tips)], atol=1e-4)


@pytest.mark.parametrize("when", [0.1, 0.22, 0.55, 0.93])
@pytest.mark.parametrize("cuff", [False, True])
@pytest.mark.slow
def test_a_pushed_arm_yields_then_finishes(skill, when, cuff):
    rig = started(skill, until=when)
    away = rig.kinematics.solve(rig.tip + [-0.1, 0, 0.11, 0, 0, 0, 0], rig.joints)
    rig.reports = {"cuff": cuff}
    for joints in np.linspace(rig.joints, away, 60):
        rig.joints = joints
        rig.step()
    assert rig.status.reason is (Reason.CUFF if cuff else Reason.PUSHED)
    assert np.abs(rig.commands[-1] - away).max() < 0.011
    rig.reports = {}
    assert_placed(rig)
    assert len(rig.switches) == 2


@pytest.mark.parametrize("contact", [1, 2])
@pytest.mark.parametrize("aside", [(0.1, 0), (-0.12, 0.05), (0, -0.12)])
def test_a_hand_pushed_as_it_leaves_a_keypose_does_not_sweep_back_to_it(skill, contact, aside):
    rig = started(skill, until=0.01)
    rig.run(lambda: len(rig.switches) == contact and rig.tip[2] > rig.switches[-1][2] + 0.03)
    rig.move_by_hand([*aside, -0.03])
    since = len(rig.tips)
    rig.run(seconds=4.0)
    away = np.array(rig.tips)[since:, :3] - rig.switches[contact - 1][:3]
    assert np.linalg.norm(away, axis=1).min() > 0.04 and away[:, 2].max() > 0.05


def test_a_cuff_that_is_never_released_ends_the_goal(skill):
    rig = started(skill, until=0.1, yield_timeout=1.0)
    rig.reports = {"cuff": True}
    assert rig.run(seconds=2).phase is Phase.ABORTED
    assert rig.status.reason is Reason.CUFF


@pytest.mark.parametrize("retries", [0, 2])
def test_a_failed_grasp_is_retried_the_set_number_of_times(skill, retries):
    rig = started(skill, grasp_retries=retries)
    rig.grips = False
    assert rig.run().reason is Reason.GRASP_FAILED
    assert len(rig.switches) == 2 * (retries + 1) and not rig.closed


@pytest.mark.parametrize("check_grasp", [True, False])
def test_a_gripper_that_cannot_tell_is_believed_only_on_request(skill, check_grasp):
    rig = started(skill, check_grasp=check_grasp)
    rig.grips = None
    assert rig.run().reason is (Reason.GRIPPER_FAULT if check_grasp else Reason.NONE)
    assert rig.closed == check_grasp and not rig.executor.active


def test_a_payload_lost_on_the_way_ends_the_goal(skill):
    rig = carrying(skill)
    rig.grips = False
    assert_held(rig, Reason.LOAD_LOST)


@pytest.mark.parametrize(
    ("reports", "reason"),
    [
        ({"enabled": False}, Reason.ROBOT_DISABLED),
        ({"enabled": False, "stopped": True}, Reason.EMERGENCY_STOP),
        ({"collision": True}, Reason.COLLISION),
        ({"joints": np.full(7, np.nan)}, Reason.NOT_FINITE),
        ({"tip": np.full(7, np.inf)}, Reason.NOT_FINITE),
        ({"wrench": np.full(6, np.nan)}, Reason.NOT_FINITE),
        ({"fault": Fault(Reason.PROTECTIVE_STOP, "Unlock it.")}, Reason.PROTECTIVE_STOP),
        ({"wrench": np.zeros(6), "wrench_time": -9.0}, Reason.STALE_ROBOT_STATE),
        ({"time": -9.0}, Reason.STALE_ROBOT_STATE),
        ({"tip_time": -9.0}, Reason.STALE_ROBOT_STATE),
        ({"enabled_time": -9.0}, Reason.STALE_ROBOT_STATE),
        ({"gripper": GripperState(-9.0)}, Reason.STALE_ROBOT_STATE),
        ({"gripper": GripperState(1e9, fault="Broken.")}, Reason.GRIPPER_FAULT),
        ({"tip": np.array([0.5, 0.6, 0.6, 1, 0, 0, 0])}, Reason.TOOL_MISMATCH),
    ],
)
def test_a_bad_report_refuses_a_goal_and_aborts_a_motion(skill, reports, reason):
    idle = Rig(START, FRAMES)
    idle.reports = reports
    assert (idle.start(skill).phase, idle.status.reason) == (Phase.REFUSED, reason)
    idle.step()
    assert not idle.commands

    rig = carrying(skill)
    rig.reports = reports
    assert_held(rig, reason)
    rig.reports, sent = {}, len(rig.commands)
    for _ in range(300):
        rig.step()
    assert len(rig.commands) == sent


def test_a_stale_report_ends_the_commands_on_the_tick_that_passes_the_limit(skill):
    rig = carrying(skill)
    rig.reports = {"time": rig.time}
    rig.run(seconds=rig.settings.state_timeout + PERIOD)
    sent = len(rig.commands)
    rig.run(seconds=0.3)
    assert rig.executor.active and rig.status.reason is Reason.STALE_ROBOT_STATE
    assert len(rig.commands) == sent
    rig.reports = {}
    assert_placed(rig)
    assert Phase.YIELDING not in {status.phase for status in rig.statuses}


@pytest.mark.parametrize("seconds", [0.8, 1.2])
@pytest.mark.parametrize("distance", [0.025, 0.1])
@pytest.mark.parametrize("options", [{}, {"arm": STIFF, "lag": 0.03}], ids=["compliant", "stiff"])
def test_an_arm_guided_while_reports_are_lost_is_not_pulled_back(skill, seconds, distance, options):
    rig = carrying(skill, resume_after_push=False, **options)
    last_report = rig.state()
    rig.state = lambda: last_report
    rig.idle(0.5)
    rig.move_by_hand([0, 0, distance], ticks=20)
    left_at, since = rig.tip[:3], len(rig.tips)
    rig.idle(seconds - 0.7)
    del rig.state
    rig.idle(2.0)
    assert rig.status.phase is Phase.ABORTED
    assert np.abs(np.array(rig.tips)[since:, :3] - left_at).max() < 0.002


@pytest.mark.parametrize("outage", [0.0, 0.8])
def test_nothing_is_sent_to_a_joint_controller_that_was_switched_off(skill, outage):
    rig = carrying(skill, arm=STIFF, lag=0.03)
    rig.reports = {"time": rig.time}
    rig.idle(outage)
    rig.reports, sent = (
        {"fault": Fault(Reason.CONTROLLER_INACTIVE, "It is off.")},
        len(rig.commands),
    )
    rig.idle(0.05)
    rig.reports = {}
    rig.idle(0.5)
    assert rig.status.reason is Reason.CONTROLLER_INACTIVE and len(rig.commands) == sent


def test_a_stop_holds_the_measured_angles_and_keeps_the_grip(skill):
    rig = carrying(skill)
    where = rig.tip[:3]
    rig.executor.stop()
    assert_held(rig, Reason.STOP_REQUESTED)
    assert np.linalg.norm(rig.tip[:3] - where) < 0.005
    rig.joints = Rig(START, FRAMES).joints
    assert "holds something" in rig.start(skill).message


def test_an_arm_that_stops_following_is_not_left_straining(skill):
    rig = carrying(skill)
    rig.lag = np.inf
    assert_held(rig, Reason.TRACKING_ERROR)
    assert rig.executor.status.progress < 0.75
    np.testing.assert_allclose(rig.commands[-1], rig.joints)


def test_a_frame_that_leaves_for_an_unfamiliar_position_is_not_followed(skill):
    rig = started(skill, until=0.1)
    rig.frames["plate"][0] = 2.0
    assert_held(rig, Reason.UNFAMILIAR_SITUATION)
    assert max(tip[0] for tip in rig.tips) < 0.7


@pytest.mark.parametrize("refused", [False, True])
def test_the_arm_never_stretches_into_a_singularity(skill, refused):
    rig = Rig(START, FRAMES, max_frame_distance=3.0)
    if not refused:
        rig.start(skill)
    rig.frames["plate"][0] = 1.5
    if refused:
        assert rig.start(skill).reason in (Reason.SINGULARITY, Reason.UNREACHABLE)
        assert "s into the task" in rig.status.message
    else:
        assert rig.run().reason in (Reason.SINGULARITY, Reason.UNREACHABLE)
        assert min(map(rig.kinematics.dexterity, rig.commands)) >= rig.settings.min_dexterity


def test_a_joint_limit_is_named_before_moving(skill):
    rig = Rig(START, FRAMES)
    arm = rig.kinematics.chain
    lower, upper = arm.lower.copy(), arm.upper.copy()
    lower[[0, 2, 4]], upper[[0, 2, 4]] = rig.joints[[0, 2, 4]] + [[-0.05], [0.05]]
    rig.executor = Executor(replace(arm, lower=lower, upper=upper))
    assert rig.start(skill).reason is Reason.JOINT_POSITION
    assert "joint left_" in rig.status.message


@pytest.mark.parametrize(
    ("start", "frames", "goal", "reason"),
    [
        (START + [0, 0.5, -0.1, 0, 0, 0, 0], FRAMES, {}, Reason.FAR_START),
        (START, {"plate": FRAMES["plate"]}, {}, Reason.STALE_FRAME),
        (
            START,
            {**FRAMES, "plate": tasks.pose(PLATE + [0, 0.7, 0])},
            {},
            Reason.UNFAMILIAR_SITUATION,
        ),
        (START, FRAMES, {"resume": True}, Reason.BAD_REQUEST),
        (START, FRAMES, {"speed": np.nan}, Reason.BAD_REQUEST),
        (START, FRAMES, {"speed": -1.0}, Reason.BAD_REQUEST),
        (START, FRAMES, {"dry_run": True}, Reason.NONE),
    ],
)
def test_refusals_and_dry_runs_send_nothing(skill, start, frames, goal, reason):
    rig = Rig(start, frames)
    assert rig.start(skill, **goal).reason is reason
    rig.step()
    assert not rig.commands and not rig.executor.active


def nearest_approach(rig, keep_out):
    tips = np.array(rig.tips)
    grasp, release = (np.linalg.norm(tips - tip, axis=1).argmin() for tip in rig.switches)
    loaded = (np.arange(len(tips)) > grasp) & (np.arange(len(tips)) < release)
    return clearances(keep_out, tips, rig.frames, loaded).min()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_arm_goes_round_a_keep_out_absent_from_the_demonstrations(skill, seed):
    rng = np.random.default_rng(seed)
    shape = KeepOut(
        shape=("box", "cylinder", "sphere")[seed % 3],
        size=(*rng.uniform(0.05, 0.12, 2), 0.5),
        center=(rng.uniform(0.62, 0.72), rng.uniform(0.12, 0.16), rng.uniform(-0.02, 0.03)),
        yaw=rng.uniform(-0.3, 0.3),
    )
    unaware, aware = started(skill), started(skill, keep_outs=[shape])
    assert_placed(unaware)
    assert_placed(aware)
    assert nearest_approach(unaware, shape) < shape.margin / 2 < nearest_approach(aware, shape)


@pytest.mark.parametrize("center", [PLATE, MARK + [0.07, 0, 0]])
def test_a_keep_out_on_a_keypose_is_refused(skill, center):
    rig = Rig(START, FRAMES, [KeepOut("vase", size=(0.05, 0.05, 0.2), center=tuple(center))])
    assert rig.start(skill).reason is Reason.KEEP_OUT


@pytest.mark.slow
def test_a_keep_out_that_moves_onto_the_mark_stops_the_arm_short(skill):
    shape = KeepOut("vase", frame="vase", size=(0.1, 0.1, 0.2))
    rig = Rig(START, {**FRAMES, "vase": tasks.pose(np.array([1.2, 0, 0]))}, [shape])
    rig.start(skill)
    rig.run(lambda: rig.closed)
    rig.frames["vase"] = tasks.pose(MARK)
    assert_held(rig, Reason.KEEP_OUT)
    rig.switches.append(rig.tip)
    assert nearest_approach(rig, shape) > shape.margin / 2


def test_a_robot_that_reports_only_its_joints_does_the_task(skill):
    bare = {"expect_robot_state": False, "expect_tip_pose": False, "expect_gripper": False}
    rig = Rig(START, FRAMES, tip_length=0.15, **bare)
    rig.reports = dict.fromkeys(("tip", "tip_time", "enabled", "enabled_time", "gripper"))
    rig.start(skill)
    assert_placed(rig)


@pytest.mark.parametrize(
    ("task", "shift"),
    [
        (tasks.two_grasps, (0, 0.25, 0)),
        (tasks.drawer, (0.2, 0.75, 0)),
        (tasks.buttons, (0, 0.25, 0)),
    ],
)
@pytest.mark.slow
def test_other_tasks_make_every_keypose(task, shift):
    rng, teacher = np.random.default_rng(1), tasks.TEACHERS["hasty"]
    task = within_reach(task, shift)
    skill, scene = learn(teacher.teach(task, rng)), task(rng)
    start, frames = situation(teacher.situation(scene, rng))
    rig = Rig(start[:7], frames, lag=0.35)
    rig.start(skill)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    for contact in scene.keyposes:
        assert np.linalg.norm(np.array(rig.tips)[:, :3] - contact.position, axis=1).min() < 0.006


@pytest.mark.slow
def test_a_real_valve_task_is_reached_by_null_space_motion_first(recordings):
    demonstrations = read_demonstrations(recordings / "baxter_valve")
    start, frames = situation(demonstrations.pop(3))
    rig = Rig(start[:7], frames, side="right", tip=0.205)
    rig.start(learn(demonstrations))
    posture = rig.joints
    rig.run(lambda: rig.status.phase is Phase.MOVING)
    assert np.abs(rig.joints - posture).max() > 0.3
    assert np.linalg.norm(np.array(rig.tips)[:, :3] - start[:3], axis=1).max() < 0.01
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    for pose in frames.values():
        assert np.linalg.norm(np.array(rig.tips)[:, :3] - pose[:3], axis=1).min() < 0.008

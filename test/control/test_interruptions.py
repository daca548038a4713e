"""Whatever a person changes during a stop or a push, the goal is done or ends with the cause."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import AT_TIP, FRAMES, MARK, PLATE, START, Rig, SceneRig, assert_placed, clearances
from scipy.spatial.transform import Rotation
from skills import ON_B, STACK, learned, stack, wipe_skill

from tphsmm_ros.control.execution.servo import Servo
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.control.status import Limit, Phase, Reason
from tphsmm_ros.control.workspace import HandShape, KeepOut
from tphsmm_ros.geometry.poses import relative, rotation

pytestmark = pytest.mark.slow

FAR = START + [0, -0.45, 0, 0, 0, 0, 0]


def carrying(skill, **options):
    """A rig that has just lifted the plate."""
    rig = SceneRig(START, FRAMES, lag=0.1, **options)
    rig.start(skill)
    rig.run(lambda: rig.held and rig.tip[2] > 0.06)
    return rig


def stop(rig, seconds=0.5):
    rig.executor.stop()
    rig.idle(seconds)


def assert_on_the_mark(rig):
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    assert np.linalg.norm(rig.frames["plate"][:3] - MARK) < 0.006


# The gripper opens only where the task releases.


@pytest.mark.parametrize("interruption", ["stop", "cuff", "abort"])
def test_a_release_that_has_not_arrived_is_withdrawn_and_made_again(skill, interruption):
    rig = carrying(skill)
    rig.gripper_link = False
    rig.run(lambda: rig.pending is False)
    if interruption == "stop":
        rig.executor.stop()
    rig.reports["stopped"] = interruption == "abort"
    rig.move_by_hand([0, 0, 0.1], cuff=interruption == "cuff", ticks=30)
    rig.gripper_link, rig.reports = True, {}
    rig.idle(0.3)
    assert rig.held
    if interruption != "cuff":
        assert "open the gripper had already been sent" in rig.status.message
        rig.start(skill, resume=True)
    assert_on_the_mark(rig)


@pytest.mark.parametrize("lift", [0.0, 0.05])
@pytest.mark.parametrize("close", [False, True])
def test_a_gripper_command_is_withdrawn_while_reports_are_lost(skill, close, lift):
    rig = SceneRig(START, FRAMES, lag=0.1, outage_timeout=2.0)
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < 0.06 if close else rig.held)
    rig.gripper_link = False
    rig.run(lambda: rig.pending is close)
    last_report, switches = rig.state(), len(rig.switches)
    rig.state = lambda: last_report
    rig.idle(rig.settings.state_timeout + 0.1)
    rig.move_by_hand([0, 0, lift], ticks=20)
    rig.gripper_link = True
    rig.idle(0.1)
    assert len(rig.switches) == switches
    del rig.state
    assert_on_the_mark(rig)


@pytest.mark.parametrize("lift", [0.0, 0.05])
def test_a_release_that_takes_effect_after_a_stop_counts_only_in_place(skill, lift):
    rig = carrying(skill)
    rig.gripper_link = False
    rig.run(lambda: rig.pending is False)
    rig.withdraws = False  # the gripper already has the command
    stop(rig, 0.1)
    rig.move_by_hand([0, 0, lift], ticks=10)
    rig.gripper_link = True
    rig.idle(0.2)
    rig.start(skill, resume=True)
    assert rig.run().reason is (Reason.LOAD_LOST if lift else Reason.NONE), rig.status


@pytest.mark.parametrize("flag", [None, False])
def test_a_restarted_controller_leaves_a_closed_gripper_closed(skill, flag):
    rig = carrying(skill, occlusion=0.0)
    rig.executor, rig.flag = Executor(rig.kinematics.chain, rig.settings), flag
    rig.idle(0.1)
    assert rig.start(skill, approach=True).reason is Reason.GRIPPER_FAULT
    rig.idle(2.0)
    assert rig.held


# Every motion passes every guard.


def test_a_dead_camera_halts_an_approach(skill):
    rig = SceneRig(FAR, FRAMES, lag=0.1, stall_timeout=0.5)
    rig.start(skill, approach=True)
    rig.run(seconds=0.3)
    rig.corrupt = lambda name, pose: None
    assert rig.run().reason is Reason.STALE_FRAME
    assert Phase.MOVING not in {status.phase for status in rig.statuses}
    assert np.linalg.norm(rig.tip[:3] - FAR[:3]) < 0.15


def test_a_move_in_joint_space_is_slowed_near_a_singularity(skill):
    rig = Rig(FAR, FRAMES, lag=0.1)
    rig.start(skill, approach=True)
    rig.executor.run._joint_planner.approach = [np.linspace(rig.joints, np.zeros(7), 50)]
    rig.settings.__dict__["min_dexterity"] = 0.05
    rig.run(lambda: rig.status.reason is Reason.SINGULARITY, seconds=1.0)
    assert (rig.status.phase, rig.status.reason) == (Phase.APPROACHING, Reason.SINGULARITY)


# Contact is allowed only where and when the plan has it.


def test_an_object_that_the_task_touches_is_an_obstacle_to_the_approach(skill):
    plate = KeepOut("plate", frame="plate", size=(0.06, 0.06, 0.06), center=(0, 0, -0.03))
    rig = SceneRig(FAR, FRAMES, keep_outs=[plate], lag=0.1, occlusion=0.0, stall_timeout=0.5)
    rig.start(skill, approach=True)
    rig.frames["plate"][:3] = START[:3] + [0, -0.02, 0.02]
    rig.settings.__dict__["max_frame_distance"] = 1.0
    assert rig.run().reason is Reason.KEEP_OUT
    assert clearances(plate, rig.tips, rig.frames).min() > 0.4 * plate.margin


def test_a_payload_that_is_left_beside_its_support_goes_over_the_edge(skill):
    box = KeepOut(
        size=(0.1, 0.1, 0.1), center=tuple(MARK - [0, 0, 0.11]), margin=0.01, support=True
    )
    scene = {"body": HandShape(load_radius=0.03, load_length=0.06)}
    rig = carrying(skill, keep_outs=[box], scene=scene)
    rig.move_by_hand(MARK + [0, 0.11, -0.02] - rig.tip[:3])
    released = len(rig.tips)
    assert_on_the_mark(rig)
    tips = np.array(rig.tips[released:])
    outside = np.abs(tips[:, 1] - MARK[1]) > 0.02
    assert clearances(box, tips[outside], loaded=True, **scene).min() > 0


def test_a_payload_clears_a_support_that_it_is_not_put_on(skill):
    plain = carrying(skill)
    plain.run(lambda: plain.tip[1] < 0.3)
    shelf = KeepOut(size=(0.1, 0.04, 0.2), center=tuple(plain.tip[:3] - [0, 0, 0.16]), support=True)
    scene = {"body": HandShape(load_radius=0.03, load_length=0.1)}
    rig = carrying(skill, keep_outs=[shelf], scene=scene)
    assert_on_the_mark(rig)
    before, after = (clearances(shelf, r.tips, loaded=True, **scene).min() for r in (plain, rig))
    assert before < 0 < after


# Beliefs expire.


@pytest.mark.parametrize("interruption", ["stop", "cuff"])
@pytest.mark.parametrize("target", ["stays", "moves", "goes"])
def test_an_occluded_target_is_observed_again_before_the_release(interruption, target):
    rig = SceneRig(START, STACK, movable=("a",), lag=0.1)
    rig.start(learned(stack))
    rig.run(lambda: rig.held and np.linalg.norm(rig.tip[:3] - ON_B) < 0.05)
    if interruption == "stop":
        stop(rig)
    shift = [0.03 * (target == "moves"), 0, 0]
    rig.frames["b"][:3] += shift
    rig.corrupt = lambda name, pose: None if (name, target) == ("b", "goes") else pose
    if interruption == "stop":
        rig.start(learned(stack), resume=True)
    else:
        rig.move_by_hand([0, 0, 0], ticks=10)
    if target == "goes":
        assert rig.run().reason is Reason.STALE_FRAME and rig.held
    else:
        assert_placed(rig, PLATE, ON_B + shift)


@pytest.mark.parametrize("cause", ["stop", "cuff", "failed grasp"])
@pytest.mark.parametrize("axis", ["x", "y"])
def test_an_object_that_was_knocked_over_is_not_followed_until_it_stands(skill, cause, axis):
    rig = SceneRig(START, FRAMES, lag=0.1, stall_timeout=1.0)
    rig.grips = cause != "failed grasp"
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < 0.08 if rig.grips else rig.closed)
    if cause == "stop":
        stop(rig)
    rig.frames["plate"][3:] = Rotation.from_euler(axis, 60, degrees=True).as_quat()
    if cause == "stop":
        rig.start(skill, resume=True)
    elif cause == "cuff":
        rig.move_by_hand([0, 0, 0.02])
    assert "'plate' has tipped over" in rig.run().message
    assert max(rotation(tip)[2, 2] for tip in rig.tips) < -0.95  # the tool kept pointing down
    rig.frames["plate"], rig.grips = FRAMES["plate"].copy(), True
    rig.idle(1.0)
    resume_once_seen(rig, skill)
    assert_on_the_mark(rig)


def resume_once_seen(rig, skill):
    """Give the tracker a second of observations, as the goal manager does."""
    goal = Goal(resume=True)
    for _ in range(100):
        rig.step()
        rig.executor.observe(rig.time, skill, rig.state(), rig.observations(), goal)
    rig.executor.start(rig.time, skill, rig.state(), rig.observations(), goal)


def test_an_object_that_is_moved_during_a_stop_is_not_approached_sideways(skill):
    rig = SceneRig(START, FRAMES, occlusion=0.0, lag=0.1)
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < 0.02)
    stop(rig)
    rig.frames["plate"][0] -= 0.06
    stopped, place = len(rig.tips), rig.frames["plate"][:3].copy()
    rig.start(skill, resume=True)
    assert_placed(rig, place)
    tips = np.array(rig.tips)[stopped:]
    between = np.abs(tips[:, 0] - place[0] - 0.03) < 0.015
    assert tips[between & (tips[:, 1] > 0.5), 2].min() > 0.04


@pytest.mark.parametrize(
    ("regripped", "seen", "shift", "done"),
    [
        (True, False, 0.02, False),
        (True, True, 0.02, True),
        (False, True, 0.02, True),
        (False, True, 0.05, False),
    ],
)
def test_a_payload_that_moved_in_the_hand_is_allowed_for_or_refused(
    skill, regripped, seen, shift, done
):
    rig = carrying(skill, occlusion=0.0 if seen else 0.13)
    stop(rig)
    if regripped:
        rig.closed, rig.held = False, None
        rig.idle(0.2)
    rig.frames["plate"][1] += shift
    rig.hold("plate")
    rig.idle(0.2)
    rig.start(skill, resume=True)
    if done:
        assert_on_the_mark(rig)
    else:
        assert rig.run().reason is Reason.LOAD_LOST and rig.held


@pytest.mark.parametrize("occlusion", [0.0, 0.13])
@pytest.mark.parametrize("impact", ["reported", "keep-out"])
def test_a_payload_that_may_have_been_hit_must_be_seen_in_the_hand(skill, impact, occlusion):
    box = KeepOut("box", frame="obstacle", size=(0.02,) * 3, margin=0.004)
    rig = carrying(skill, keep_outs=[box], occlusion=occlusion)
    rig.reports["collision"] = impact == "reported"
    if impact == "keep-out":
        rig.frames["obstacle"][:3] = rig.tip[:3] + [0.0, 0.0, 0.2]
    assert rig.run().reason in (Reason.COLLISION, Reason.KEEP_OUT)
    rig.reports, rig.frames["obstacle"] = {}, FRAMES["obstacle"].copy()
    rig.grip[0] += 0.02
    for _ in range(60):
        rig.step()
        rig.executor.unfinished.tracker.update(rig.time, rig.observations(), rig.tip, False)
    rig.start(skill, resume=True)
    if occlusion:
        assert rig.run().reason is Reason.LOAD_LOST and rig.held
    else:
        assert_on_the_mark(rig)


@pytest.mark.parametrize("request_", [{"resume": True}, {"resume": True, "approach": True}, {}])
@pytest.mark.parametrize("aside", [(0.06, 0.0), (-0.04, 0.05), (0.0, -0.07)])
def test_a_hand_beside_a_released_object_rises_before_it_crosses_over(skill, aside, request_):
    rig = carrying(skill, occlusion=0.0)
    rig.run(lambda: rig.drops and rig.status.phase is Phase.MOVING)
    stop(rig)
    rig.move_by_hand([*aside, 0.0], ticks=30)
    first = len(rig.tips)
    if not request_:
        rig.frames["plate"] = FRAMES["plate"].copy()
        rig.idle(0.1)
    assert rig.start(skill, **(request_ or {"approach": True})).reason is Reason.NONE, rig.status
    rig.run(lambda: rig.tip[2] > 0.1)
    tips = np.array(rig.tips[first:])[:, :3]
    low = tips[tips[:, 2] < 0.04]
    assert tips[-1, 2] > 0.09 and np.linalg.norm(low[:, :2] - tips[0, :2], axis=1).max() < 0.005


def test_an_obstacle_that_rose_out_of_a_hand_cameras_sight_is_passed(skill):
    wall = KeepOut("wall", frame="obstacle", size=(0.16, 0.06, 0.4), center=(0, 0, -0.2))
    rig = SceneRig(START, FRAMES, keep_outs=[wall], lag=0.1, rate=15, occlusion=0.0)
    rig.mount = AT_TIP
    rig.start(skill)
    rig.run(seconds=0.5)
    rig.corrupt = lambda name, pose: (
        pose if abs(rig.tip[1] - pose[1]) < 0.16 or not rig.held else None
    )
    rig.run(lambda: rig.held)
    rig.idle(0.1)
    rig.frames["obstacle"][2] += 0.1
    lifted = len(rig.tips)
    rig.run(lambda: rig.drops)
    assert rig.drops, rig.status
    assert (
        clearances(wall, rig.tips[lifted:], rig.frames, loaded=True).min() > 0.9 * wall.margin / 2
    )


@pytest.mark.parametrize("height", [0.0, 0.03, 0.06])
def test_the_hand_is_slow_until_it_has_passed_an_obstacle_that_it_cannot_see(skill, height):
    wall = KeepOut("wall", frame="obstacle", size=(0.16, 0.3, 0.4), center=(0, 0, height - 0.2))
    rig = SceneRig(START, FRAMES, keep_outs=[wall], lag=0.05, occlusion=0.0)
    rig.mount = AT_TIP
    rig.start(skill)
    rig.run(lambda: rig.held)
    rig.corrupt = lambda name, pose: None
    rig.run(lambda: rig.tip[1] < FRAMES["obstacle"][1] + 0.15)
    first = len(rig.tips)
    rig.run(lambda: rig.tip[1] < FRAMES["obstacle"][1] + 0.02)
    steps = np.linalg.norm(np.diff(rig.tips[first:], axis=0)[:, :3], axis=1)
    assert rig.executor.active and steps.max() / PERIOD < 0.085


# Success means done.


@pytest.mark.parametrize("factor", [0.1, 0.4, 1.0])
def test_an_arrival_has_a_deadline_however_much_the_guards_slow_it(skill, monkeypatch, factor):
    rig = Rig(START, FRAMES, lag=0.05, stall_timeout=0.5)
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < 0.02)
    monkeypatch.setattr(Servo, "_limit", lambda *_, **__: Limit(factor, Reason.KEEP_OUT))
    rig.lag = np.inf  # the arm stays 2 cm short
    rig.run(lambda: rig.status.phase is Phase.ARRIVING)
    assert rig.executor.active and rig.run(seconds=10.0).phase is Phase.ABORTED


@pytest.mark.parametrize("lifted", [False, True])
def test_a_grasp_that_took_after_the_arm_was_moved_is_made_again_or_fails(skill, lifted):
    rig = SceneRig(START, FRAMES, lag=0.1)
    rig.start(skill)
    rig.gripper_link, rig.withdraws = False, False
    rig.run(lambda: rig.pending)
    rig.move_by_hand([0.01, 0, 0], ticks=10)
    rig.gripper_link = True
    rig.move_by_hand([0, 0, 0.05 * lifted], ticks=20)
    assert np.linalg.norm(relative(rig.tip, rig.frames["plate"])[:3]) > 0.008 and rig.held
    if lifted:
        assert rig.run().reason is Reason.LOAD_LOST and rig.held
    else:
        assert_on_the_mark(rig)


@pytest.mark.parametrize("seconds", [pytest.param(0.3, marks=pytest.mark.slow), 2.0])
def test_a_stroke_from_which_the_hand_was_lifted_is_made_again(seconds):
    table = KeepOut(size=(1, 2, 0.04), center=(0.7, 0, -0.02), support=True, margin=0.004)
    wiped = []
    for disturbed in (False, True):
        rig = Rig(START, {"board": tasks.pose(np.array([0.65, 0.35, 0]))}, [table], lag=0.1)
        rig.start(wipe_skill())
        rig.run(lambda rig=rig: rig.tip[2] < 0.002)
        if disturbed:
            rig.run(seconds=seconds)
            rig.move_by_hand([0, 0, 0.03], ticks=10)
            rig.move_by_hand([0.03, -0.15, 0], ticks=20)
        assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
        wiped.append(np.array([tip[:2] for tip in rig.tips if tip[2] < 0.002]))
    assert np.linalg.norm(wiped[0][:, None] - wiped[1], axis=2).min(axis=1).max() < 0.015


# A dry run or a refused goal changes nothing, and options compose.


def test_dry_runs_and_refusals_leave_the_resumed_motion_as_it_would_have_been(skill):
    def resumed_commands(interfere):
        rig = carrying(skill, speed=0.5)
        stop(rig)
        if interfere:
            status = rig.start(skill, resume=True, dry_run=True, speed=2.0, approach=True)
            assert status.phase is Phase.SUCCEEDED, status
            joints, rig.joints = rig.joints, rig.joints + 0.1
            rig.reports["gripper"] = replace(rig.state().gripper, fault="It is broken.")
            assert rig.start(skill, resume=True, speed=2.0).phase is Phase.REFUSED
            rig.joints, rig.reports = joints, {}
        rig.start(skill, resume=True)
        rig.run(seconds=2.0)
        return rig.commands

    np.testing.assert_array_equal(resumed_commands(True), resumed_commands(False))


@pytest.mark.parametrize("begun", [False, True])
def test_a_goal_is_resumed_with_an_approach(skill, begun):
    rig = carrying(skill) if begun else SceneRig(START, FRAMES, lag=0.1)
    if not begun:
        rig.start(skill)
    stop(rig)
    rig.move_by_hand([-0.1, 0.15, 0.15])
    rig.start(skill, resume=True, approach=True)
    rig.run(lambda: rig.status.phase is Phase.MOVING)
    assert Phase.APPROACHING in {status.phase for status in rig.statuses}
    assert_on_the_mark(rig)

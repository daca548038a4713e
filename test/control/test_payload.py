"""The gripper opens only where the task releases its payload, or where that is supported."""

import os
from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import (
    FRAMES,
    MARK,
    PLATE,
    START,
    Rig,
    SceneRig,
    assert_placed,
    clearances,
    within_reach,
)
from skills import SHELF, learned, shelf_skill

from tphsmm_ros.control.robot import Observation
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import HandShape, KeepOut
from tphsmm_ros.geometry.poses import displaced
from tphsmm_ros.model.situation import situation

SEEDS = int(os.environ.get("TPHSMM_SEEDS", 1))
PHASES = [
    Phase.MOVING,
    Phase.ARRIVING,
    Phase.GRIPPING,
    Phase.RETRYING,
    Phase.YIELDING,
    Phase.POSTURING,
]
GRIPPERS = {
    "checked": {},
    "unchecked": {"check_grasp": False},
    "unreported": {"expect_gripper": False},
}


def started(skill, gripper="checked", **options):
    rig = SceneRig(START, FRAMES, lag=0.1, gripper_delay=0.4, **GRIPPERS[gripper], **options)
    if gripper == "unreported":
        rig.reports["gripper"] = None
    assert rig.start(skill).reason is Reason.NONE, rig.status.message
    return rig


def disturb(rig, skill, rng):
    """Apply one random disturbance, by a person or a faulty sensor."""
    kind = rng.choice(["stop", "new goal", "cuff", "push", "flicker"])
    if kind in ("cuff", "push"):
        rig.move_by_hand(rng.uniform([-0.04, -0.04, 0], [0.04, 0.04, 0.15]), kind == "cuff", 30)
    elif kind == "flicker":
        rig.flag = False
        rig.idle(rng.choice([0.1, 0.4, 1.0, 3.0]))
    else:
        rig.executor.stop()
        rig.flag = rng.choice([None, False])
        rig.idle(rng.uniform(0, 0.6))
    if kind == "new goal":
        rig.start(skill)
        rig.idle(0.3)
    rig.flag = None


@pytest.mark.parametrize("gripper", GRIPPERS)
@pytest.mark.parametrize("first", PHASES)
@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.slow
def test_no_disturbance_drops_the_payload(skill, gripper, first, seed):
    """The first disturbance comes in the given phase, and more at most later changes of phase."""
    rng = np.random.default_rng([seed, list(GRIPPERS).index(gripper), PHASES.index(first)])
    rig, loaded = started(skill, gripper, occlusion=0.0), rng.random() < 0.6
    if first is Phase.RETRYING:
        rig.run(lambda: rig.tip[2] < 0.05)
        rig.frames["plate"][0] -= 0.04
    elif first in (Phase.YIELDING, Phase.POSTURING):
        rig.run(lambda: rig.closed and (rig.tip[2] > 0.05 or not loaded))
        rig.move_by_hand([0, 0, 0.03], ticks=10)
    elif loaded:
        rig.run(lambda: rig.held and rig.status.phase is Phase.MOVING)
    rig.run(lambda: rig.status.phase is first)
    if rig.status.phase is not first:
        assert rig.status.reason is Reason.GRIPPER_FAULT and gripper != "checked"
    site = rig.frames["plate"][:3].copy() if first is Phase.RETRYING else PLATE
    for _ in range(5):
        disturb(rig, skill, rng)
        if rig.executor.unfinished:
            rig.start(skill, resume=True)
        for _ in range(rng.integers(1, 3)):
            rig.run(lambda phase=rig.status.phase: rig.status.phase is not phase)
        rig.idle(rng.uniform(0, 0.2))
    rig.run()
    for place in rig.drops:
        assert min(np.linalg.norm(place - MARK), np.linalg.norm(place - site)) < 0.012
    if rig.status.phase is Phase.SUCCEEDED:
        assert np.linalg.norm(rig.frames["plate"][:3] - MARK) < 0.012


@pytest.mark.parametrize("gripper", GRIPPERS)
@pytest.mark.parametrize("flag", [None, False])
@pytest.mark.slow
def test_a_new_goal_with_a_payload_in_hand_names_both_remedies(skill, gripper, flag):
    rig = started(skill, gripper)
    rig.run(lambda: rig.held and rig.tip[2] > 0.1)
    rig.executor.stop()
    rig.flag = flag
    rig.idle(1.0)  # any longer without a grip, and the load might have been exchanged
    assert rig.start(skill).reason is Reason.GRIPPER_FAULT
    assert "--resume" in rig.status.message and "tphsmm gripper open" in rig.status.message
    rig.flag = None
    rig.start(skill, resume=True)
    assert_placed(rig)


@pytest.mark.parametrize("gripper", GRIPPERS)
def test_an_arm_that_is_lifted_as_the_gripper_closes_keeps_its_grip(skill, gripper):
    rig = started(skill, gripper)
    rig.run(lambda: rig.closed)
    rig.move_by_hand([-0.05, 0, 0.2])
    if gripper == "unreported":
        assert rig.run().reason is Reason.GRIPPER_FAULT and rig.held and not rig.drops
    else:
        assert_placed(rig)
        assert len(rig.switches) == 2


@pytest.mark.parametrize(
    ("seconds", "reason"), [(0.4, Reason.NONE), (1.2, Reason.NONE), (20, Reason.LOAD_LOST)]
)
def test_a_grip_flag_that_drops_out_never_opens_the_gripper(skill, seconds, reason):
    rig = started(skill)
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.flag = False
    rig.run(seconds=seconds)
    assert rig.held
    rig.flag = None
    assert rig.run().reason is reason


@pytest.mark.parametrize("height", [0.003, 0.06])
def test_a_payload_that_slips_on_lifting_is_fetched_from_where_it_is_then_seen(skill, height):
    rig = started(skill)
    rig.run(lambda: rig.held and rig.tip[2] > height)
    rig.drop_payload()
    rig.frames["plate"][0] -= 0.025
    assert_placed(rig, rig.frames["plate"][:3].copy())
    assert len(rig.switches) == 4


def test_no_retry_is_made_without_a_new_observation(skill):
    rig = started(skill)
    rig.grips = False
    rig.run(lambda: rig.closed)
    rig.corrupt = lambda name, pose: None if name == "plate" else pose
    assert rig.run().reason is Reason.STALE_FRAME
    assert len(rig.switches) == 2


def test_a_marked_frame_is_no_evidence_that_the_payload_has_left_the_hand(skill):
    rig = SceneRig(START, FRAMES)
    rig.observations = lambda: {name: Observation(pose, np.inf) for name, pose in FRAMES.items()}
    rig.start(skill)
    rig.run(lambda: rig.held and rig.tip[2] > 0.05)
    rig.flag = False
    assert rig.run().reason is Reason.LOAD_LOST and rig.held


@pytest.mark.parametrize("pulled", [0.03, 0.08])
def test_the_hand_does_not_drive_into_a_drawer_that_it_slipped_off(pulled):
    shift, rng = (0.08, 0.65, 0), np.random.default_rng(1)
    scene = within_reach(tasks.drawer, shift)(rng)
    start, frames = situation(tasks.Teacher().situation(scene, rng))
    rig, handle = Rig(start[:7], frames), scene.keyposes[0].position
    rig.start(learned(tasks.drawer, shift))
    rig.run(lambda: rig.closed and np.linalg.norm(rig.tip[:3] - handle) > pulled)
    rig.grips, slipped = False, len(rig.tips)
    assert rig.run().reason is Reason.LOAD_LOST
    assert np.linalg.norm(np.array(rig.tips)[slipped:, :3] - handle, axis=1).min() >= pulled


@pytest.mark.slow
@pytest.mark.parametrize("short", [0.015, 0.03])
@pytest.mark.parametrize("flag_delay", [0.0, 0.06, 0.12, 0.18, None])
def test_a_payload_that_sticks_is_released_only_if_it_comes_free_in_the_grip(short, flag_delay):
    """After `flag_delay`, s, the gripper reports that it has slid off. With None it keeps hold."""
    shift, rng = (0.08, 0.65, 0), np.random.default_rng(1)
    scene = within_reach(tasks.drawer, shift)(rng)
    start, frames = situation(tasks.Teacher().situation(scene, rng))
    rig, end = Rig(start[:7], frames, lag=0.05), scene.keyposes[1].position
    rig.start(learned(tasks.drawer, shift))
    rig.run(lambda: rig.closed and np.linalg.norm(rig.tip[:3] - end) < short)
    stuck = rig.joints
    # The arm is compliant, so the tip gives a little to a harder pull.
    for _ in range(250):
        rig.step()
        rig.joints = stuck + 0.1 * (rig.commands[-1] - stuck)
    rig.idle(flag_delay or 0.0)
    rig.grips = flag_delay is None
    status = rig.run()
    if flag_delay is None:
        assert status.phase is Phase.SUCCEEDED, status.message
        assert np.linalg.norm(rig.switches[-1][:3] - end) < rig.settings.contact_tolerance
    else:
        assert status.reason is Reason.LOAD_LOST and rig.closed


def holding_a_cup(**options):
    rig = SceneRig(
        START, {"shelf": SHELF, "cup": tasks.pose(START[:3])}, movable=("cup",), **options
    )
    rig.hold("cup")
    return rig


@pytest.mark.parametrize("seen", [True, False])
def test_a_tracked_object_may_start_in_the_hand(seen):
    cup = KeepOut(frame="cup", size=(0.06, 0.06, 0.06))
    rig = holding_a_cup(occlusion=0.0, keep_outs=[cup]) if seen else holding_a_cup()
    rig.start(shelf_skill(1, 0, tracked=True))
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    assert np.linalg.norm(rig.frames["cup"][:3] - SHELF[:3]) < 0.006


@pytest.mark.parametrize("closed", [False, True])
def test_a_task_that_holds_a_payload_throughout_refuses_an_empty_gripper(closed):
    rig = SceneRig(START, {"shelf": SHELF}, movable=())
    rig.closed = closed
    assert rig.start(shelf_skill(1, 1)).reason is Reason.GRIPPER_FAULT


def test_losing_a_payload_that_is_held_throughout_fails_the_goal():
    rig = holding_a_cup()
    rig.start(shelf_skill(1, 1))
    rig.run(seconds=1.0)
    rig.drop_payload()
    assert rig.run().reason is Reason.LOAD_LOST


def test_a_payload_that_is_held_throughout_is_kept_clear():
    plain = holding_a_cup()
    plain.start(shelf_skill(1, 1))
    plain.run(lambda: plain.tip[1] < 0.27)
    vase = KeepOut(size=(0.04, 0.04, 0.3), center=tuple(plain.tip[:3] - [0, 0, 0.23]))
    scene = {"body": HandShape(load_length=0.15, load_radius=0.03)}
    rig = holding_a_cup(keep_outs=[vase], scene=scene)
    rig.start(shelf_skill(1, 1))
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    before, after = (clearances(vase, r.tips, loaded=True, **scene) for r in (plain, rig))
    assert before.min() < 0 < vase.margin / 2 < after.min()


def test_a_robot_without_a_gripper_never_reports_a_grasp(skill):
    rig = Rig(START, FRAMES, has_gripper=False, expect_gripper=False)
    assert rig.start(skill).reason is Reason.GRIPPER_FAULT


class PositionOnlyRig(SceneRig):
    """Its fingers report a grip whenever they are closed, and its camera has 1 mm of noise."""

    def __init__(self, delay=0.0, noise=0.001, **options):
        super().__init__(START, FRAMES, lag=0.1, **options)
        rng, history = np.random.default_rng(0), {name: [] for name in FRAMES}

        def corrupt(name, pose):
            history[name].append(pose + np.r_[rng.normal(0, noise, 3), 0, 0, 0, 0])
            return history[name][max(len(history[name]) - 1 - round(30 * delay), 0)]

        self.corrupt = corrupt

    def gripper_state(self, holding):
        return replace(super().gripper_state(self.closed), by_position=True)


@pytest.mark.parametrize("occlusion", [0.0, 0.13])
@pytest.mark.parametrize("pushed", [0.0, 0.015, pytest.param(0.1, marks=pytest.mark.slow)])
def test_jammed_fingers_are_found_out_by_the_object_that_stays_behind(skill, occlusion, pushed):
    rig = PositionOnlyRig(movable=(), occlusion=occlusion)
    rig.start(skill)
    rig.run(until=lambda: rig.closed)
    rig.frames["plate"][0] += pushed
    assert rig.run().reason in (Reason.LOAD_LOST, Reason.GRASP_FAILED), rig.status.message
    assert np.linalg.norm(rig.tip[:3] - MARK) > 0.2


@pytest.mark.parametrize("camera", [{"delay": 0.5}, {"movable": (), "noise": 0.0}])
def test_a_late_camera_or_a_constant_pose_does_not_disprove_a_grip(skill, camera):
    rig = PositionOnlyRig(occlusion=0.0, **camera)
    rig.start(skill)
    assert_placed(rig)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0.0, 0.5])
def test_a_payload_that_is_seen_off_centre_in_a_resting_hand_still_counts_as_held(skill, delay):
    rig = PositionOnlyRig(delay, occlusion=0.0)
    rig.start(skill)
    rig.run(until=lambda: rig.held and rig.tip[2] > PLATE[2] + 0.1)
    rig.grip[0] += 0.025
    rig.reports["cuff"] = True
    rig.run(seconds=4.0)
    del rig.reports["cuff"]
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message


@pytest.mark.slow
@pytest.mark.parametrize("occlusion", [0.0, 0.13])
def test_a_payload_that_was_pressed_against_something_must_be_seen_to_resume(skill, occlusion):
    rig = PositionOnlyRig(occlusion=occlusion)
    rig.start(skill)
    rig.run(until=lambda: rig.held and np.linalg.norm(rig.tip[:3] - MARK) < 0.02)
    blocked_at = rig.joints
    while rig.executor.active:
        rig.step()
        rig.joints = blocked_at
    assert rig.status.reason is Reason.TRACKING_ERROR
    rig.idle(1.5)
    rig.start(skill, resume=True)
    assert rig.run().reason is (Reason.LOAD_LOST if occlusion else Reason.NONE)
    assert bool(rig.held) == bool(occlusion)


@pytest.mark.parametrize("way_back", [0.1, 0.9, 1.0])
def test_a_goal_fails_if_the_released_object_is_seen_near_its_old_place(skill, way_back):
    rig = PositionOnlyRig(occlusion=0.0)
    rig.start(replace(skill, displaced=("plate",)))
    rig.run(until=lambda: rig.drops)
    rig.frames["plate"][:3] += way_back * (PLATE - MARK)
    assert rig.run().reason is (Reason.LOAD_LOST if way_back > 0.5 else Reason.NONE)


@pytest.mark.slow
@pytest.mark.parametrize("interruption", ["none", "stop", "cuff"])
@pytest.mark.parametrize(
    ("shift", "yaw"), [((0, 0, -0.04), 0.05), ((0.015, 0, 0), 0.0), ((0, 0, 0), 0.15)]
)
def test_a_released_object_that_was_moved_during_an_interruption_fails_the_goal(
    skill, interruption, shift, yaw
):
    rig = PositionOnlyRig(occlusion=0.0)
    rig.start(skill)
    rig.run(until=lambda: rig.drops)
    rig.run(seconds=1.3)
    left = rig.frames["plate"]
    rig.frames["plate"] = displaced(left, np.r_[shift, 0, 0, yaw])
    if interruption == "cuff":
        rig.move_by_hand(np.array([0.0, 0.0, 0.05]), True, 30)
    elif interruption == "stop":
        rig.executor.stop()
        rig.idle(1.0)
        rig.start(skill, resume=True)
    if not shift[2] and interruption != "none":
        assert "not as it was released" in rig.run().message
        rig.frames["plate"] = left
        rig.idle(1.0)
        rig.start(skill, resume=True)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message


@pytest.mark.slow
@pytest.mark.parametrize("springs_back", [False, True])
def test_the_old_place_is_accepted_only_if_seen_before_the_interruption(skill, springs_back):
    rig = PositionOnlyRig(occlusion=0.0)
    rig.start(replace(skill, displaced=()))
    rig.run(until=lambda: rig.drops)
    if springs_back:
        rig.frames["plate"] = FRAMES["plate"].copy()
    rig.run(seconds=1.6)
    rig.executor.stop()
    rig.frames["plate"] = FRAMES["plate"].copy()
    rig.idle(1.0)
    assert rig.start(skill, resume=True).reason is Reason.NONE
    assert (rig.run().phase is Phase.SUCCEEDED) == springs_back, rig.status.message


@pytest.mark.slow
@pytest.mark.parametrize("is_seen", [False, True])
@pytest.mark.parametrize(("height", "offset"), [(0.0, 0.04), (0.0, 0.0), (0.08, 0.04)])
def test_an_object_that_a_guided_hand_may_have_knocked_must_be_seen(skill, height, offset, is_seen):
    rig = PositionOnlyRig(occlusion=0.0)
    rig.start(skill)
    rig.run(until=lambda: rig.drops)
    site, observed = rig.tip[2], rig.corrupt
    rig.corrupt = lambda name, pose: observed(name, pose) if is_seen or name != "plate" else None
    rig.run(until=lambda: rig.tip[2] >= site + height)
    rig.move_by_hand(np.array([offset, 0.0, 0.0]), True, 30)
    is_in_doubt = bool(offset and not height and not is_seen)
    assert (rig.run().phase is Phase.SUCCEEDED) != is_in_doubt, rig.status.message
    assert ("has not been seen since" in rig.status.message) == is_in_doubt


@pytest.mark.parametrize("heading", [0, 2, 4])
def test_a_hand_that_is_led_aside_after_a_release_does_not_return_to_the_object(skill, heading):
    rig = started(skill)
    rig.run(until=lambda: rig.drops)
    rig.move_by_hand(np.r_[0.11 * np.cos(heading), 0.11 * np.sin(heading), 0.02], True, 30)
    sent = len(rig.commands)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    tips = np.array([rig.kinematics.forward(joints)[:3] for joints in rig.commands[sent:]])
    assert np.linalg.norm(tips - rig.drops[0], axis=1).min() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("height", [0.002, 0.004, 0.006, 0.008, 0.012])
def test_a_lifted_payload_is_not_let_go_because_its_flag_drops_out(skill, height):
    rig = started(skill)
    rig.run(lambda: rig.held and rig.status.phase is Phase.MOVING)
    site = rig.tip[2]
    rig.move_by_hand(np.array([0.0, 0.0, height]), ticks=30)
    rig.flag = False
    rig.run(lambda: rig.drops, seconds=15.0)
    assert all(drop[2] < site + 0.0055 for drop in rig.drops)

"""The executor with cameras that err, fail or move with the hand, and with moving objects."""

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import AT_TIP, FRAMES, PLATE, START, SceneRig, assert_placed, assert_smooth
from scipy.spatial.transform import Rotation
from skills import ON_B, STACK, learned, stack

from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import KeepOut


def shifted(*offset):
    return lambda pose: pose + np.r_[offset, 0, 0, 0, 0]


def rotated(axis, degrees):
    turn = Rotation.from_euler(axis, degrees, degrees=True)
    return lambda pose: np.r_[pose[:3], (Rotation.from_quat(pose[3:]) * turn).as_quat()]


def stacking(**options):
    rig = SceneRig(START, STACK, movable=("a",), **options)
    assert rig.start(learned(stack)).reason is Reason.NONE, rig.status.message
    return rig


def corrupt_last_observations(rig, frame, change, count):
    """As the hand first descends, make `count` observations wrong, and then occlude the frame."""
    corrupted = []

    def corrupt(name, pose):
        if name != frame:
            return pose
        near = np.linalg.norm(rig.tip[:3] - pose[:3]) < 0.17
        if near and len(corrupted) < count:
            corrupted.append(rig.time)
            return change(pose)
        return None if near else pose

    rig.corrupt = corrupt
    return corrupted


@pytest.mark.parametrize(
    ("frame", "change", "count"),
    [
        ("a", shifted(0, 0, -0.15), 1),
        ("a", shifted(0, 0, -0.15), 4),
        ("b", shifted(-0.04, 0, 0), 1),
        ("b", shifted(-0.04, 0, 0), 2),
        ("a", rotated("x", 50), 5),
        ("a", rotated("z", 180), 1),
    ],
)
@pytest.mark.slow
def test_wrong_observations_just_before_the_hand_occludes_a_marker_do_no_harm(frame, change, count):
    rig = stacking()
    corrupted = corrupt_last_observations(rig, frame, change, count)
    assert_placed(rig, PLATE, ON_B)
    tips = np.array(rig.tips)
    assert len(corrupted) == count and len(rig.switches) == 2
    assert tips[:, 2].min() > -0.004 and np.abs(tips[:, 4]).min() > np.cos(0.1)


@pytest.mark.slow
def test_a_move_that_begins_as_the_marker_is_occluded_is_observed_again():
    rig = stacking(occlusion=0.0)
    rig.run(lambda: rig.held and np.linalg.norm(rig.tip[:3] - ON_B) < 0.13)
    rig.frames["b"][0] -= 0.04
    rig.run(seconds=0.07)
    rig.occlusion = 0.25
    assert_placed(rig, PLATE, ON_B - [0.04, 0, 0])


def test_one_bad_observation_of_a_keep_out_is_ignored(skill):
    shape = KeepOut("obstacle", frame="obstacle", size=(0.16, 0.06, 0.4), center=(0, 0, -0.2))
    rig = SceneRig(START, FRAMES, occlusion=0.0, keep_outs=[shape])
    rig.start(skill)
    rig.run(lambda: rig.held and rig.tip[1] < 0.3)
    rig.corrupt = lambda name, pose: shifted(0, 0, 0.2)(pose)
    rig.run(seconds=rig.period)
    rig.corrupt = lambda name, pose: pose
    assert_placed(rig)


@pytest.mark.parametrize("occlusion", [0.0, 0.13])
@pytest.mark.parametrize("distance", [0.33, 0.22])
def test_a_camera_that_dies_near_the_target_is_noticed(occlusion, distance):
    rig = stacking(occlusion=occlusion)
    rig.run(lambda: rig.held and np.linalg.norm(rig.tip[:3] - STACK["b"][:3]) < distance)
    rig.corrupt = lambda name, pose: None
    assert rig.run().reason is Reason.STALE_FRAME and rig.held


def test_a_frame_that_the_hand_covered_while_the_camera_was_dead_is_observed_again():
    rig = stacking()
    rig.run(lambda: np.linalg.norm(rig.tip[:3] - PLATE) < 0.33)
    rig.corrupt = lambda name, pose: None
    rig.idle(2.5)
    rig.executor.stop()
    rig.move_by_hand(PLATE + [0, 0, 0.07] - rig.tip[:3], ticks=30)
    rig.corrupt = lambda name, pose: pose
    rig.idle(0.2)
    rig.start(learned(stack), resume=True)
    assert_placed(rig, PLATE, ON_B)


def test_a_marker_that_the_arm_occludes_from_afar_is_observed_once_more():
    rig = stacking()
    rig.corrupt = lambda name, pose: pose if np.linalg.norm(rig.tip[:3] - pose[:3]) > 0.25 else None
    assert_placed(rig, PLATE, ON_B)


def test_frames_may_leave_the_view_of_a_camera_on_the_hand():
    rig = SceneRig(START, STACK, movable=("a",))
    rig.mount = AT_TIP
    rig.start(learned(stack))
    rig.run(seconds=0.7)
    rig.corrupt = lambda name, pose: pose if np.linalg.norm(rig.tip[:2] - pose[:2]) < 0.2 else None
    assert_placed(rig, PLATE, ON_B)


@pytest.mark.parametrize("name", ["a", "b"])
@pytest.mark.parametrize("is_there", [True, False])
def test_what_a_hand_camera_saw_before_the_goal_must_be_seen_again(name, is_there):
    rig = SceneRig(START, STACK, movable=("a",))
    rig.mount = AT_TIP
    rig.idle(0.5)

    def observed(each, pose):
        is_in_view = is_there and rig.status.progress > 0.03
        return pose if each != name or is_in_view else None

    rig.corrupt = observed
    rig.idle(3.0)
    assert rig.start(learned(stack)).reason is Reason.NONE, rig.status.message
    if is_there:
        assert_placed(rig, PLATE, ON_B)
    else:
        assert rig.run().reason is Reason.STALE_FRAME
        assert len(rig.switches) == (name == "b")


@pytest.mark.parametrize("rate", [2, 100])
def test_slow_and_fast_cameras_both_work(rate):
    rig = stacking(rate=rate)
    rng = np.random.default_rng(rate)
    rig.corrupt = lambda name, pose: shifted(*rng.normal(0, 0.0015, 3))(pose)
    assert_placed(rig, PLATE, ON_B)


@pytest.mark.parametrize(("speed", "lag"), [(0.02, 0.1), (0.03, 0.25), (0.05, 0.4)])
@pytest.mark.slow
def test_an_object_on_a_conveyor_is_met_at_its_velocity_though_the_hand_occludes_it(
    skill, speed, lag
):
    rig = SceneRig(START, {**FRAMES, "plate": tasks.pose(PLATE + [0, 2 * speed, 0])}, lag=lag)
    rng = np.random.default_rng(0)
    rig.conveyor = np.array([0, -speed, 0])
    rig.corrupt = lambda name, pose: shifted(*rng.normal(0, 0.002, 3))(pose)
    rig.start(skill)
    rig.run(lambda: rig.closed)
    assert np.linalg.norm(rig.tip[:3] - rig.frames["plate"][:3]) < 0.007, rig.status
    velocity = (rig.tips[-1] - rig.tips[-11])[:3] / 0.1
    assert np.linalg.norm(velocity - rig.conveyor) < 0.015
    assert rig.run().phase is Phase.SUCCEEDED and len(rig.switches) == 2


@pytest.mark.parametrize(("height", "shift"), [(0.08, 0.12), (0.04, 0.12), (0.008, 0.05)])
def test_a_late_move_is_approached_again_without_sweeping_sideways(skill, height, shift):
    rig = SceneRig(START, FRAMES, occlusion=0.0, lag=0.3)
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < height)
    rig.frames["plate"][0] -= shift
    moved, place = len(rig.tips), rig.frames["plate"][:3].copy()
    rig.run(lambda: rig.closed)
    assert np.linalg.norm(rig.tip[:3] - place) < 0.006, rig.status
    tips = np.array(rig.tips)[moved:]
    between = np.abs(tips[:, 0] - place[0] - shift / 2) < shift / 2 - 0.015
    assert tips[between, 2].min() > 0.04
    assert_smooth(rig)


def test_a_real_move_is_answered_within_150_ms_at_30_hz(skill):
    def commands(shift, phase):
        rig = SceneRig(START, FRAMES)
        rig.start(skill)
        rig.run(seconds=1.0 + phase)
        rig.frames["plate"][0] += shift
        rig.run(seconds=0.15)
        return rig.commands[-1]

    for phase in (0.0, 0.01, 0.02):
        assert np.abs(commands(0.03, phase) - commands(0.0, phase)).max() > 1e-5


def grasp_yaw(skill, degrees, **options):
    rig = SceneRig(START, {**FRAMES, "plate": tasks.pose(PLATE, np.radians(degrees))}, **options)
    assert rig.start(skill).reason is Reason.NONE, rig.status.message
    rig.run(lambda: rig.closed)
    turn = Rotation.from_quat(rig.tip[3:]) * Rotation.from_quat(START[3:]).inv()
    assert rig.held
    return np.degrees(turn.as_rotvec()[2])


@pytest.mark.parametrize(
    ("degrees", "order", "expected"),
    [(120, 1, 120), (-120, 1, -120), (170, 2, -10), (100, 4, 10), (-140, 3, -20)],
)
def test_any_rotation_is_followed_and_a_symmetric_object_the_short_way(
    skill, degrees, order, expected
):
    scene = {"symmetry": {"plate": order}}
    assert grasp_yaw(skill, degrees, scene=scene) == pytest.approx(expected, abs=4)


def test_a_round_object_is_grasped_as_demonstrated(skill):
    scene = {"symmetry": {"plate": 0}}
    assert grasp_yaw(skill, 150, scene=scene) == pytest.approx(
        grasp_yaw(skill, -70, scene=scene), abs=0.5
    )


def test_a_limit_on_frame_rotation_can_still_be_set(skill):
    rig = SceneRig(START, {**FRAMES, "plate": tasks.pose(PLATE, 2.0)}, max_frame_turn=1.0)
    assert rig.start(skill).reason is Reason.UNFAMILIAR_SITUATION


def with_a_mug(rng):
    scene = tasks.pick_and_place(rng)
    scene.frames["mug"] = tasks.pose(tasks.on_table(rng, 0.9, 0.5))
    return scene


@pytest.mark.slow
def test_a_frame_that_the_plan_ignores_may_be_anywhere_at_any_rotation():
    rig = SceneRig(START, {**FRAMES, "mug": tasks.pose(np.array([0.2, -0.6, 0]), np.pi)})
    assert rig.start(learned(with_a_mug)).reason is Reason.NONE, rig.status.message
    assert_placed(rig)
    assert np.abs(np.array(rig.tips)[:, 4]).min() > np.cos(0.15)


@pytest.mark.parametrize("error", [(0, 0, -0.15), (0.015, 0, 0)])
def test_a_partly_occluded_marker_with_a_repeatable_error_is_detected(error):
    def corrupt(name, pose):
        distance = np.linalg.norm(rig.tip[:3] - pose[:3])
        return None if distance < 0.12 else shifted(*error)(pose) if distance < 0.16 else pose

    rig = stacking(occlusion=0.0)
    rig.corrupt = corrupt
    assert_placed(rig, PLATE, ON_B)
    assert len(rig.switches) == 2

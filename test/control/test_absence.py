"""A frame that the camera should see, and does not, is gone. One that is out of view is not."""

from functools import partial

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import PLATE, START, SceneRig, assert_placed
from scipy.spatial.transform import Rotation
from skills import ON_B, STACK, learned, stack

from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.tracking.field_of_view import FieldOfView
from tphsmm_ros.control.workspace import HandShape
from tphsmm_ros.geometry.poses import compose, local_positions

MOUNT = np.array([0.06, 0.0, -0.13, 0, 0, 0, 1])
SLOPES = np.array([1.0, 1.4])  # the tangents of half of the true field of view
SMALL = HandShape(load_radius=0.02, load_length=0.04)


def is_in_image(camera, point):
    x, y, z = local_positions(camera, point)
    return bool(abs(x) < SLOPES[0] * z and abs(y) < SLOPES[1] * z)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("loaded", [False, True])
def test_the_learned_view_has_only_points_that_a_ray_reaches_within_the_image(seed, loaded):
    rng, hand = np.random.default_rng(seed), HandShape(load_radius=0.05, load_length=0.08)
    mount = np.r_[MOUNT[:3], Rotation.from_rotvec(rng.uniform(-0.3, 0.3, 3)).as_quat()]
    view, tips = FieldOfView(hand), []
    points = rng.uniform(-0.5, 0.5, (400, 3))
    for index, point in enumerate(points):
        tips.append(np.r_[rng.uniform(-0.1, 0.1, 3), Rotation.random(None, rng).as_quat()])
        view.move(index / 10, tips[-1])
        # Each detection is two images late.
        if index > 1 and is_in_image(camera := compose(tips[-3], mount), point):
            view.add((index - 2) / 10, camera, point)
    camera, counts = compose(tips[-1], mount), np.zeros(2)
    for point in points:
        ray = local_positions(tips[-1], np.linspace(camera[:3], point, 2000))
        radii, depths = np.linalg.norm(ray[:, :2], axis=1), ray[:, 2]
        in_payload = (radii < hand.load_radius) & (depths > 0) & (depths < hand.load_length)
        in_tool = (radii < hand.tool_radius) & (np.abs(depths) < 0.001)
        is_visible = is_in_image(camera, point) and not (loaded * in_payload + in_tool).any()
        assert is_visible or not view.shows(point, loaded)
        counts += view.shows(point, loaded), is_visible
    assert counts[0] > 0.7 * counts[1] > 0


def test_nothing_is_expected_of_a_camera_frame_whose_z_axis_is_not_optical():
    mount = np.r_[MOUNT[:3], Rotation.from_euler("y", -90, degrees=True).as_quat()]
    view, tip, marker = FieldOfView(SMALL), np.eye(7)[6], np.array([-0.1, 0.0, 0.3])
    view.move(0.0, tip)
    view.add(0.0, mount, marker)
    assert not any(view.shows(marker + [x, 0, 0], False) for x in np.linspace(-1, 1, 21))


def stacking(is_detected, body=SMALL):
    """Start under a hand camera, which detects what is in its image if `is_detected(rig, name)`."""
    rig = SceneRig(START, STACK, ("a",), lag=0.1, scene={"body": body})

    def corrupt(name, pose):
        is_seen = is_in_image(compose(rig.tip, MOUNT), pose) and is_detected(rig, name)
        return pose if is_seen else None

    rig.mount, rig.corrupt = MOUNT, corrupt
    assert rig.start(learned(stack)).reason is Reason.NONE, rig.status.message
    return rig


def distance(rig, name):
    return np.linalg.norm(rig.tip[:3] - STACK[name][:3])


@pytest.mark.slow
@pytest.mark.parametrize(("gone", "progress"), [("a", 0.03), ("b", 0.03), ("b", 0.3), ("b", 0.5)])
def test_a_target_that_a_hand_camera_does_not_find_gets_no_keypose_until_it_is_back(gone, progress):
    absent = set()
    rig = stacking(lambda rig, name: name not in absent)
    rig.run(lambda: rig.status.progress > progress)
    absent.add(gone)
    assert rig.run().reason is Reason.STALE_FRAME and not rig.drops
    assert rig.closed == (gone == "b" and bool(rig.held))
    absent.clear()
    rig.idle(1.0)
    rig.start(learned(stack), resume=True)
    assert_placed(rig, PLATE, ON_B)


@pytest.mark.slow
def test_a_target_that_the_payload_hides_is_used_unseen():
    rig = stacking(lambda rig, name: not rig.held, HandShape(load_radius=0.3))
    assert_placed(rig, PLATE, ON_B)
    assert all(status.phase is not Phase.RETRYING for status in rig.statuses)


@pytest.mark.slow
def test_a_marker_that_is_too_close_to_be_detected_costs_one_retreat_at_most():
    rig = stacking(lambda rig, name: distance(rig, name) > 0.3)
    assert_placed(rig, PLATE, ON_B)
    is_retrying = [status.phase is Phase.RETRYING for status in rig.statuses]
    assert 0 < np.sum(np.diff(is_retrying, prepend=0) > 0) <= len(STACK)


def stack_and_rise(rng):
    scene = stack(rng)
    scene.waypoints.append(tasks.Waypoint(scene.waypoints[-1].position + [0.1, 0.0, 0.2]))
    return scene


@pytest.mark.slow
@pytest.mark.parametrize("mount", [None, MOUNT])
def test_a_marker_under_the_released_object_is_not_missed(mount):
    rig = SceneRig(START, STACK, ("a",), lag=0.1, scene={"body": SMALL}, cover_radius=0.45)
    rig.mount, rig.corrupt = mount, lambda name, pose: None if name == "b" and rig.drops else pose
    rig.start(learned(stack_and_rise))
    assert_placed(rig, PLATE, ON_B)


def visiting(*moves):
    """A task that comes down over frame `b` and makes the `moves(b)`. It rises, or leaves aside."""

    def task(rng, aside=False):
        b = tasks.on_table(rng, 0.65, 0.1, 0.05)
        above = [tasks.Waypoint(b + height * tasks.UP) for height in (0.3, 0.2)]
        below = [
            tasks.Waypoint(b + offset, 0.0, action, action and "b") for offset, action in moves
        ]
        away = [tasks.Waypoint(b + offset) for offset in ((0, -0.05, 0.08), (0, -0.5, 0.15))]
        return tasks.Scene(
            {"b": tasks.pose(b)}, [*above, *below, *(away if aside else above[::-1])]
        )

    return task


VISITS = {
    "press": visiting(((0, 0, 0), "touch")),
    "stroke": visiting(((0, -0.04, 0), "touch"), ((0, 0.04, 0), "touch")),
    "loop": visiting(*(((0, 0.05 * (-1) ** half, 0.08), None) for half in range(10))),
    "path": visiting(((0, -0.04, 0.1), None), ((0, 0.04, 0.1), None)),
}


@pytest.mark.slow
@pytest.mark.parametrize("visit", VISITS)
@pytest.mark.parametrize("mount", [None, MOUNT], ids=["fixed", "on_hand"])
@pytest.mark.parametrize("fault", ["dropout", "removal"])
def test_an_object_that_is_gone_when_the_hand_has_left_fails_the_goal_for_good(visit, mount, fault):
    skill, frames = learned(VISITS[visit]), {"b": tasks.pose([0.65, 0.35, 0.0])}
    rig = SceneRig([0.65, 0.35, 0.3, 0, 1, 0, 0], frames, (), occlusion=0.16, lag=0.05)
    rig.mount = mount
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < 0.13)
    rig.corrupt = lambda name, pose: None
    if fault == "dropout":
        rig.run(lambda: rig.tip[2] > 0.17)
        rig.run(seconds=0.7)
    else:
        assert rig.run().phase is Phase.ABORTED
        rig.idle(0.1)
    rig.corrupt = lambda name, pose: pose
    if not rig.executor.active:
        rig.idle(0.5)
        rig.start(skill, resume=True)
    assert ("was not found" in rig.run().message) == (fault == "removal"), rig.status.message
    assert (rig.status.phase is Phase.SUCCEEDED) == (fault == "dropout")


@pytest.mark.slow
@pytest.mark.parametrize("visit", ["press", "stroke", "loop"])
@pytest.mark.parametrize("is_removed", [False, True])
def test_a_fixed_camera_misses_an_object_whichever_way_the_hand_leaves(visit, is_removed):
    frames = {"b": tasks.pose([0.65, 0.35, 0.0])}
    rig = SceneRig([0.65, 0.35, 0.3, 0, 1, 0, 0], frames, (), occlusion=0.16, lag=0.05)
    rig.start(skill := learned(partial(VISITS[visit], aside=True)))
    rig.run(lambda: rig.tip[2] < 0.13)
    if is_removed:
        rig.corrupt = lambda name, pose: None
        assert rig.run().phase is Phase.ABORTED
        rig.corrupt = lambda name, pose: pose
        rig.idle(0.5)
        rig.start(skill, resume=True)
    assert rig.run().reason is (Reason.STALE_FRAME if is_removed else Reason.NONE), rig.status

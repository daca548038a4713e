"""Contacts land under sag, lag and low limits, and keep-outs give way only where they should."""

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import FRAMES, MARK, PLATE, START, Bench, Rig, assert_placed, within_reach
from skills import ON_B, STACK, TEACHER, stack, taught
from synthetic_tasks import HOME, UP, Scene, Waypoint, on_table, pose, visit

from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import KeepOut, Workspace
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.situation import situation

TABLE = KeepOut("table", size=(1, 2, 0.04), center=(0.7, 0, -0.02), support=True)


def pressing(**options):
    rng, shift = np.random.default_rng(1), (-0.1, 0.2, 0)
    scene = within_reach(tasks.buttons, shift)(rng)
    start, frames = situation(TEACHER.situation(scene, rng))
    rig = Rig(start[:7], frames, **options)
    rig.start(taught(tasks.buttons, shift))
    return rig, scene.contacts


@pytest.mark.parametrize(("lag", "sag"), [(0.4, 0.0), (0.2, -0.012), (0.3, 0.02)])
def test_every_touch_lands(lag, sag):
    rig, contacts = pressing(lag=lag)
    rig.sag = sag * np.eye(7)[1]
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    for contact in contacts:
        assert np.linalg.norm(np.array(rig.tips)[:, :3] - contact.place, axis=1).min() < 0.0045


@pytest.mark.parametrize(
    ("offset", "reason"), [((0, 0, 0.007), Reason.NONE), ((0.007, 0, 0), Reason.TRACKING_ERROR)]
)
def test_a_tip_that_is_held_short_of_a_touch_has_made_it_but_not_one_held_beside_it(offset, reason):
    rig, _ = pressing()
    rig.run(lambda: rig.status.phase is Phase.ARRIVING)
    replanner = rig.executor.run.replanner
    rig.joints = rig.kinematics.solve(replanner.pose + np.r_[offset, 0, 0, 0, 0], rig.joints)
    rig.lag = np.inf
    rig.run(lambda: replanner.completed > 0)
    assert (replanner.completed == 1) if reason is Reason.NONE else (rig.status.reason is reason)


@pytest.mark.parametrize(("joint", "degrees"), [(5, 2.0), (5, -3.0), (6, 3.0)])
def test_a_wrist_that_sags_under_its_load_still_places_it(skill, joint, degrees):
    rig = Rig(START, FRAMES)
    rig.start(skill)
    rig.run(lambda: rig.closed)
    rig.sag = np.radians(degrees) * np.eye(7)[joint]
    assert_placed(rig)


@pytest.mark.parametrize("limit", [{"max_tip_speed": 0.01}, {"max_joint_speed": 0.05}])
def test_the_lowest_legal_limits_are_no_stall(skill, limit):
    rig = Rig(START, FRAMES, stall_timeout=1.0, **limit)
    rig.start(skill, speed=2.0)
    assert rig.run(seconds=8).phase in (Phase.MOVING, Phase.POSTURING), rig.status.message
    assert np.abs(rig.commands[-1] - rig.commands[-200]).max() > 0.01


def wiping(rng):
    board = on_table(rng, 0.65, 0.1)
    strokes = [Waypoint(board + [0.03 * i - 0.05, 0.1 * (-1) ** i, 0]) for i in range(4)]
    above = [Waypoint(point.place + 0.1 * UP) for point in (strokes[0], strokes[-1])]
    return Scene({"board": pose(board)}, [Waypoint(HOME), above[0], *strokes, above[1]])


@pytest.fixture(scope="module")
def wipe():
    demos = TEACHER.teach(within_reach(wiping), np.random.default_rng(0))
    for demo in demos:  # the surface fixes the height
        demo.position[:, 2] = np.maximum(demo.position[:, 2] - 0.035, 0.0)
    return learn(demos)


@pytest.mark.parametrize("margin", [0.004, 0.04])
def test_a_surface_that_the_teacher_touched_is_touched(wipe, margin):
    table = KeepOut(size=TABLE.size, center=TABLE.center, support=True, margin=margin)
    strokes = []
    for keep_outs in ([], [table]):
        rig = Rig(START, {"board": pose(np.array([0.65, 0.35, 0]))}, keep_outs)
        rig.start(wipe)
        assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
        tips = np.array(rig.tips)
        strokes.append(np.ptp(tips[np.abs(tips[:, 2]) < 0.002, 1]))
    assert strokes[1] > 0.95 * strokes[0] > 0.1


def test_a_support_is_not_entered_for_a_frame_that_is_reported_too_low(wipe):
    rig = Rig(START, {"board": pose(np.array([0.65, 0.35, -0.15]))}, [TABLE])
    rig.start(wipe)
    assert rig.run().reason is Reason.KEEP_OUT or min(tip[2] for tip in rig.tips) > -0.02


def test_objects_with_keep_outs_are_grasped_and_stacked_as_taught():
    cubes = [KeepOut(name, frame=name, size=(0.04,) * 3, center=(0, 0, -0.01)) for name in "ab"]
    rig = Bench(START, STACK, movable=("a",), keep_outs=cubes)
    rig.start(taught(stack))
    assert_placed(rig, PLATE, ON_B)


def there_and_past(rng):
    jug, mark = on_table(rng, 0.65, 0.35, 0.06), tasks.MARK + [0, 0.3, 0]
    moves = [*visit(jug, 0, "close", "jug"), *visit(mark, 0, "open", None)]
    past = [Waypoint(mark + [0, y, 0.12]) for y in (-0.2, -0.4)]
    return Scene({"jug": pose(jug)}, [Waypoint(HOME), *moves, *past])


@pytest.mark.parametrize("cover", [0.0, 2.0])
def test_the_keep_out_of_a_carried_object_returns_where_it_is_put_down(cover):
    spout = KeepOut("spout", frame="jug", size=(0.04, 0.04, 0.16), center=(0, -0.2, 0.08))
    rig = Bench(START, {"jug": pose(PLATE)}, movable=("jug",), cover=0.0, keep_outs=[spout])
    rig.start(taught(there_and_past))
    rig.run(lambda: rig.drops)
    assert np.linalg.norm(rig.drops[0] - MARK - [0, 0.3, 0]) < 0.006, rig.status
    rig.cover, released = cover, len(rig.tips)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    clearance = Clearance(Workspace((spout,)), 0.15)
    clearance.place(rig.frames)
    after = np.array(rig.tips)[released:]
    assert clearance.distances(clearance.polytopes[0], after, False).min() > spout.margin / 2
    assert after[-1, 1] < rig.frames["jug"][1] - 0.3


def test_a_keep_out_that_moves_onto_a_touch_fails_the_goal():
    rng, shift = np.random.default_rng(1), (-0.1, 0.2, 0)
    scene = within_reach(tasks.buttons, shift)(rng)
    start, frames = situation(TEACHER.situation(scene, rng))
    mug = KeepOut("mug", frame="mug", size=(0.04, 0.04, 0.04))
    rig = Rig(start[:7], frames | {"mug": pose(np.array([1.5, 0, 0]))}, [mug])
    rig.start(taught(tasks.buttons, shift))
    rig.frames["mug"] = pose(scene.contacts[0].place + [0.05, 0, 0])
    assert rig.run().reason is Reason.KEEP_OUT


@pytest.mark.parametrize("height", [0.03, 0.012, 0.004])
def test_a_touch_that_is_stopped_and_resumed_stays_on_its_line(height):
    rng, shift = np.random.default_rng(1), (0, 0.25, 0)
    scene = within_reach(tasks.reach, shift)(rng)
    start, frames = situation(TEACHER.situation(scene, rng))
    cap = KeepOut("cap", frame="target", size=(0.02, 0.02, 0.04), margin=0.02)
    rig, place = Rig(start[:7], frames, [cap]), scene.contacts[0].place
    skill = taught(tasks.reach, shift)
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < height)
    rig.executor.stop()
    rig.run()
    stopped = len(rig.tips)
    rig.start(skill, resume=True)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    tips = np.array(rig.tips)[stopped:, :3]
    assert np.linalg.norm(tips[tips[:, 2] < 0.02, :2] - place[:2], axis=1).max() < 0.012

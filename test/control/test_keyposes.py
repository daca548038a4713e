"""Keyposes are reached despite sag, lag and low limits, and only allowed contacts are made."""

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
from skills import ON_B, STACK, TEACHER, learned, stack, wipe_skill
from synthetic_tasks import HOME, Scene, Waypoint, on_table, pose, visit

from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.model.situation import situation

TABLE = KeepOut("table", size=(1, 2, 0.04), center=(0.7, 0, -0.02), support=True)


def situated(task, shift):
    """The start pose, the frames and the true keyposes of an unseen situation."""
    rng = np.random.default_rng(1)
    scene = within_reach(task, shift)(rng)
    start, frames = situation(TEACHER.situation(scene, rng))
    return start[:7], frames, scene.keyposes


def pressing(more_frames=(), **options):
    start, frames, keyposes = situated(tasks.buttons, (-0.1, 0.2, 0))
    rig = Rig(start, frames | dict(more_frames), **options)
    rig.start(learned(tasks.buttons, (-0.1, 0.2, 0)))
    return rig, keyposes


@pytest.mark.parametrize(("lag", "sag"), [(0.4, 0.0), (0.2, -0.012), (0.3, 0.02)])
@pytest.mark.slow
def test_every_touch_lands(lag, sag):
    rig, keyposes = pressing(lag=lag)
    rig.sag = sag * np.eye(7)[1]
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    for keypose in keyposes:
        assert np.linalg.norm(np.array(rig.tips)[:, :3] - keypose.position, axis=1).min() < 0.0045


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
def test_a_wrist_that_sags_under_its_payload_still_places_it(skill, joint, degrees):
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


@pytest.mark.parametrize("margin", [0.004, 0.04])
def test_a_surface_touched_in_the_demonstrations_is_touched(margin):
    table = KeepOut(size=TABLE.size, center=TABLE.center, support=True, margin=margin)
    strokes = []
    for keep_outs in ([], [table]):
        rig = Rig(START, {"board": pose(np.array([0.65, 0.35, 0]))}, keep_outs)
        rig.start(wipe_skill())
        assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
        tips = np.array(rig.tips)
        strokes.append(np.ptp(tips[np.abs(tips[:, 2]) < 0.002, 1]))
    assert strokes[1] > 0.95 * strokes[0] > 0.1


@pytest.mark.slow
def test_a_support_is_not_entered_for_a_frame_that_is_reported_too_low():
    rig = Rig(START, {"board": pose(np.array([0.65, 0.35, -0.15]))}, [TABLE])
    rig.start(wipe_skill())
    assert (rig.run().phase, rig.status.reason) == (Phase.REFUSED, Reason.KEEP_OUT)
    assert "cannot clear 'table'" in rig.status.message and not rig.commands
    # The same report in mid-task must stop the tip no deeper than a support may be pressed.
    rig = Rig(START, {"board": pose(np.array([0.65, 0.35, 0]))}, [TABLE])
    assert rig.start(wipe_skill()).reason is Reason.NONE
    rig.frames["board"][2] = -0.15
    assert (rig.run().phase, rig.status.reason) == (Phase.ABORTED, Reason.KEEP_OUT)
    assert min(tip[2] for tip in rig.tips) > -0.02


def test_objects_with_keep_outs_are_grasped_and_stacked_as_demonstrated():
    cubes = [KeepOut(name, frame=name, size=(0.04,) * 3, center=(0, 0, -0.01)) for name in "ab"]
    rig = SceneRig(START, STACK, movable=("a",), keep_outs=cubes)
    rig.start(learned(stack))
    assert_placed(rig, PLATE, ON_B)


def place_then_pass(rng):
    jug, mark = on_table(rng, 0.65, 0.35, 0.06), tasks.MARK + [0, 0.3, 0]
    moves = [*visit(jug, 0, "close", "jug"), *visit(mark, 0, "open", None)]
    past = [Waypoint(mark + [0, y, 0.12]) for y in (-0.2, -0.4)]
    return Scene({"jug": pose(jug)}, [Waypoint(HOME), *moves, *past])


@pytest.mark.parametrize("occlusion", [0.0, 2.0])
def test_the_keep_out_of_a_carried_object_returns_where_it_is_put_down(occlusion):
    spout = KeepOut("spout", frame="jug", size=(0.04, 0.04, 0.16), center=(0, -0.2, 0.08))
    rig = SceneRig(START, {"jug": pose(PLATE)}, movable=("jug",), occlusion=0.0, keep_outs=[spout])
    rig.start(learned(place_then_pass))
    rig.run(lambda: rig.drops)
    assert np.linalg.norm(rig.drops[0] - MARK - [0, 0.3, 0]) < 0.006, rig.status
    rig.occlusion, released = occlusion, len(rig.tips)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    after = np.array(rig.tips)[released:]
    assert clearances(spout, after, rig.frames).min() > spout.margin / 2
    assert after[-1, 1] < rig.frames["jug"][1] - 0.3


def test_a_keep_out_that_moves_onto_a_touch_fails_the_goal():
    mug = KeepOut("mug", frame="mug", size=(0.04, 0.04, 0.04))
    rig, keyposes = pressing({"mug": pose(np.array([1.5, 0, 0]))}, keep_outs=[mug])
    rig.frames["mug"] = pose(keyposes[0].position + [0.05, 0, 0])
    assert (rig.run().phase, rig.status.reason) == (Phase.ABORTED, Reason.KEEP_OUT)
    assert clearances(mug, rig.tips, rig.frames).min() > mug.margin / 2


@pytest.mark.parametrize("height", [0.03, 0.012, 0.004])
def test_a_touch_that_is_stopped_and_resumed_stays_on_its_line(height):
    start, frames, keyposes = situated(tasks.reach, (0, 0.25, 0))
    cap = KeepOut("cap", frame="target", size=(0.02, 0.02, 0.04), margin=0.02)
    rig, place = Rig(start, frames, [cap]), keyposes[0].position
    skill = learned(tasks.reach)
    rig.start(skill)
    rig.run(lambda: rig.tip[2] < height)
    rig.executor.stop()
    rig.run()
    stopped = len(rig.tips)
    rig.start(skill, resume=True)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    tips = np.array(rig.tips)[stopped:, :3]
    assert np.linalg.norm(tips[tips[:, 2] < 0.02, :2] - place[:2], axis=1).max() < 0.012

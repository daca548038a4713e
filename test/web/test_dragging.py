"""Teaching with a pointer, in lockstep and without a browser."""

import numpy as np
import pytest

from tphsmm_ros.errors import InputError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.sim import teacher
from tphsmm_ros.sim.dragging import HAND, Dragging
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks.pick_and_place import mark
from tphsmm_ros.sim.trials import run_trial
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.poses import upright, yaw_of


@pytest.fixture(scope="module")
def robot():
    with SimulatedBaxter() as robot:
        yield robot


def with_a_mouse(simulation, rng):
    """Along one axis at a time, in jerks, with long pauses, too far down, and never turning."""
    dragging, plate = Dragging(simulation), simulation.situation.frames["plate"]
    goal = simulation.truth().tip.copy()

    def wait(seconds, button=None):
        for _ in range(round(seconds / STEP)):
            dragging.step()
            yield button

    def drag(axis, to):
        goal[:3] = simulation.truth().tip[:3]
        for share in (*np.sort(rng.uniform(0, 1, 3)), 1.0):
            goal[axis] += share * (to - goal[axis])
            dragging.aim(HAND, goal.copy())
            yield from wait(rng.uniform(0.1, 0.6))
        while simulation.cuff:
            yield from wait(STEP)
        yield from wait(rng.uniform(0.3, 3.0))

    for place, close in ((plate, True), (mark(simulation.arm), False)):
        for axis in rng.permutation(2):
            yield from drag(axis, place[axis] + rng.normal(0, 0.004))
        yield from drag(2, place[2] - 0.05)
        yield from wait(0.15, close)
        yield from wait(rng.uniform(1.0, 3.0))
        yield from drag(2, rng.uniform(0.13, 0.2))


@pytest.mark.slow
def test_what_a_mouse_teaches_is_done_in_a_new_situation(robot, monkeypatch):
    monkeypatch.setattr(teacher, "guide_through_task", with_a_mouse)
    rng, demos = np.random.default_rng(0), []
    for _ in range(4):
        demos.append(teacher.teach(robot, robot.random_situation(rng), rng))
        assert robot.verdict().reason == ""
    skill = learn(demos)
    assert run_trial(robot, skill, "static", rng).failure == ""


def dragged(robot, name, pose, seconds):
    dragging = Dragging(robot)
    dragging.aim(name, pose)
    for _ in range(round(seconds / STEP)):
        dragging.step()
        robot.step()


def test_the_hand_stops_on_what_it_touches_and_is_let_go(robot):
    robot.reset(robot.random_situation(np.random.default_rng(1)))
    plate, turn = robot.frames()["plate"], robot.truth().tip[3:]
    dragged(robot, HAND, np.array([*plate[:2], plate[2] + 0.05, *turn]), 4.5)
    dragged(robot, HAND, np.array([*plate[:2], plate[2] - 0.3, *turn]), 2.0)
    assert robot.truth().tip[:3] == pytest.approx(plate[:3], abs=0.008)
    assert not robot.cuff and not robot.verdict().collided


def test_an_object_goes_where_it_is_dragged(robot):
    robot.reset(robot.random_situation(np.random.default_rng(2)))
    goal = upright(robot.frames()["plate"][:3] + (0.1, -0.05, 0.0), 0.7)
    dragged(robot, "plate", goal, 2.0)
    plate = robot.frames()["plate"]
    assert plate[:3] == pytest.approx(goal[:3], abs=0.002)
    assert yaw_of(plate) == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(
    ("name", "pose", "cause"),
    [
        ("table", upright((0.5, 0, 0)), "These objects can: plate, obstacle"),
        (HAND, upright((np.nan, 0, 0)), "position within"),
        ("plate", np.zeros(7), "unit quaternion"),
    ],
)
def test_a_bad_drag_is_refused(robot, name, pose, cause):
    with pytest.raises(InputError, match=cause):
        Dragging(robot).aim(name, pose)

"""Each scenario really disturbs something. The teacher moves the arm here, not the controller."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sim_moves import grasp, run

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.sim import clutter
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.scenarios import SCENARIOS, TrialContext
from tphsmm_ros.sim.teacher import guide_through_task, teach
from tphsmm_ros.sim.trials import Experiment
from tphsmm_ros.sim.world.poses import pointing_down, upright, yaw_of


def disturb(robot, scenario, seed=0):
    """Guide the arm until the scenario strikes, and let go. Returns the truth then, and after."""
    rng = np.random.default_rng(seed)
    robot.reset(SCENARIOS[scenario].arrange(robot, robot.situation, rng))
    disturbance = SCENARIOS[scenario].disturbance(TrialContext(robot, None, rng))
    guide = guide_through_task(robot, rng)
    for close in guide:
        if next(disturbance, False) is False:
            break
        if close is not None:
            robot.gripper_client.request(close)
        robot.step()
    guide.close()
    before = robot.truth()
    run(robot, 1.3)
    return before, robot.truth()


@pytest.mark.parametrize("task", SCENARIOS["moved-object"].tasks)
def test_a_moved_object_slides_and_turns(task):
    with SimulatedBaxter(task=task) as robot:
        before, after = (truth.poses[robot.task.target] for truth in disturb(robot, "moved-object"))
    assert np.linalg.norm(after[:3] - before[:3]) == pytest.approx(0.1, abs=0.002)
    assert np.degrees(abs(yaw_of(after) - yaw_of(before))) == pytest.approx(20, abs=1)


def test_a_raised_obstacle_rises_while_the_plate_is_carried(robot):
    before, after = disturb(robot, "raised-obstacle")
    assert before.held == "plate"
    assert after.poses["obstacle"][2] - before.poses["obstacle"][2] == pytest.approx(0.1)


@pytest.mark.parametrize("task", ["pick-and-place", "drawer", "pour", "wipe"])
def test_a_push_moves_the_hand_and_hits_nothing(task):
    with SimulatedBaxter(task=task) as robot:
        before, after = disturb(robot, "pushed")
        assert np.linalg.norm(after.tip[:3] - before.tip[:3]) > 0.1
        assert not robot.verdict().collided


def test_a_slipped_grasp_comes_to_nothing(robot):
    disturb(robot, "slipped")
    assert not grasp(robot).holding


@pytest.mark.parametrize("seed", range(4))
def test_the_conveyor_keeps_the_plate_in_reach_for_ten_seconds(robot, seed):
    before, after = (truth.poses["plate"][:3] for truth in disturb(robot, "conveyor", seed))
    velocity = (after - before) / 1.3
    assert 0.02 <= np.linalg.norm(velocity) <= 0.05
    for seconds in (0, 5, 10):
        pose = pointing_down(before + seconds * velocity, 0.0)
        assert robot.kinematics.solve(pose, robot.kinematics.chain.rest) is not None


def test_the_conveyor_lets_go_of_a_plate_that_is_taken(robot):
    robot.convey("plate", np.array([0.002, 0.0, 0.0]))
    assert grasp(robot).holding
    robot.gripper_client.request(False)
    run(robot, 1.0)
    resting = robot.truth().poses["plate"]
    run(robot, 1.0)
    assert robot.truth().poses["plate"] == pytest.approx(resting, abs=2e-4)


def test_turned_objects_face_every_way(robot):
    rng = np.random.default_rng(0)
    drawn = [SCENARIOS["turned"].arrange(robot, robot.situation, rng).frames for _ in range(80)]
    plates, obstacles = ([yaw_of(each[name]) for each in drawn] for name in ("plate", "obstacle"))
    assert np.histogram(plates, 8, (-np.pi, np.pi))[0].min() > 0
    assert set(np.rint(np.cos(obstacles))) == {-1, 1}


def test_the_lamps_are_in_the_way_of_the_usual_elbow():
    rng = np.random.default_rng(0)
    with SimulatedBaxter(extra_objects=clutter.LAMPS) as robot:
        for _ in range(2):
            robot.reset(clutter.hang_lamps(robot, robot.random_situation(rng), rng))
            assert not robot.verdict().collided
            with suppress(TaskError):
                teach(robot, robot.situation, rng)
            assert "lamp was touched by the left_" in robot.verdict().reason


@pytest.mark.parametrize(("aside", "feasible"), [(0.0, False), (2.0, True)])
def test_no_posture_is_clear_of_a_lamp_where_the_wrist_must_pass(robot, aside, feasible):
    path = robot.task.teacher_trajectory(robot.situation, np.random.default_rng(0))[0][::30]
    place = upright(path[-1, :3] + (aside, 0.0, 0.3))
    situation = replace(robot.situation, untracked={lamp.name: place for lamp in clutter.LAMPS})
    assert clutter.has_clear_posture(robot, situation, path, robot.arm_joints) == feasible


def test_a_scenario_is_refused_for_a_task_that_it_does_not_fit():
    with pytest.raises(InputError, match="does not apply to pour.*pick-and-place"):
        Experiment("conveyor", task="pour")


def test_every_scenario_is_documented():
    page = (Path(__file__).parents[2] / "docs/tasks.md").read_text()
    assert [name for name in SCENARIOS if f"`{name}`" not in page] == []

"""What must hold on every physics engine."""

from dataclasses import replace

import numpy as np
import pytest
from sim_moves import grasp, lift, move_tip, run, work_gripper

from tphsmm_ros.sim.robots.baxter import grippers
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.tasks.pick_and_place import (
    PLATE_MASS,
)
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.world.poses import yaw_of

GRIPPERS = ["suction", "electric"]


@pytest.mark.parametrize("gripper", GRIPPERS)
def test_the_teacher_places_the_plate(robots, gripper):
    robot, rng = robots(gripper), np.random.default_rng(2)
    assert not robot.verdict().success
    demo = teach(robot, random_situation(rng), rng)
    verdict = robot.verdict()
    assert verdict.success and verdict.placing_error < 0.008
    assert np.diff(demo.gripper > 0.5).sum() == 2
    hidden = np.isnan(demo.frames["plate"][:, 0])
    assert hidden[demo.gripper > 0.5].all() and not hidden[:50].any()


@pytest.mark.parametrize("gripper", GRIPPERS)
def test_a_failed_grasp_is_reported_and_the_next_one_holds(robots, gripper):
    robot = robots(gripper)
    robot.gripper.fail_next = True
    assert grasp(robot).holding is False
    assert abs(lift(robot)) < 0.001
    work_gripper(robot, close=False)
    assert grasp(robot).holding is True
    assert lift(robot) == pytest.approx(0.1, abs=0.004)
    held = robot.truth().poses["plate"]
    run(robot, 5.0)
    assert robot.truth().poses["plate"] == pytest.approx(held, abs=0.002)
    assert robot.verdict().reason == "The plate is still in the gripper."
    assert work_gripper(robot, close=False).holding is False
    run(robot, 0.5)
    assert robot.truth().poses["plate"][2] < held[2] - 0.05


@pytest.mark.parametrize(
    ("offset", "seals"),
    [((0, 0, 0.003), True), ((0, 0, -0.01), True), ((0, 0, 0.006), False), ((0.04, 0, 0), False)],
)
def test_the_cup_seals_only_on_the_plate_and_near_it(robots, offset, seals):
    robot = robots()
    assert grasp(robot, offset).holding is seals
    assert (lift(robot) > 0.08) == seals


def test_the_seal_carries_the_plates_weight_and_no_more_than_its_rating(robots, monkeypatch):
    robot, weight = robots(), PLATE_MASS * 9.81
    grasp(robot)
    lift(robot)
    monkeypatch.setattr(grippers, "SUCTION_FORCE", 1.1 * weight)
    run(robot, 0.3)
    assert robot.state().gripper.holding
    monkeypatch.setattr(grippers, "SUCTION_FORCE", 0.9 * weight)
    run(robot, 1.5)
    assert not robot.state().gripper.holding
    assert robot.truth().poses["plate"][2] == pytest.approx(
        robot.situation.frames["plate"][2], abs=0.002
    )


@pytest.mark.parametrize(
    ("carrying", "height", "collides"),
    [(False, 0.005, False), (False, -0.01, True), (True, 0.02, False), (True, 0.005, True)],
)
def test_the_arm_or_its_payload_touching_the_obstacle_is_a_collision(
    robots, carrying, height, collides
):
    robot = robots()
    if carrying:
        grasp(robot)
    top = robot.truth().poses["obstacle"][:3] + (0, 0, height)
    move_tip(robot, np.append(robot.truth().tip[:2], top[2]))
    assert not robot.verdict().collided
    move_tip(robot, top)
    assert robot.verdict().collided == collides


@pytest.mark.parametrize(("depth", "reported"), [(0.002, False), (0.15, True)])
def test_the_robot_reports_a_squish_but_not_a_gentle_collision(robot, depth, reported):
    robot.set_speed_ratio(1.0)
    obstacle = robot.truth().poses["obstacle"][:3]
    move_tip(robot, obstacle + (0, 0, 0.05))
    move_tip(robot, obstacle - (0, 0, depth), 4.0)
    assert robot.verdict().collided and robot.state().collision == reported


def test_the_robot_reports_an_impact(robot):
    robot.set_speed_ratio(1.0)
    inside = robot.truth().poses["obstacle"][:3] - (0, 0.03, 0.05)
    move_tip(robot, np.append(robot.truth().tip[:2], inside[2]))
    assert not robot.state().collision
    move_tip(robot, inside, 0.9)
    assert robot.verdict().collided and robot.state().collision


def test_a_rising_obstacle_is_solid_where_it_has_risen_to(robots):
    robot = robots()
    top = robot.truth().poses["obstacle"][:3]
    move_tip(robot, top + (0, 0, 0.11))
    robot.move("obstacle", np.array([0, 0, 0.1]), 0.0, 0.5)
    run(robot, 0.6)
    assert robot.truth().poses["obstacle"][:3] == pytest.approx(top + (0, 0, 0.1))
    assert not robot.verdict().collided
    robot.move("obstacle", np.array([0, 0, 0.02]), 0.0, 0.2)
    run(robot, 0.3)
    assert robot.verdict().reason == "The obstacle was touched by the gripper."


@pytest.mark.parametrize("height", [0.01, 0.05, 0.1, 0.2])
def test_a_dropped_plate_lands_where_it_fell(robots, height):
    robot = robots()
    resting = robot.situation.frames["plate"] + 0.1 * np.eye(7)[1]
    frames = robot.situation.frames | {"plate": resting + height * np.eye(7)[2]}
    robot.reset(replace(robot.situation, frames=frames))
    run(robot, 0.5)
    assert robot.truth().poses["plate"][:3] == pytest.approx(resting[:3], abs=0.002)


def test_the_plate_slides_and_turns(robots):
    robot = robots()
    before = robot.truth().poses["plate"]
    robot.move("plate", np.array([0.06, 0.08, 0]), 0.35, 0.5)
    run(robot, 1.0)
    after = robot.truth().poses["plate"]
    assert after[:3] - before[:3] == pytest.approx((0.06, 0.08, 0), abs=5e-4)
    assert yaw_of(after) - yaw_of(before) == pytest.approx(0.35, abs=0.005)


@pytest.mark.parametrize("cuff", [False, True])
@pytest.mark.parametrize("offset", 0.15 * np.eye(3), ids="xyz")
def test_a_dragged_arm_springs_back_unless_the_cuff_was_squeezed(robots, offset, cuff):
    robot = robots()
    start = robot.truth().tip[:3]
    robot.drag_hand(offset, 1.0, cuff)
    run(robot, 1.3)
    assert robot.truth().tip[:3] - start == pytest.approx(offset, abs=0.01)
    assert robot.state().cuff == cuff
    run(robot, 1.5)
    assert robot.truth().tip[:3] - start == pytest.approx(offset * cuff, abs=0.01)
    assert not robot.state().cuff


def test_an_object_that_may_be_grasped_may_not_be_shoved(robot):
    plate = robot.truth().poses["plate"][:3]
    move_tip(robot, plate + (-0.09, 0, 0.05))
    move_tip(robot, plate + (-0.09, 0, -0.005), 0.5)
    assert not robot.verdict().collided
    move_tip(robot, plate + (0, 0, -0.005))
    assert robot.verdict().reason == "The plate was touched by the gripper."


def test_what_a_person_began_is_not_held_against_the_arm_until_it_happens_anew(robot):
    pressed = np.array([0.4, 0.3, -0.155])
    robot.judge.excuse = "person"
    move_tip(robot, pressed, 2.5)
    robot.judge.excuse = ""
    run(robot, 0.5, robot.arm_joints + 0.0)
    assert not robot.verdict().collided and len(robot.verdict().excused) == 1
    lift(robot)
    move_tip(robot, pressed)
    assert robot.verdict().collided


def test_striking_the_table_is_a_collision(robots):
    robot = robots()
    move_tip(robot, np.array([0.4, 0.3, -0.17]))
    assert robot.verdict().collided
    assert robot.verdict().reason == "The table was touched by the gripper."


@pytest.mark.parametrize("struck", ["torso", "head", "other arm"])
def test_the_robots_own_body_is_solid(robot, struck):
    assert not robot.verdict().collided
    (body,) = (body for body in robot.world.objects if body.name == struck)
    wrist = robot.truth().tip[:3] + (0, 0, 0.25)
    robot.move(struck, wrist - body.shapes[-1].placement[:3, 3], 0.0, 0.0)
    run(robot, 0.05)
    assert robot.verdict().reason.startswith(f"The {struck} was touched by the left_")


@pytest.mark.parametrize(("aside", "allowed"), [(0.0, True), (0.1, False)])
def test_a_payload_may_touch_the_table_where_it_was_taken_but_not_on_its_way(robot, aside, allowed):
    robot.set_speed_ratio(1.0)
    grasp(robot)
    taken = robot.truth().tip[:3]
    lift(robot)
    move_tip(robot, taken + (0, aside, -0.002))
    assert robot.truth().touches("plate", "table")
    assert robot.verdict().collided != allowed


@pytest.mark.parametrize(("height", "dropped"), [(0.008, False), (0.025, True)])
def test_letting_go_in_the_air_is_a_drop(robot, height, dropped):
    grasp(robot)
    lift(robot, height)
    work_gripper(robot, close=False)
    run(robot, 0.3)
    assert robot.verdict().dropped == dropped

"""The scenes, the teacher's path and the judge."""

from dataclasses import replace

import numpy as np
import pytest
from sim_moves import run

from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration
from tphsmm_ros.robots.baxter.arm import arm_model
from tphsmm_ros.sim.choices import TIP_LENGTH
from tphsmm_ros.sim.judge import Judge
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.tasks.pick_and_place import (
    OBSTACLE_SIZE,
    PLATE_SIZE,
    mark,
)
from tphsmm_ros.sim.tasks.recorded import recorded_situation
from tphsmm_ros.sim.teacher import sketch
from tphsmm_ros.sim.world.poses import pointing_down, upright, yaw_of

WRIST_RADIUS = 0.06
PLATE_RADIUS = np.hypot(*PLATE_SIZE[:2]) / 2


def beside(obstacle, points):
    """Horizontal distance of points (..., 3) from the obstacle."""
    offset = points[..., 0] - obstacle[0] + 1j * (points[..., 1] - obstacle[1])
    local = offset * np.exp(-1j * yaw_of(obstacle))
    outside = np.abs([local.real, local.imag]).T - np.array(OBSTACLE_SIZE[:2]) / 2
    return np.linalg.norm(np.maximum(outside, 0), axis=-1)


@pytest.mark.parametrize("arm", ["left", "right"])
def test_every_disturbed_situation_is_in_reach_and_leaves_room(arm):
    rng = np.random.default_rng(0)
    kinematics = Kinematics(arm_model(arm), TIP_LENGTH, joint_margin=0.1)
    for _ in range(100):
        situation = random_situation(rng, arm)
        plate, obstacle = situation.frames["plate"], situation.frames["obstacle"]
        heading = rng.uniform(0, 2 * np.pi)
        slid = plate[:3] + 0.1 * np.array([np.cos(heading), np.sin(heading), 0])
        yaw = yaw_of(plate) + rng.choice([-1, 1]) * np.radians(20)
        assert beside(obstacle, np.array([slid, mark(arm)])).min() > WRIST_RADIUS + 0.03
        for point in (slid, obstacle[:3] + (0, 0, 0.22), mark(arm)):
            target = pointing_down(point, yaw)
            assert kinematics.solve(target, kinematics.chain.rest) is not None


def test_the_teacher_is_sloppy_in_free_space_careful_at_contact_and_clear_of_the_obstacle():
    rng = np.random.default_rng(0)
    situation = random_situation(rng)
    plate, obstacle = situation.frames["plate"], situation.frames["obstacle"]
    demos = [sketch(situation, rng) for _ in range(40)]
    grasps = np.array([demo.position[demo.gripper.argmax()] for demo in demos])
    assert 0.002 < np.linalg.norm(grasps - plate[:3], axis=1).mean() < 0.003
    ends = np.array([demo.position[-1] for demo in demos])
    assert 0.015 < np.linalg.norm(ends - ends.mean(axis=0), axis=1).mean() < 0.025
    carries = np.array([demo.gripper.sum() for demo in demos])
    assert 1.3 < carries.max() / carries.min() < 1.9
    for demo in demos:
        aside = np.maximum(beside(obstacle, demo.position) - PLATE_RADIUS, 0)
        above = np.maximum(demo.position[:, 2] - PLATE_SIZE[2] - obstacle[2], 0)
        assert np.hypot(aside, above).min() > 0.04


@pytest.mark.parametrize(
    ("offset", "last_step", "holding", "touched", "words"),
    [
        ((0.019, 0, 0), 0, False, False, ""),
        ((0.015, 0.015, 0), 0, False, False, "21 mm"),
        ((np.nan, 0, 0), 0, False, False, "from the mark"),
        ((0, 0, 0.01), 0, False, False, "off the table"),
        ((0, 0, 0), 0.001, False, False, "moving"),
        ((0, 0, 0), 0, True, False, "gripper"),
        ((0, 0, 0), 0, False, True, "obstacle"),
    ],
)
def test_the_judge_wants_the_plate_at_rest_on_the_mark(
    robot, offset, last_step, holding, touched, words
):
    plate = upright(mark("left") + (0, 0, PLATE_SIZE[2]) + offset, 0.3)
    poses = robot.truth().poses | {"plate": plate}
    truth = replace(robot.truth(), poses=poses, held="plate" * holding)
    judge = Judge(robot.task, robot.situation, robot.world, truth)
    contacts = frozenset([frozenset(("left_e1", "obstacle"))] * touched)
    earlier = poses | {"plate": plate + last_step * np.eye(7)[0]}
    judge.watch(replace(truth, poses=earlier, contacts=contacts))
    judge.watch(truth)
    verdict = judge.verdict()
    assert verdict.success == (not words) and words in verdict.reason
    assert verdict.collided == touched


@pytest.mark.parametrize("made_by_person", [True, False])
@pytest.mark.parametrize("lasts", [True, False])
def test_a_contact_that_slides_out_of_its_place_is_blamed_on_who_made_it(made_by_person, lasts):
    with SimulatedBaxter(task="insert") as robot:
        apart, judge = robot.truth(), robot.judge
    contact = frozenset([frozenset(("finger_left", "part"))])
    allowed = replace(apart, tip=apart.poses["part"], contacts=contact)
    judge.excuse = "person" * made_by_person
    judge.watch(allowed)
    judge.excuse = ""
    for _ in range(50):
        judge.watch(allowed if lasts else apart)
    assert not judge.verdict().collided
    judge.watch(replace(allowed, tip=allowed.tip + 0.1 * np.eye(7)[0]))
    assert judge.verdict().collided != (made_by_person and lasts)


@pytest.mark.parametrize("part", ["left_e1", "plate"])
@pytest.mark.parametrize("touched", ["obstacle", "floor"])
def test_moving_one_object_excuses_no_collision_with_another(robot, part, touched):
    truth = replace(robot.truth(), held="plate")
    judge = Judge(robot.task, robot.situation, robot.world, robot.truth())
    judge.watch(truth)
    judge.handled = frozenset(["obstacle"])
    judge.watch(replace(truth, contacts=frozenset([frozenset((part, touched))])))
    verdict = judge.verdict()
    assert verdict.collided == (touched != "obstacle") != bool(verdict.excused)


@pytest.mark.parametrize("number", [3, 5, 6, 7])
def test_a_real_recording_can_be_followed_from_the_posture_found(recordings, number):
    demo = read_demonstration(recordings / f"baxter_valve/demo_{number:02}.csv")
    with SimulatedBaxter(arm="right", tip_length=0.205, task="empty") as robot:
        robot.reset(recorded_situation(demo, "right", robot.kinematics), lag=0.1)
        robot.set_speed_ratio(1.0)
        assert robot.truth().tip[:3] == pytest.approx(demo.position[0], abs=5e-4)
        assert "valve_start" in robot.verdict().reason
        joints = robot.arm_joints
        for pose in np.hstack([demo.position, demo.orientation]):
            for _ in range(3):
                joints = robot.kinematics.step(joints, pose, 0.1)
            run(robot, 0.1, joints)
        verdict = robot.verdict()
        assert verdict.success
        assert verdict.closest == pytest.approx(robot.situation.demonstrated, abs=0.006)


def test_a_recording_without_orientation_starts_pointing_down_or_refused_out_of_reach():
    rng = np.random.default_rng(0)
    demo = replace(sketch(random_situation(rng), rng), orientation=None)
    kinematics = Kinematics(arm_model("left"), TIP_LENGTH)
    posture = recorded_situation(demo, "left", kinematics).posture
    assert abs(kinematics.forward(posture)[4]) == pytest.approx(1, abs=1e-4)
    with pytest.raises(InputError, match="cannot reach its first pose"):
        recorded_situation(replace(demo, position=demo.position + 2), "left", kinematics)


@pytest.mark.parametrize("tip_length", [0.0, 0.6])
def test_the_empty_scene_starts_at_rest_with_any_tool(tip_length):
    with SimulatedBaxter(task="empty", tip_length=tip_length) as robot:
        assert robot.arm_joints == pytest.approx(arm_model("left").rest, abs=1e-3)

"""The edge of reach, continuous joints, and postures taught on another robot."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import FRAMES, START, Rig, assert_placed, assert_smooth, within_reach
from skills import TEACHER

from tphsmm_ros.control.execution.joint_planner import taught_postures
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.geometry.poses import relative
from tphsmm_ros.model.learning import learn
from tphsmm_ros.robots.baxter.arm import arm_model

SIDEWAYS = np.array([0.0, 0.12, 0.0])


def bulging_skill(scatter):
    """Two touches on a panel, and between them an arc 12 cm outward, give or take `scatter`."""
    deviations = iter(scatter * np.array([-1, 1, -0.5, 0.5]))

    def task(rng):
        panel = tasks.on_table(rng, 0.75, 0.0, 0.05)
        waypoints = [
            tasks.Waypoint(tasks.HOME),
            tasks.Waypoint(panel + SIDEWAYS, 0.0, "touch", "panel"),
            tasks.Waypoint(panel + [0.12 + next(deviations), 0, 0.03]),
            tasks.Waypoint(panel - SIDEWAYS, 0.0, "touch", "panel"),
            tasks.Waypoint(tasks.HOME),
        ]
        return tasks.Scene({"panel": tasks.pose(panel)}, waypoints)

    return learn(TEACHER.teach(within_reach(task), np.random.default_rng(0)))


@pytest.mark.slow
def test_a_loose_stretch_gives_way_at_the_edge_of_reach_and_follows_its_frame():
    skill, panel = bulging_skill(0.04), np.array([0.835, 0.25, 0.0])
    rig = Rig(START, {"panel": tasks.pose(panel)})
    assert rig.start(skill).reason is Reason.NONE, rig.status.message
    replanner = rig.executor.run.replanner
    nominal = replanner.nominal_plan(rig.frames).poses
    assert rig.kinematics.solve(nominal[nominal[:, 0].argmax()], rig.joints) is None
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    assert_smooth(rig)
    tips = np.array(rig.tips)[:, :3]
    for touch in (panel + SIDEWAYS, panel - SIDEWAYS):
        assert np.linalg.norm(tips - touch, axis=1).min() < 0.006
    assert tips[:, 0].max() > panel[0] + 0.03

    moved = Rig(START, {"panel": tasks.pose(panel)})
    moved.start(skill, approach=True)
    moved.frames["panel"][0] -= 0.1
    assert moved.run().phase is Phase.SUCCEEDED, moved.status.message
    assert np.max(moved.tips, axis=0)[0] == pytest.approx(tips[:, 0].max() - 0.1, abs=0.015)


def test_a_stretch_that_every_demonstration_agreed_on_is_refused_instead():
    rig = Rig(START, {"panel": tasks.pose(np.array([0.88, 0.25, 0.0]))})
    assert rig.start(bulging_skill(0.0)).reason in (Reason.SINGULARITY, Reason.UNREACHABLE)


@pytest.mark.parametrize("approach", [False, True])
@pytest.mark.slow
def test_a_continuous_joint_works_in_any_turn_and_is_not_unwound(skill, approach):
    arm, wrist = arm_model("left"), np.arange(7) == 6
    lower, upper = np.where(wrist, -np.inf, arm.lower), np.where(wrist, np.inf, arm.upper)
    rig = Rig(START, FRAMES, arm=replace(arm, lower=lower, upper=upper))
    rig.joints = rig.joints + 10 * np.pi * wrist
    began = rig.joints[6]
    rig.start(skill, approach=approach)
    assert_placed(rig)
    assert np.abs(np.array(rig.commands)[:, 6] - began).max() < np.pi


def test_postures_count_only_on_the_robot_that_was_taught(skill):
    arm = arm_model("left")
    taught = Kinematics(arm, 0.15)
    postures = np.array([taught.solve(start, arm.rest) for start in skill.start_poses])
    skill = replace(skill, postures=dict(zip(arm.joint_names, postures.T, strict=True)))
    np.testing.assert_array_equal(taught_postures(skill, Kinematics(arm, 0.25)), postures)

    origins = arm.origins.copy()
    origins[1:, :3, 3] *= 1.3
    skill = replace(skill, robot="baxter")
    assert len(taught_postures(skill, Kinematics(arm, 0.15))) == len(postures)
    for other in (replace(arm, origins=origins), arm_model("right"), replace(arm, robot="twin")):
        assert taught_postures(skill, Kinematics(other, 0.15)).shape == (0, 7)


def test_a_tool_yaw_rotates_the_tip_about_the_tool_alone():
    arm = arm_model("left")
    plain, turned = (Kinematics(a, 0.1).forward(arm.rest) for a in (arm, arm.with_tool_yaw(0.7)))
    np.testing.assert_allclose(relative(plain, turned), tasks.pose(np.zeros(3), 0.7), atol=1e-9)

"""Simple ways to drive a simulated Baxter in tests."""

import numpy as np

from tphsmm_ros.control.robot import Command
from tphsmm_ros.sim.tasks.pick_and_place import (
    GRASP_HEIGHTS,
)
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.poses import pointing_down, yaw_of


def run(robot, seconds, joints=None):
    """Let time pass, streaming one joint command if it is given."""
    for _ in range(round(seconds / STEP)):
        robot.send(Command(joints))
        robot.step()


def move_tip(robot, position, seconds=1.5):
    """Command the true tip along a straight line, pointing down and turned as the plate began."""
    start, joints = robot.truth().tip, robot.arm_joints
    begin = np.append(start[:3], yaw_of(start))
    end = np.append(position, yaw_of(robot.situation.frames["plate"]))
    for share in (1 - np.cos(np.linspace(0, np.pi, round(seconds / STEP)))) / 2:
        point = begin + share * (end - begin)
        joints = robot.kinematics.step(joints, pointing_down(point[:3], point[3]), 0.1)
        run(robot, STEP, joints)
    run(robot, 0.6, joints)


def work_gripper(robot, close):
    """Returns the gripper's state once the request has run its course."""
    robot.send(Command(close_gripper=close))
    for _ in range(300):
        robot.step()
        if robot.state().gripper.settled:
            return robot.state().gripper
    raise AssertionError("the gripper never settled")


def grasp(robot, offset=(0.0, 0.0, 0.0)):
    """Close the gripper this far from the ideal place. Returns the gripper's state."""
    ideal = robot.truth().poses["plate"][:3] + (0, 0, GRASP_HEIGHTS[robot.gripper_kind])
    move_tip(robot, ideal + offset + (0, 0, 0.06))
    move_tip(robot, ideal + offset, 0.5)
    return work_gripper(robot, close=True)


def lift(robot, metres=0.1):
    """Raise the tip. Returns how far the plate rose."""
    before = robot.truth().poses["plate"][2]
    move_tip(robot, robot.truth().tip[:3] + (0, 0, metres), 1.0)
    return robot.truth().poses["plate"][2] - before

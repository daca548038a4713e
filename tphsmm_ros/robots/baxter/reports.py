"""Merges an arm's state topics into one `RobotState`. This module needs no ROS."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.gripper import GripperClient
from tphsmm_ros.robots.joint_states import JointMerger

ESTOP_PRESSED = 1


class ArmReports:
    """The latest message on each of an arm's topics, with its arrival time in seconds.

    Non-finite numbers are passed on, so that whoever reads the state can name the fault.
    """

    def __init__(self, side: str) -> None:
        self.gripper = GripperClient()
        self._joints = JointMerger(joint_names(side))
        self._latest: dict[str, Any] = {}  # the other fields of the `RobotState`

    def on_joint_states(self, message: Any, time: float) -> bool:
        """Merge a JointState by joint name. Returns whether it had any of this arm's joints."""
        return self._joints.add(message.name, message.position, time)

    def on_endpoint_state(self, message: Any, time: float) -> None:
        """Take an EndpointState."""
        p, q = message.pose.position, message.pose.orientation
        self.on_tip((p.x, p.y, p.z, q.x, q.y, q.z, q.w), time)

    def on_tip(self, pose: Sequence[float], time: float) -> None:
        """Take the tip's pose (7,). It is in `base`, though the robot leaves its frame_id empty."""
        x, y, z, qx, qy, qz, qw = pose
        norm = math.hypot(qx, qy, qz, qw) or math.nan
        tip = np.array([x, y, z, qx / norm, qy / norm, qz / norm, qw / norm])
        self._latest.update(tip=tip, tip_time=time)

    def on_robot_state(self, message: Any, time: float) -> None:
        """Take an AssemblyState."""
        stopped = bool(message.stopped) or message.estop_button == ESTOP_PRESSED
        self._latest.update(enabled=bool(message.enabled), stopped=stopped, enabled_time=time)

    def on_collision(self, message: Any) -> None:
        """Take a CollisionDetectionState."""
        self._latest["collision"] = bool(message.collision_state)

    def on_cuff(self, message: Any) -> None:
        """Take the cuff's DigitalIOState."""
        self._latest["cuff"] = message.state == 1

    def state(self) -> RobotState | None:
        """None until every joint has been received. Its time is that of the stalest joint."""
        time = self._joints.time
        if time == -math.inf:
            return None
        angles, others = np.array(self._joints.angles), dict(self._joints.others)
        gripper = self.gripper.state()
        return RobotState(time, angles, gripper=gripper, other_joints=others, **self._latest)

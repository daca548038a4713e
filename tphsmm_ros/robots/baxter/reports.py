"""Merges an arm's state topics into one `RobotState`. This module needs no ROS."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.gripper import GripperClient

ESTOP_PRESSED = 1
_MAX_OTHER_JOINTS = 200


class ArmReports:
    """The latest message on each of an arm's topics, with its arrival time in seconds.

    Non-finite numbers are passed on, so that whoever reads the state can name the fault.
    """

    def __init__(self, side: str) -> None:
        self.gripper = GripperClient()
        self._index = {name: index for index, name in enumerate(joint_names(side))}
        self._angles = [math.nan] * len(self._index)
        self._angle_times = [-math.inf] * len(self._index)
        self._other_joints: dict[str, float] = {}
        self._tip: Pose | None = None
        self._tip_time: float | None = None
        self._enabled: bool | None = None
        self._stopped = False
        self._enabled_time: float | None = None
        self._collision = False
        self._cuff = False

    def on_joint_states(self, message: Any, time: float) -> bool:
        """Merge a JointState by joint name. Returns whether it had any of this arm's joints."""
        if len(message.name) != len(message.position):
            return False
        has_arm = False
        for name, angle in zip(message.name, message.position, strict=True):
            index = self._index.get(name)
            if index is not None:
                self._angles[index], self._angle_times[index], has_arm = angle, time, True
            elif len(self._other_joints) < _MAX_OTHER_JOINTS or name in self._other_joints:
                self._other_joints[name] = angle
        return has_arm

    def on_endpoint_state(self, message: Any, time: float) -> None:
        """Take an EndpointState."""
        p, q = message.pose.position, message.pose.orientation
        self.on_tip((p.x, p.y, p.z, q.x, q.y, q.z, q.w), time)

    def on_tip(self, pose: Sequence[float], time: float) -> None:
        """Take the tip's pose (7,). It is in `base`, though the robot leaves its frame_id empty."""
        x, y, z, qx, qy, qz, qw = pose
        norm = math.hypot(qx, qy, qz, qw) or math.nan
        self._tip = np.array([x, y, z, qx / norm, qy / norm, qz / norm, qw / norm])
        self._tip_time = time

    def on_robot_state(self, message: Any, time: float) -> None:
        """Take an AssemblyState."""
        self._enabled = bool(message.enabled)
        self._stopped = bool(message.stopped) or message.estop_button == ESTOP_PRESSED
        self._enabled_time = time

    def on_collision(self, message: Any) -> None:
        """Take a CollisionDetectionState."""
        self._collision = bool(message.collision_state)

    def on_cuff(self, message: Any) -> None:
        """Take the cuff's DigitalIOState."""
        self._cuff = message.state == 1

    def state(self) -> RobotState | None:
        """None until every joint has been received. Its time is that of the stalest joint."""
        time = min(self._angle_times)
        if time == -math.inf:
            return None
        return RobotState(
            time=time,
            joints=np.array(self._angles),
            tip=self._tip,
            tip_time=self._tip_time,
            enabled=self._enabled,
            stopped=self._stopped,
            enabled_time=self._enabled_time,
            collision=self._collision,
            cuff=self._cuff,
            gripper=self.gripper.state(),
            other_joints=dict(self._other_joints),
        )

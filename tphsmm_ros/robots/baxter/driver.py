"""One arm of a Baxter as seen from ROS 2. A simulator, a bridge and the link all look alike."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from baxter_core_msgs.msg import EndEffectorCommand, JointCommand
from rclpy.node import Node
from std_msgs.msg import Float64

from tphsmm_ros.control.robot import Command, RobotState
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots.baxter import cdr
from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.reports import ArmReports
from tphsmm_ros.robots.baxter.topics import POSITION_MODE, topics

COMMAND_TIMEOUT_SECONDS = 0.2
_SETTINGS_PERIOD = 1.0


class BaxterDriver:
    """Listens to an arm and commands it. It never enables the robot or calibrates unasked.

    Args:
        node: the node that owns the publishers and subscriptions.
        side: `left` or `right`.
        clock: gives the arrival time of each report, s.
        commands: whether it may move the joints. The gripper can always be worked.
        reliable: publish commands reliably; False for a bridge that needs best effort.
        on_joints: called after each report of this arm's joint angles.
    """

    def __init__(
        self,
        node: Node,
        side: str,
        clock: Callable[[], float],
        commands: bool,
        *,
        reliable: bool = True,
        on_joints: Callable[[], object] | None = None,
    ) -> None:
        self.side = side
        self._names = list(joint_names(side))
        self._clock = clock
        self._on_joints = on_joints
        self._reports = reports = ArmReports(side)
        self.gripper = reports.gripper
        self._speed_ratio: float | None = None
        self._settings_time = -math.inf

        table = topics(side)
        # Two publishers share the joint states, so a queue of one would lose the arm's.
        subscribe(node, table.joint_states, self._hear_joints, 5 if commands else 100, raw=True)
        subscribe(node, table.endpoint_state, self._hear_tip, raw=True)
        subscribe(node, table.gripper_state, self._hear_gripper)
        subscribe(node, table.gripper_properties, self.gripper.on_properties)
        self._gripper_publisher = advertise(node, table.gripper_command, reliable=reliable)
        self._joint_publisher = None
        if commands:
            subscribe(node, table.robot_state, lambda m: reports.on_robot_state(m, clock()))
            subscribe(node, table.collision, reports.on_collision)
            subscribe(node, table.cuff, reports.on_cuff)
            self._joint_publisher = advertise(node, table.joint_command, reliable=reliable)
            self._ratio_publisher = advertise(node, table.speed_ratio)
            self._timeout_publisher = advertise(node, table.command_timeout)

    def state(self) -> RobotState | None:
        """The latest reports. Without `commands`: joints, tip and gripper only."""
        return self._reports.state()

    def is_heard(self) -> bool:
        """Whether anything subscribes to the gripper's commands."""
        return bool(self._gripper_publisher.get_subscription_count())

    def gripper_closed(self) -> float:
        """From 0, open, to 1, closed or sucking."""
        return self.gripper.closure()

    def set_speed_ratio(self, ratio: float) -> None:
        """Cap the joints' speed, on board, at this share of their maximum while we command them."""
        if not 0 < ratio <= 1:
            raise InputError(f"The speed ratio is {ratio}. Give a number above 0, up to 1.")
        self._speed_ratio = float(ratio)
        if self._joint_publisher is not None:
            self._send_settings()

    def send(self, command: Command) -> None:
        """Publish the joint setpoints, in position mode, and any gripper request."""
        if command.joints is not None:
            self._send_joints(np.asarray(command.joints, dtype=float))
        if command.close_gripper is not None:
            self.gripper.request(command.close_gripper)
        self._send_gripper()

    def _send_joints(self, joints: np.ndarray) -> None:
        if self._joint_publisher is None:
            raise TaskError("This arm was opened to listen only. Open it with commands=True.")
        if joints.shape != (len(self._names),) or not np.isfinite(joints).all():
            raise TaskError(f"A joint command needs 7 finite angles, so {joints} was not sent.")
        # Bridges do not latch, and the robot forgets its settings when it restarts.
        if abs(self._clock() - self._settings_time) >= _SETTINGS_PERIOD:
            self._send_settings()
        self._joint_publisher.publish(
            JointCommand(mode=POSITION_MODE, names=self._names, command=joints.tolist())
        )

    def _send_settings(self) -> None:
        self._settings_time = self._clock()
        self._timeout_publisher.publish(Float64(data=COMMAND_TIMEOUT_SECONDS))
        if self._speed_ratio is not None:
            self._ratio_publisher.publish(Float64(data=self._speed_ratio))

    def _send_gripper(self) -> None:
        command = self.gripper.due(self._clock())
        if command is not None:
            self._gripper_publisher.publish(EndEffectorCommand(**asdict(command)))

    def _hear_joints(self, data: bytes) -> None:
        if self._reports.on_joint_states(cdr.joints(data), self._clock()) and self._on_joints:
            self._on_joints()

    def _hear_tip(self, data: bytes) -> None:
        if pose := cdr.tip(data):
            self._reports.on_tip(pose, self._clock())

    def _hear_gripper(self, message: Any) -> None:
        self.gripper.on_state(message, self._clock())
        self._send_gripper()

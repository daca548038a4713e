"""The driver of one Baxter arm. A simulator and a bridged robot offer it the same ROS 2 topics."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from baxter_core_msgs.msg import DigitalOutputCommand, EndEffectorCommand, JointCommand
from rclpy.node import Node
from std_msgs.msg import Float64

from tphsmm_ros.control.robot import Command, RobotState
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots import cdr
from tphsmm_ros.robots.baxter.arm import PROFILE
from tphsmm_ros.robots.baxter.buttons import Button
from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.gripper import ELECTRIC
from tphsmm_ros.robots.baxter.reports import ArmReports
from tphsmm_ros.robots.baxter.topics import POSITION_MODE, Topics
from tphsmm_ros.robots.driver import Driver
from tphsmm_ros.robots.profile import Profile

_COMMAND_TIMEOUT = 0.2  # s without a command, after which the robot holds its position
_SETTINGS_PERIOD = 1.0  # s


class BaxterDriver(Driver):
    """Implements `Driver` on the topics of Baxter's SDK.

    Args:
        node, clock, commands, reliable, on_joints, profile: see `open_driver`.
        model: not used.
        side: the arm, `left` or `right`.

    Attributes:
        gripper: the state machine of the gripper's protocol.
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
        profile: Profile = PROFILE,
        model: object = None,
    ) -> None:
        self._node, self._clock, self._on_joints = node, clock, on_joints
        self._light_name = f"{side}_inner_light"
        self._joint_names = list(profile.joint_names(side))
        self._topics = table = Topics(side, profile)
        self._reports = reports = ArmReports(side)
        self.gripper = reports.gripper
        self._speed_ratio: float | None = None
        self._settings_time = -math.inf
        self._joint_publisher = self._light_publisher = None

        # The gripper publishes joint states too, so a queue of one would lose the arm's.
        depth = 100 if on_joints else 5
        subscribe(node, table.joint_states, self._on_joint_states, depth)
        subscribe(node, table.endpoint_state, self._on_endpoint_state, raw=True)
        subscribe(node, table.gripper_state, self._on_gripper_state)
        subscribe(node, table.gripper_properties, self.gripper.on_properties)
        self._gripper_publisher = advertise(node, table.gripper_command, reliable=reliable)
        if commands:
            subscribe(node, table.robot_state, lambda m: reports.on_robot_state(m, clock()))
            subscribe(node, table.collision, reports.on_collision)
            subscribe(node, table.cuff, reports.on_cuff)
            self._joint_publisher = advertise(node, table.joint_command, reliable=reliable)
            self._ratio_publisher = advertise(node, table.speed_ratio)
            self._timeout_publisher = advertise(node, table.command_timeout)

    def state(self) -> RobotState | None:
        """Without `commands`, it has only the joints, the tip and the gripper."""
        return self._reports.state()

    def send(self, command: Command) -> None:
        """Joints are always commanded in position mode."""
        if command.joints is not None:
            self._send_joints(np.asarray(command.joints, dtype=float))
        if command.withdraw_gripper:
            self.gripper.withdraw()
        if command.close_gripper is not None:
            self.gripper.request(command.close_gripper, command.opening)
        self._send_gripper()

    def set_speed_ratio(self, ratio: float) -> None:
        """The ratio is sent now, and repeated while the joints are commanded."""
        if not 0 < ratio <= 1:
            raise InputError(f"The speed ratio is {ratio}. Give a number above 0, up to 1.")
        self._speed_ratio = float(ratio)
        if self._joint_publisher is not None:
            self._send_settings()

    def gripper_closed(self) -> float:
        """A grip on an object of any width counts as 1."""
        return self.gripper.closure()

    def has_fingers(self) -> bool:
        """True for the electric parallel gripper."""
        return self.gripper.kind == ELECTRIC

    def is_gripper_connected(self) -> bool:
        """Whether anything subscribes to the gripper's commands."""
        return bool(self._gripper_publisher.get_subscription_count())

    def use_buttons(self, on_record: Callable[[], object]) -> None:
        """The cuff's long button closes, its round one opens, and the navigator's wheel records."""
        for topic, on_press in (
            (self._topics.close_button, lambda: self._on_gripper_button(close=True)),
            (self._topics.open_button, lambda: self._on_gripper_button(close=False)),
            (self._topics.record_button, on_record),
        ):
            subscribe(self._node, topic, Button(self._clock, on_press).on_state, depth=20)
        self._light_publisher = advertise(self._node, self._topics.light)

    def show_recording(self, recording: bool) -> None:
        """Lights the navigator on the forearm, if the buttons are in use."""
        if self._light_publisher is not None:
            command = DigitalOutputCommand(name=self._light_name, value=recording)
            self._light_publisher.publish(command)

    def watch_recording(self, callback: Callable[[bool], object]) -> None:
        """Follows the commands to the navigator's light."""
        name = self._light_name
        subscribe(self._node, self._topics.light, lambda m: m.name == name and callback(m.value))

    def _send_joints(self, joints: np.ndarray) -> None:
        if self._joint_publisher is None:
            raise TaskError("This arm was opened to listen only. Open it with commands=True.")
        if joints.shape != (len(self._joint_names),) or not np.isfinite(joints).all():
            raise TaskError(f"A joint command needs 7 finite angles, so {joints} was not sent.")
        # Bridges do not latch, and the robot forgets its settings when it restarts.
        if abs(self._clock() - self._settings_time) >= _SETTINGS_PERIOD:
            self._send_settings()
        message = JointCommand(mode=POSITION_MODE, names=self._joint_names, command=joints.tolist())
        self._joint_publisher.publish(message)

    def _send_settings(self) -> None:
        self._settings_time = self._clock()
        self._timeout_publisher.publish(Float64(data=_COMMAND_TIMEOUT))
        if self._speed_ratio is not None:
            self._ratio_publisher.publish(Float64(data=self._speed_ratio))

    def _send_gripper(self) -> None:
        if (command := self.gripper.due(self._clock())) is not None:
            self._gripper_publisher.publish(EndEffectorCommand(**asdict(command)))

    def _on_joint_states(self, message: Any) -> None:
        if self._reports.on_joint_states(message, self._clock()) and self._on_joints:
            self._on_joints()

    def _on_endpoint_state(self, data: bytes) -> None:
        if pose := cdr.tip(data):
            self._reports.on_tip(pose, self._clock())

    def _on_gripper_state(self, message: Any) -> None:
        self.gripper.on_state(message, self._clock())
        self._send_gripper()

    def _on_gripper_button(self, close: bool) -> None:
        state = self.gripper.state()
        if state is not None and state.fault:
            self._node.get_logger().warning(state.fault)
        else:
            self.send(Command(close_gripper=close))


DRIVER = BaxterDriver

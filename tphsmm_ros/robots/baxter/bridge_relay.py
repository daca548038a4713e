"""The ROS 2 side of the ROS 1 bridge: the publishers and subscriptions of the node `link`."""

import json
import math
import time
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.ros1.backlog import BacklogGuard
from tphsmm_ros.robots.baxter.ros1.bridge import Bridge, BridgeStatus, master_address
from tphsmm_ros.robots.baxter.ros1.messages import Codec
from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError
from tphsmm_ros.robots.baxter.topics import Topic, Topics

_DIAGNOSTIC_NAME = "tphsmm: link"
_DISCOVERY_SECONDS = 1.0  # for DDS to discover a second robot before any command is forwarded
_SHUTDOWN_STATE_SECONDS = 0.2  # for which state is still forwarded after a request to shut down
_SHUTDOWN_COMMAND_SECONDS = 3.0  # the same for commands; `ros2 launch` waits for 5


class BridgeRelay:
    """Republishes the robot's state in ROS 2, and forwards fresh commands to the robot.

    Args:
        node: the node that owns the publishers, subscriptions and timers.
        robot: the robot's ROS 1 master, as HOST or HOST:PORT.
        side: `left` or `right`.
    """

    def __init__(self, node: Node, robot: str, side: str) -> None:
        master_address(robot)  # refuses a bad address at once
        self._node, self._robot, self._topics = node, robot, Topics(side)
        self._codecs = {topic: Codec(topic.type) for topic in self._topics.all()}
        self._publishers = {}
        for topic in self._topics.all():
            if topic.to_robot:
                subscribe(node, topic, partial(self._to_robot, topic), depth=10, raw=True)
            else:
                self._publishers[topic] = advertise(node, topic, depth=1 if topic.latched else 20)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 1)
        self._backlog = BacklogGuard()
        self._dropped = 0
        self._shutdown_time = math.inf
        self._has_second_robot = False
        self._logged = ""
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(0.05, self._watchdog, clock=steady)
        node.create_timer(1.0, self._publish_diagnostics, clock=steady)
        time.sleep(_DISCOVERY_SECONDS)
        self._watchdog()
        self._bridge = Bridge(robot, side, self._from_robot)

    def delays_shutdown(self) -> bool:
        """Whether to keep running after a request to shut down, for the controller's last hold.

        State is no longer forwarded meanwhile, so a controller that goes on holds the arm too.
        """
        now = time.monotonic()
        self._shutdown_time = min(self._shutdown_time, now)
        is_commanded = self._node.count_publishers(self._topics.joint_command.name) > 0
        return is_commanded and now < self._shutdown_time + _SHUTDOWN_COMMAND_SECONDS

    def close(self) -> None:
        """Leave the robot's ROS 1 graph."""
        self._bridge.close()

    def _from_robot(self, topic: Topic, message: Any) -> None:
        if time.monotonic() < self._shutdown_time + _SHUTDOWN_STATE_SECONDS:
            self._publishers[topic].publish(self._codecs[topic].to_cdr(message))

    def _to_robot(self, topic: Topic, cdr: bytes) -> None:
        is_fresh = topic.latched or self._backlog.is_clear(time.monotonic())
        if self._has_second_robot or not is_fresh:
            self._dropped += 1
            return
        try:
            self._bridge.send(topic, self._codecs[topic].from_cdr(cdr))
        except BridgeError as error:
            self._dropped += 1
            logger = self._node.get_logger()
            logger.error(f"A command was dropped: {error}", throttle_duration_sec=5.0)

    def _watchdog(self) -> None:
        self._backlog.beat(time.monotonic())
        # Commands meant for a simulator on the same graph must never move the real arm.
        self._has_second_robot = self._node.count_publishers(self._topics.endpoint_state.name) > 1

    def _publish_diagnostics(self) -> None:
        self._bridge.repeat_latched()
        status = self._bridge.status()
        dropped = status.dropped + self._dropped
        status = replace(status, dropped=dropped, has_rival=self._has_second_robot)
        fault = " ".join(status.diagnosis()).strip()
        message = fault or f"Linked to {self._robot}."
        if status.problems:
            message += f" Problem: {status.problems[0]}."
        if message != self._logged:
            self._logged = message
            if fault:
                self._node.get_logger().warning(message)
            else:
                self._node.get_logger().info(message)
        level = DiagnosticStatus.WARN if status.problems else DiagnosticStatus.OK
        entry = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if fault else level,
            name=_DIAGNOSTIC_NAME,
            message=message,
            hardware_id=self._robot,
            values=[KeyValue(key=k, value=json.dumps(v)) for k, v in asdict(status).items()],
        )
        diagnostics = DiagnosticArray(status=[entry])
        diagnostics.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(diagnostics)


def status_in(diagnostics: DiagnosticArray) -> BridgeStatus | None:
    """The bridge's status in a message from `/diagnostics`; None if another node sent it."""
    known = {field.name for field in fields(BridgeStatus)}
    for entry in diagnostics.status:
        if entry.name == _DIAGNOSTIC_NAME:
            values = {v.key: json.loads(v.value) for v in entry.values if v.key in known}
            return BridgeStatus(**values)
    return None

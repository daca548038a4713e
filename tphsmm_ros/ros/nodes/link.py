"""The link: a real Baxter's topics, carried between its ROS 1 master and ROS 2."""

import json
import math
import time
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from tphsmm_ros.config.settings import setting
from tphsmm_ros.robots.baxter.arm import SIDES
from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.ros1.backlog import BacklogGuard
from tphsmm_ros.robots.baxter.ros1.bridge import Bridge, BridgeStatus, master_address
from tphsmm_ros.robots.baxter.ros1.messages import Codec
from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError
from tphsmm_ros.robots.baxter.topics import Topic, topics
from tphsmm_ros.ros.runtime.lifetime import run_node
from tphsmm_ros.ros.runtime.parameters import declare

_DIAGNOSTIC_NAME = "tphsmm: link"
_DISCOVERY_SECONDS = 1.0  # for DDS to find a rival before any command can pass
_LAST_REPORTS_SECONDS = 0.2
_LAST_COMMANDS_SECONDS = 3.0  # `ros2 launch` waits for 5


@dataclass(frozen=True)
class BridgeSettings:
    """The link's parameters."""

    robot: str = setting("", "The robot's ROS 1 master, as HOST or HOST:PORT. It must be given.")
    arm: str = setting("left", "The arm whose topics are carried.", choices=SIDES)


class BridgeNode(Node):
    """Republishes what the robot says, and passes fresh commands on to it."""

    def __init__(self) -> None:
        super().__init__("link")
        self._settings = settings = declare(self, BridgeSettings)
        self._topics = topics(settings.arm)
        self._codecs = {topic: Codec(topic.type) for topic in self._topics.all()}
        self._outlets = {}
        for topic in self._topics.all():
            if topic.to_robot:
                subscribe(self, topic, partial(self._to_robot, topic), depth=10, raw=True)
            else:
                self._outlets[topic] = advertise(self, topic, depth=1 if topic.latched else 20)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 1)
        self._backlog = BacklogGuard()
        self._withheld = 0
        self._leaving_since = math.inf
        self._has_rival = False
        self._logged = ""
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(0.05, self._watch, clock=steady)
        self.create_timer(1.0, self._report, clock=steady)
        master_address(settings.robot)  # refuses a bad one at once
        time.sleep(_DISCOVERY_SECONDS)
        self._watch()
        self._link = Bridge(settings.robot, settings.arm, self._from_robot)

    def is_needed(self) -> bool:
        """Once told to stop, the link waits for the controller, whose last hold must go out.

        It falls silent meanwhile, so a controller that was not told to stop holds the arm too.
        """
        now = time.monotonic()
        self._leaving_since = min(self._leaving_since, now)
        is_commanded = self.count_publishers(self._topics.joint_command.name) > 0
        return is_commanded and now < self._leaving_since + _LAST_COMMANDS_SECONDS

    def close(self) -> None:
        """Leave the robot's graph."""
        self._link.close()

    def _from_robot(self, topic: Topic, message: Any) -> None:
        if time.monotonic() < self._leaving_since + _LAST_REPORTS_SECONDS:
            self._outlets[topic].publish(self._codecs[topic].to_cdr(message))

    def _to_robot(self, topic: Topic, cdr: bytes) -> None:
        if self._has_rival or not (topic.latched or self._backlog.is_clear(time.monotonic())):
            self._withheld += 1
            return
        try:
            self._link.send(topic, self._codecs[topic].from_cdr(cdr))
        except BridgeError as error:
            self._withheld += 1
            self.get_logger().error(f"A command was dropped: {error}", throttle_duration_sec=5.0)

    def _watch(self) -> None:
        self._backlog.beat(time.monotonic())
        # Commands meant for a simulator on the same graph must never move the real arm.
        self._has_rival = self.count_publishers(self._topics.endpoint_state.name) > 1

    def _report(self) -> None:
        self._link.repeat_latched()
        status = self._link.status()
        status = replace(status, dropped=status.dropped + self._withheld, has_rival=self._has_rival)
        fault = " ".join(status.diagnosis()).strip()
        message = fault or f"Linked to {self._settings.robot}."
        if status.problems:
            message += f" Trouble: {status.problems[0]}."
        if message != self._logged:
            self._logged = message
            if fault:
                self.get_logger().warning(message)
            else:
                self.get_logger().info(message)
        level = DiagnosticStatus.WARN if status.problems else DiagnosticStatus.OK
        entry = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if fault else level,
            name=_DIAGNOSTIC_NAME,
            message=message,
            hardware_id=self._settings.robot,
            values=[KeyValue(key=k, value=json.dumps(v)) for k, v in asdict(status).items()],
        )
        report = DiagnosticArray(status=[entry])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def status_in(report: DiagnosticArray) -> BridgeStatus | None:
    """The link's status in a message from `/diagnostics`, if the link sent it."""
    known = {field.name for field in fields(BridgeStatus)}
    for entry in report.status:
        if entry.name == _DIAGNOSTIC_NAME:
            return BridgeStatus(
                **{v.key: json.loads(v.value) for v in entry.values if v.key in known}
            )
    return None


def main() -> None:
    """Run the link until it is told to stop."""
    run_node(BridgeNode)

"""The ROS 1 bridge to a Baxter. It reconnects after an outage, and drops late commands."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.baxter.ros1.messages import MAX_SEQUENCE_LENGTH
from tphsmm_ros.robots.baxter.ros1.registration import Registration, split_uri
from tphsmm_ros.robots.baxter.ros1.rpc import Address
from tphsmm_ros.robots.baxter.ros1.tcpros import TIMEOUT_SECONDS, BridgeError
from tphsmm_ros.robots.baxter.ros1.throttle import Throttle
from tphsmm_ros.robots.baxter.topics import Topic, Topics

MASTER_PORT = 11311
STALE_SECONDS = 0.25
"""Commands are dropped once the robot's joint states have been silent for this long."""

_CHECK_SECONDS = 0.25
_RETRY_SECONDS = 2.0  # longer than the controller waits, so that no motion resumes by itself


@dataclass(frozen=True)
class BridgeStatus:
    """The health of the bridge.

    Attributes:
        outage: why the master cannot be used; empty while it can.
        address: this computer's address, at which the robot must reach it.
        hears_robot: joint states are arriving.
        robot_listens: the robot has connected back for joint commands.
        publishers: how many are connected, by topic name.
        problems: what is failing on single connections.
        dropped: the number of commands that were not sent.
        has_rival: a simulator or another bridge also publishes this arm's state in ROS 2.
    """

    outage: str = ""
    address: str = ""
    hears_robot: bool = False
    robot_listens: bool = False
    publishers: dict[str, int] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    dropped: int = 0
    has_rival: bool = False

    def diagnosis(self) -> tuple[str, str]:
        """The first problem to fix, and its remedy. Both are empty if the bridge works."""
        if self.outage:
            return (
                f"There is no connection to the robot's master: {self.outage}.",
                "Check the host name and the cable, and let the robot finish booting.",
            )
        if self.has_rival:
            return (
                "Something else publishes this arm's state, so the bridge forwards no commands.",
                "Stop the other simulator or bridge, or give each its own ROS_DOMAIN_ID.",
            )
        if not self.hears_robot:
            return "The robot sends no joint states.", "Let it finish booting, or restart it."
        if not self.robot_listens:
            return (
                f"The robot has not connected back to {self.address}, so commands do nothing.",
                "Let the firewall accept TCP from the robot, put no NAT or VPN in between, and name"
                " the robot by the address that its connections come from.",
            )
        return "", ""


def master_address(robot: str) -> Address:
    """The address in `HOST`, `HOST:PORT` or a ROS_MASTER_URI."""
    address = robot.removeprefix("http://").rstrip("/")
    try:
        return split_uri(f"http://{address}" + ("" if ":" in address else f":{MASTER_PORT}"))
    except BridgeError:
        raise InputError(
            f"'{robot}' names no robot. Give its host name or IPv4 address, as HOST or HOST:PORT."
        ) from None


class Bridge:
    """Carries one arm's topics to and from a robot, in threads of its own, until closed.

    Args:
        robot: `HOST` or `HOST:PORT` of its master.
        side: `left` or `right`.
        deliver: called with each topic and message from the robot, never concurrently.
    """

    def __init__(self, robot: str, side: str, deliver: Callable[[Topic, Any], None]) -> None:
        self._master = master_address(robot)
        self._topics = Topics(side)
        self._deliver = deliver
        self._registration: Registration | None = None
        self._outage = "still connecting"
        self._joint_state_time = -math.inf
        self._dropped = 0
        self._sending = threading.Lock()
        self._settings: dict[str, bytes] = {}
        self._delivering = threading.Lock()
        self._latched: dict[Topic, Any] = {}
        self._static_transforms: dict[str, Any] = {}
        self._throttle = Throttle()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, daemon=True)
        self._thread.start()

    def send(self, topic: Topic, payload: bytes) -> bool:
        """Send a serialized ROS 1 message now, or drop it. Returns whether it was sent.

        Only latched settings, such as the speed ratio, are sent again after an outage.
        """
        with self._sending:
            if topic.latched:
                self._settings[topic.name] = payload
            registration = self._registration
            sent = False
            if registration is not None and (topic.latched or self._hears_robot()):
                sent = registration.publications[topic.name].publish(payload)
            self._dropped += not (sent or topic.latched)
            return sent

    def repeat_latched(self) -> None:
        """Deliver again what the robot latched, for listeners that started late."""
        with self._delivering:
            for topic, message in self._latched.items():
                self._deliver(topic, message)

    def status(self) -> BridgeStatus:
        """The bridge's present health."""
        registration = self._registration
        if registration is None:
            return BridgeStatus(outage=self._outage, dropped=self._dropped)
        commands = registration.publications[self._topics.joint_command.name]
        return BridgeStatus(
            address=registration.address,
            hears_robot=self._hears_robot(),
            robot_listens=commands.subscribers > 0,
            publishers={name: each.publishers for name, each in registration.subscriptions.items()},
            problems=tuple(registration.problems()),
            dropped=self._dropped,
        )

    def close(self) -> None:
        """Leave the robot's graph. Nothing is delivered after this returns."""
        with self._delivering:
            self._closed.set()
        self._thread.join(2 * TIMEOUT_SECONDS)

    def _hears_robot(self) -> bool:
        return time.monotonic() - self._joint_state_time < STALE_SECONDS

    def _stay_connected(self) -> None:
        while not self._closed.is_set():
            try:
                self._run(Registration(self._master, self._topics.all(), self._on_message))
            except (BridgeError, OSError) as error:
                self._outage = str(error)
            self._closed.wait(_RETRY_SECONDS)

    def _run(self, registration: Registration) -> None:
        # ROS 1 data would flow on without a master. But a robot that lost its master is failing
        # or rebooting, so everything is cut, and the controller sees silence and stops.
        try:
            with self._sending:
                for name, payload in self._settings.items():
                    registration.publications[name].publish(payload)
                self._registration = registration
            registration.register()
            while not self._closed.wait(_CHECK_SECONDS):
                registration.check()
        finally:
            with self._sending:
                self._registration, self._outage = None, "the connection ended"
            registration.close()
            with self._delivering:
                self._latched.clear()
                self._static_transforms.clear()

    def _on_message(self, topic: Topic, message: Any, latching: bool) -> None:
        now = time.monotonic()
        with self._delivering:
            if self._closed.is_set():
                return
            if topic is self._topics.joint_states:
                self._joint_state_time = now
            elif topic in (self._topics.tf, self._topics.tf_static):
                message = self._convert_transforms(message, static=topic.latched)
            # Repeating a report whose age matters would hide a robot that has fallen silent.
            if topic.latched or (latching and topic.type.endswith("DigitalIOState")):
                self._latched[topic] = message
            if (message := self._throttle.filter(topic, message, now)) is not None:
                self._deliver(topic, message)

    def _convert_transforms(self, message: Any, static: bool) -> Any:
        for transform in message.transforms:  # ROS 2 forbids ROS 1's leading slash
            transform.header.frame_id = transform.header.frame_id.lstrip("/")
            transform.child_frame_id = transform.child_frame_id.lstrip("/")
        if not static:
            return message
        # One latched message must carry the transforms of all the robot's static publishers.
        known = self._static_transforms
        known.update((transform.child_frame_id, transform) for transform in message.transforms)
        for name in list(known)[:-MAX_SEQUENCE_LENGTH]:
            del known[name]
        return replace(message, transforms=list(known.values()))

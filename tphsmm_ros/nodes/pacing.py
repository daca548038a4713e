"""When the nodes tick: by the steady clock, or in step with a simulator.

Each node on /clock says which moment it has dealt with, and our simulator waits for that. It can
then run faster than real time, and a busy machine slows it instead of starving the controller.
"""

import math
import time
from collections.abc import Callable

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.nodes.spinning import Inbox

ROBOT_PHASE = 0.6
"""Of each period. The controller ticks at 0, so the two do not meet on a small machine."""

NAP = 0.0005
"""Seconds between looks at whether simulated time may go on."""

_TOPIC = "_caught_up"
_PATIENCE = 3.0  # s after which a silent node is left behind, until it speaks again
_REPEAT = 0.05  # s after which a moment is published again, as it may have been lost


def next_beat(period: float, phase: float = 0.0) -> float:
    """The next moment on `time.monotonic` that lies `phase` of a `PERIOD` into a `period`."""
    return (math.floor((time.monotonic() - phase * PERIOD) / period) + 1) * period + phase * PERIOD


class Metronome:
    """Calls `tick` every `PERIOD` of the node's time. Make it before the node's own inbox.

    Attributes:
        simulated: that time comes from /clock.
    """

    def __init__(self, node: Node, tick: Callable[[], object]) -> None:
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        self._node, self._tick, self._beat = node, tick, -1
        self._clock = Inbox(each for each in node.subscriptions if each.topic_name == "/clock")
        self._caught_up = node.create_publisher(Header, _TOPIC, 1) if self.simulated else None

    def now(self) -> float:
        """Seconds by which to age reports."""
        if self.simulated:
            return float(self._node.get_clock().now().nanoseconds) * 1e-9
        return time.monotonic()

    def poll(self) -> float:
        """Tick if a new period has begun. Those that were missed are not made up."""
        self._clock.read()
        beat = math.floor(self.now() / PERIOD + 1e-4)
        if beat != self._beat:
            self._beat = beat
            self._tick()
            if self._caught_up is not None and self._caught_up.get_subscription_count():
                moment = self._node.get_clock().now().to_msg()
                self._caught_up.publish(Header(stamp=moment, frame_id=self._node.get_name()))
        return time.monotonic() + NAP if self.simulated else (beat + 1) * PERIOD


class Leader:
    """Publishes /clock, and knows whether its followers have caught up."""

    def __init__(self, node: Node) -> None:
        self._followers: set[str] = set()
        self._behind: set[str] = set()
        self._moment = Time()
        self._announced_at = self._repeated_at = time.monotonic()
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._inbox = Inbox([node.create_subscription(Header, _TOPIC, self._hear, 10)])

    def may_go_on(self) -> bool:
        """Whether all have dealt with the latest moment, or have been waited for long enough."""
        self._inbox.read()
        now = time.monotonic()
        if now - self._announced_at > _PATIENCE:
            self._followers -= self._behind
            self._behind = set()
        if self._behind and now - self._repeated_at > _REPEAT:
            self._publish()
        return not self._behind

    def announce(self, moment: Time) -> None:
        """Publish a new moment, after the reports that belong to it."""
        self._moment, self._announced_at = moment, time.monotonic()
        self._behind = set(self._followers)
        self._publish()

    def _publish(self) -> None:
        self._repeated_at = time.monotonic()
        self._clock.publish(Clock(clock=self._moment))

    def _hear(self, message: Header) -> None:
        self._followers.add(message.frame_id)
        if message.stamp == self._moment:
            self._behind.discard(message.frame_id)

"""The 100 Hz control loop, on the steady clock or in lockstep with our simulator.

In lockstep, each node that follows /clock publishes how far time may advance, and the simulator
waits for the slowest. It can then run faster than real time, and a busy machine slows the
simulation instead of starving the controller.
"""

import time
from collections.abc import Callable

from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.ros.runtime.spinning import Inbox

_TOPIC = "_may_advance_to"
_PERIOD_NS = round(PERIOD * 1e9)  # ns
_IDLE_CYCLES = 5
_FOLLOWER_TIMEOUT = 3.0  # s after which a silent node is ignored until it publishes again
_REPEAT_PERIOD = 0.05  # s after which the time is published again, as it may have been lost


class ControlLoop:
    """Runs a cycle every `PERIOD` of the node's time. Create it before the node's own `Inbox`.

    Args:
        node: the node, whose `use_sim_time` parameter selects the clock.
        is_idle: whether a few cycles may be skipped.
        exchange: called at the start of each cycle, to send and read messages.
        compute: called next, while a simulator may already be taking its next step.

    Attributes:
        simulated: whether time comes from /clock.
    """

    def __init__(
        self,
        node: Node,
        is_idle: Callable[[], bool],
        exchange: Callable[[], object],
        compute: Callable[[], object] = lambda: None,
    ) -> None:
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        self._node, self._is_idle, self._exchange, self._compute = node, is_idle, exchange, compute
        self._last = self._due = 0
        if self.simulated:
            self._clock = Inbox(node, [s for s in node.subscriptions if s.topic_name == "/clock"])
            self._limit_publisher = node.create_publisher(Header, _TOPIC, 1)

    def now(self) -> float:
        """The loop's time, s. Arrival times of messages are taken on this clock."""
        return self._nanoseconds() * 1e-9

    def poll(self) -> float:
        """Run a cycle if one is due; missed cycles are skipped. Returns when to call again."""
        if self.simulated:
            self._clock.read(wait=PERIOD)
        now = self._nanoseconds()
        if not self._last <= now < self._due:
            self._exchange()
            period = _PERIOD_NS * (_IDLE_CYCLES if self._is_idle() else 1)
            self._last, self._due = now, (now // period + 1) * period
            if period > _PERIOD_NS and not self.simulated:
                self._due += _PERIOD_NS // 3  # an idle node must not wake just as a busy one does
            if self.simulated and self._limit_publisher.get_subscription_count():
                due = Time(nanoseconds=self._due).to_msg()
                self._limit_publisher.publish(Header(stamp=due, frame_id=self._node.get_name()))
            self._compute()
        return 0.0 if self.simulated else self._due * 1e-9

    def _nanoseconds(self) -> int:
        if self.simulated:
            return int(self._node.get_clock().now().nanoseconds)
        return time.monotonic_ns()


class LockstepClock:
    """Publishes /clock, and knows whether its followers have caught up."""

    def __init__(self, node: Node) -> None:
        self._limits: dict[str, int] = {}  # by node: the time to which the clock may advance, ns
        self._time_ns = 0
        self._announced_at = self._published_at = time.monotonic()
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._inbox = Inbox(node, [node.create_subscription(Header, _TOPIC, self._on_limit, 10)])

    def may_go_on(self) -> bool:
        """Whether every follower has processed the latest time. Waits up to `PERIOD` for that."""
        self._inbox.read(wait=PERIOD if self._lagging() else 0.0)
        now = time.monotonic()
        if now - self._announced_at > _FOLLOWER_TIMEOUT:
            for name in self._lagging():
                del self._limits[name]
        if now - self._published_at > _REPEAT_PERIOD:
            self._publish()
        return not self._lagging()

    def announce(self, seconds: float) -> None:
        """Publish a new time, s. Call it after publishing the robot's state at that time."""
        self._time_ns, self._announced_at = round(seconds * 1e9), time.monotonic()
        self._publish()

    def _lagging(self) -> list[str]:
        return [name for name, until in self._limits.items() if until <= self._time_ns]

    def _publish(self) -> None:
        self._published_at = time.monotonic()
        self._clock.publish(Clock(clock=Time(nanoseconds=self._time_ns).to_msg()))

    def _on_limit(self, message: Header) -> None:
        self._limits[message.frame_id] = message.stamp.sec * 10**9 + message.stamp.nanosec

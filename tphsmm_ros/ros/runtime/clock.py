"""When the nodes tick: by the steady clock, or in step with a simulator.

Each node on /clock says how far time may go on, and our simulator keeps to that. It can then run
faster than real time, and a busy machine slows it instead of starving the controller.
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
_BEAT = round(PERIOD * 1e9)  # ns
_IDLE_BEATS = 5
_HANDOVER = 0.0015  # s
_PATIENCE = 3.0  # s after which a silent node is left behind, until it speaks again
_REPEAT = 0.05  # s after which a moment is published again, as it may have been lost


class ControlLoop:
    """Beats every `PERIOD` of the node's time. Make it before the node's own inbox.

    Args:
        is_idle: whether a few beats may be left out.
        exchange: called on the beat, to send and read messages.
        compute: called next, while a simulator may already be taking its next step.

    Attributes:
        simulated: that time comes from /clock.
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
        self._ticked = self._due = 0
        if self.simulated:
            self._clock = Inbox(node, [s for s in node.subscriptions if s.topic_name == "/clock"])
            self._leeway = node.create_publisher(Header, _TOPIC, 1)

    def now(self) -> float:
        """Seconds by which to age reports."""
        return self._nanoseconds() * 1e-9

    def poll(self) -> float:
        """Beat if it is time, without making up for missed beats. Returns when to call again."""
        if self.simulated:
            self._clock.read(wait=PERIOD)
        now = self._nanoseconds()
        if not self._ticked <= now < self._due:
            self._exchange()
            period = _BEAT * (_IDLE_BEATS if self._is_idle() else 1)
            self._ticked, self._due = now, (now // period + 1) * period
            if period > _BEAT and not self.simulated:
                self._due += _BEAT // 3  # an idle node must not wake just as a busy one does
            if self.simulated and self._leeway.get_subscription_count():
                due = Time(nanoseconds=self._due).to_msg()
                self._leeway.publish(Header(stamp=due, frame_id=self._node.get_name()))
            self._compute()
        return 0.0 if self.simulated else self._due * 1e-9

    def make_way(self) -> None:
        """Rest after sending: Linux tends to wake a message's reader on the sender's own core."""
        if not self.simulated:
            time.sleep(_HANDOVER)

    def _nanoseconds(self) -> int:
        if self.simulated:
            return int(self._node.get_clock().now().nanoseconds)
        return time.monotonic_ns()


class LockstepClock:
    """Publishes /clock, and knows whether its followers have caught up."""

    def __init__(self, node: Node) -> None:
        self._leeway: dict[str, int] = {}
        self._moment = 0
        self._announced_at = self._published_at = time.monotonic()
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._inbox = Inbox(node, [node.create_subscription(Header, _TOPIC, self._hear, 10)])

    def may_go_on(self) -> bool:
        """Whether all have dealt with the latest moment. It waits a little for that."""
        self._inbox.read(wait=PERIOD if self._behind() else 0.0)
        now = time.monotonic()
        if now - self._announced_at > _PATIENCE:
            for name in self._behind():
                del self._leeway[name]
        if now - self._published_at > _REPEAT:
            self._publish()
        return not self._behind()

    def announce(self, seconds: float) -> None:
        """Publish a new moment, after the reports that belong to it."""
        self._moment, self._announced_at = round(seconds * 1e9), time.monotonic()
        self._publish()

    def _behind(self) -> list[str]:
        return [name for name, until in self._leeway.items() if until <= self._moment]

    def _publish(self) -> None:
        self._published_at = time.monotonic()
        self._clock.publish(Clock(clock=Time(nanoseconds=self._moment).to_msg()))

    def _hear(self, message: Header) -> None:
        self._leeway[message.frame_id] = message.stamp.sec * 10**9 + message.stamp.nanosec

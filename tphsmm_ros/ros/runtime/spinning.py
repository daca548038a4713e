"""A cheaper way to spin a node that runs a 100 Hz control loop.

rclpy's executor rebuilds its wait set from all of a node's entities on every wake-up, which costs
more than the control itself (docs/speed.md has the measurement). So such a node keeps its own
time, polls its fast subscriptions once a cycle (`Inbox`), and runs the executor only after every
second cycle (`LeanExecutor`). `EventsExecutor` is no alternative: Humble lacks it, and it
keeps a core busy while a coroutine waits.
"""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rclpy.action import ActionClient, ActionServer
from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.task import Future
from rclpy.waitable import Waitable

Poll = Callable[[], float | None]
"""Does what is due. Returns when to call again, on `time.monotonic`, or None to spin as usual."""

_ACTIONS = ActionServer, ActionClient
_MAX_WAIT = 0.05  # s
_EVENT_WINDOW = 0.06  # s of each second in which QoS events are handled; above _MAX_WAIT
_CALLBACKS_PERIOD = 0.015  # s, so after every second control cycle


class LeanExecutor(SingleThreadedExecutor):
    """Handles QoS events only once a second: they are most of the entities, and only log."""

    _spun_at = -math.inf

    def can_execute(self, entity: Any) -> bool:
        """Whether to wait for this entity now."""
        if not super().can_execute(entity):
            return False
        is_event = isinstance(entity, Waitable) and not isinstance(entity, _ACTIONS)
        return not is_event or time.monotonic() % 1 < _EVENT_WINDOW

    def run_cycle(self, poll: Poll) -> None:
        """One cycle of a node's main loop. Callbacks get the time that `poll` leaves."""
        began, due = time.monotonic(), poll()
        if due is None:
            self.spin_once(timeout_sec=_MAX_WAIT)
            return
        if began - self._spun_at > _CALLBACKS_PERIOD:
            self._spun_at = began
            self._run_ready_callbacks()
        if (rest := due - time.monotonic()) > 0:
            time.sleep(rest)

    def _run_ready_callbacks(self) -> None:
        end = time.monotonic() + _CALLBACKS_PERIOD
        with suppress(TimeoutException):
            while time.monotonic() < end:
                task = self.wait_for_ready_callbacks(timeout_sec=0)[0]
                task()
                if (error := task.exception()) is not None:
                    raise error


def steady_timer(node: Node, period: float, callback: Callable[[], Any]) -> Any:
    """A timer on `node` that calls `callback` every `period` seconds, whatever /clock does."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def when(node: Node, condition: Callable[[], object]) -> Any:
    """A future that is done once `condition`, which is polled, returns something true."""
    future: Any = Future(executor=node.executor)

    def poll() -> None:
        if not future.done() and condition():
            future.set_result(None)

    timer = steady_timer(node, _MAX_WAIT, poll)
    future.add_done_callback(lambda _: node.destroy_timer(timer))
    return future


def wake(node: Node) -> None:
    """Call this when a poll has set a future that a coroutine waits for."""
    if node.executor is not None:
        node.executor.wake()


class Inbox(CallbackGroup):
    """A callback group whose subscriptions are polled by `read`, and do not wake the executor.

    Attributes:
        immediate: while true, the executor delivers each message on arrival, as usual.
    """

    def __init__(self, node: Node, subscriptions: Iterable[Any] | None = None) -> None:
        """Take over `subscriptions`; by default, all of the node's that are in no other inbox."""
        super().__init__()
        self.immediate = False
        offered: Iterable[Any] = node.subscriptions if subscriptions is None else subscriptions
        self._subscriptions = [s for s in offered if not isinstance(s.callback_group, Inbox)]
        context: Any = node.context.handle
        self._wait_set = _rclpy.WaitSet(len(self._subscriptions), 0, 0, 0, 0, 0, context)
        for subscription in self._subscriptions:
            subscription.callback_group = self

    def can_execute(self, entity: Any) -> bool:
        """Whether the executor is to wait for these subscriptions."""
        return self.immediate

    def beginning_execution(self, entity: Any) -> bool:
        """Never block a delivery that the executor has begun."""
        return True

    def ending_execution(self, entity: Any) -> None:
        """There is nothing to release."""

    def read(self, wait: float = 0.0) -> None:
        """Run the callbacks of the queued messages, after waiting up to `wait` seconds for one.

        At most one queue's length is taken from each topic, so a flood cannot block the caller.
        """
        if wait:
            self._wait_set.clear_entities()
            for subscription in self._subscriptions:
                self._wait_set.add_subscription(subscription.handle)
            self._wait_set.wait(round(wait * 1e9))
        for subscription in self._subscriptions:
            handle = subscription.handle
            for _ in range(subscription.qos_profile.depth):
                if (taken := handle.take_message(subscription.msg_type, subscription.raw)) is None:
                    break
                subscription.callback(taken[0])

"""Cheaper spinning. rclpy lists all of a node's entities anew, twice, for each wake-up.

At 100 Hz that costs more than the control itself, so the nodes that tick keep their own time and
fetch their own messages. `EventsExecutor` is no way out: Humble has none, and it keeps a core busy
while a coroutine waits.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rclpy.action import ActionClient, ActionServer
from rclpy.callback_groups import CallbackGroup
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.waitable import Waitable

Poll = Callable[[], float | None]
"""Does what is due. It says when to be called again, on `time.monotonic`; or None for no hurry."""

_ACTIONS = ActionServer, ActionClient
_LONGEST_WAIT = 0.05  # s
_GLANCE = 0.06  # s of each second: longer than that wait
_CALLBACKS_PERIOD = 0.015  # s, so after every other tick


class LeanExecutor(SingleThreadedExecutor):
    """Only glances at QoS events, which are most of that list and do no more than log warnings."""

    _called_back_at = 0.0

    def can_execute(self, entity: Any) -> bool:
        """Whether to wait for this entity now."""
        if not super().can_execute(entity):
            return False
        is_event = isinstance(entity, Waitable) and not isinstance(entity, _ACTIONS)
        return not is_event or time.monotonic() % 1 < _GLANCE

    def turn(self, poll: Poll) -> None:
        """One turn of a node's main loop. Callbacks get the time that `poll` leaves."""
        began, due = time.monotonic(), poll()
        if due is None:
            self.spin_once(timeout_sec=_LONGEST_WAIT)
            return
        if began - self._called_back_at > _CALLBACKS_PERIOD:
            self._called_back_at = began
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


class Inbox(CallbackGroup):
    """Takes over subscriptions. Their messages then wake nobody, but wait for `read`.

    Attributes:
        wakes: for now, have the executor deliver each message as it comes.
    """

    def __init__(self, node: Node, subscriptions: Iterable[Any] | None = None) -> None:
        """By default, all that the node has so far outside any inbox."""
        super().__init__()
        self.wakes = False
        offered = node.subscriptions if subscriptions is None else subscriptions
        self._subscriptions: list[Any] = [
            each for each in offered if not isinstance(each.callback_group, Inbox)
        ]
        context: Any = node.context.handle
        self._wait_set = _rclpy.WaitSet(len(self._subscriptions), 0, 0, 0, 0, 0, context)
        for subscription in self._subscriptions:
            subscription.callback_group = self

    def can_execute(self, entity: Any) -> bool:
        """Whether the executor is to wait for these subscriptions."""
        return self.wakes

    def beginning_execution(self, entity: Any) -> bool:
        """A message that it has waited for is delivered."""
        return True

    def ending_execution(self, entity: Any) -> None:
        """There is nothing to release."""

    def read(self, wait: float = 0.0) -> None:
        """Call back with what has come, or comes first within `wait` seconds.

        A flood on one topic cannot keep the caller here.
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

"""Cheaper spinning. rclpy lists all of a node's entities anew, twice, for each wake-up.

At 100 Hz that costs more than the control itself, so the nodes that tick keep their own time and
fetch their own messages. `EventsExecutor` is no way out: Humble has none, and it keeps a core busy
while a coroutine waits.
"""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rclpy.action import ActionClient, ActionServer
from rclpy.callback_groups import CallbackGroup
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.waitable import NumberOfEntities, Waitable

Poll = Callable[[], float | None]
"""Does what is due. It says when to be called again, on `time.monotonic`; or None for no hurry."""

_ACTIONS = ActionServer, ActionClient
_LONGEST_WAIT = 0.05  # s
_GLANCE = 0.06  # s of each second: longer than that wait
_CALLBACKS_PERIOD = 0.015  # s, so after every other tick
_LONGEST_LISTING = 0.2  # s after which the entities are listed anew, though none has work


class LeanExecutor(SingleThreadedExecutor):
    """Only glances at QoS events, which are most of that list and do no more than log warnings."""

    _looked_at = _listed_at = -math.inf
    _bell: "_Bell"

    def can_execute(self, entity: Any) -> bool:
        """Whether to wait for this entity now."""
        if not super().can_execute(entity):
            return False
        is_event = isinstance(entity, Waitable) and not isinstance(entity, _ACTIONS)
        return not is_event or _is_glancing()

    def create_task(self, callback: Any, *args: Any, **kwargs: Any) -> Any:
        """As rclpy's, which it calls to execute a goal or to tell of an answer."""
        self.wake()
        return super().create_task(callback, *args, **kwargs)

    def wake(self) -> None:
        """Have the next look be a full one."""
        self._listed_at = -math.inf
        super().wake()

    def turn(self, poll: Poll) -> None:
        """One turn of a node's main loop. Callbacks get the time that `poll` leaves."""
        began, due = time.monotonic(), poll()
        if due is None:
            self._listed_at = -math.inf
            self.spin_once(timeout_sec=_LONGEST_WAIT)
            return
        if began - self._looked_at > _CALLBACKS_PERIOD:
            self._looked_at = began
            overdue = began - self._listed_at > _LONGEST_LISTING
            if overdue or _is_glancing() or self._bell.rings():
                self._listed_at = began
                self._run_ready_callbacks()
                self._bell = _Bell(self)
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


def _is_glancing() -> bool:
    return time.monotonic() % 1 < _GLANCE


def wake(node: Node) -> None:
    """Call this when a poll has set a future that a coroutine waits for."""
    if node.executor is not None:
        node.executor.wake()


class _Bell:
    """Tells cheaply whether any of the present entities of an executor's one node has work."""

    def __init__(self, executor: LeanExecutor) -> None:
        (node,) = executor.get_nodes()
        self._timers = list(node.timers)
        self._actions: list[Any] = [each for each in node.waitables if isinstance(each, _ACTIONS)]
        heard = [each for each in node.subscriptions if executor.can_execute(each)]
        kinds: dict[str, Iterable[Any]] = {
            "subscription": heard,
            "client": node.clients,
            "service": node.services,
        }
        self._handles = {kind: [each.handle for each in listed] for kind, listed in kinds.items()}
        subscriptions, clients, services = map(len, self._handles.values())
        size = NumberOfEntities(subscriptions, 0, 0, clients, services)
        for action in self._actions:
            size += action.get_num_entities()
        self._wait_set = _wait_set(node, size)

    def rings(self) -> bool:
        if any(timer.is_ready() for timer in self._timers):
            return True
        waiting = self._wait_set
        waiting.clear_entities()
        for kind, handles in self._handles.items():
            add = getattr(waiting, f"add_{kind}")
            for handle in handles:
                add(handle)
        for action in self._actions:
            action.add_to_wait_set(waiting)
        waiting.wait(0)
        return any(map(waiting.get_ready_entities, self._handles))


def _wait_set(node: Node, size: NumberOfEntities) -> Any:
    context: Any = node.context.handle
    return _rclpy.WaitSet(
        size.num_subscriptions,
        size.num_guard_conditions,
        size.num_timers,
        size.num_clients,
        size.num_services,
        size.num_events,
        context,
    )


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
        self._wait_set = _wait_set(node, NumberOfEntities(len(self._subscriptions)))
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

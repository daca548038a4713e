"""A cheaper way to spin a node that runs a 100 Hz control loop.

rclpy's executor rebuilds its wait set from all of a node's entities on every wake-up, which costs
more than the control itself (docs/speed.md has the measurement). So such a node keeps its own
time, polls its fast subscriptions once a cycle (`Inbox`), and runs the executor only when another
callback is ready (`LeanExecutor`). `EventsExecutor` is no alternative: Humble lacks it, and it
keeps a core busy while a coroutine waits.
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
"""Does what is due. Returns when to call it again, on `time.monotonic`, or None to spin as usual."""

_ACTIONS = ActionServer, ActionClient
_MAX_WAIT = 0.05  # s
_EVENT_WINDOW = 0.06  # s of each second in which QoS events are handled; above _MAX_WAIT
_CALLBACKS_PERIOD = 0.015  # s, so after every second control cycle
_MAX_SPIN_INTERVAL = 0.2  # s after which the executor runs even if nothing seems ready


class LeanExecutor(SingleThreadedExecutor):
    """Handles QoS events only once a second: they are most of the entities, and only log."""

    _checked_at = _spun_at = -math.inf
    _ready_check: "_ReadyCheck"

    def can_execute(self, entity: Any) -> bool:
        """Whether to wait for this entity now."""
        if not super().can_execute(entity):
            return False
        is_event = isinstance(entity, Waitable) and not isinstance(entity, _ACTIONS)
        return not is_event or _in_event_window()

    def create_task(self, callback: Any, *args: Any, **kwargs: Any) -> Any:
        """Schedule a task, as rclpy does to execute a goal or a future's callback, and wake."""
        self.wake()
        return super().create_task(callback, *args, **kwargs)

    def wake(self) -> None:
        """Make the next check for callbacks run the executor."""
        self._spun_at = -math.inf
        super().wake()

    def run_cycle(self, poll: Poll) -> None:
        """One cycle of a node's main loop. Callbacks get the time that `poll` leaves."""
        began, due = time.monotonic(), poll()
        if due is None:
            self._spun_at = -math.inf
            self.spin_once(timeout_sec=_MAX_WAIT)
            return
        if began - self._checked_at > _CALLBACKS_PERIOD:
            self._checked_at = began
            overdue = began - self._spun_at > _MAX_SPIN_INTERVAL
            if overdue or _in_event_window() or self._ready_check.any_ready():
                self._spun_at = began
                self._run_ready_callbacks()
                self._ready_check = _ReadyCheck(self)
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


def _in_event_window() -> bool:
    return time.monotonic() % 1 < _EVENT_WINDOW


def wake(node: Node) -> None:
    """Call this when a poll has set a future that a coroutine waits for."""
    if node.executor is not None:
        node.executor.wake()


class _ReadyCheck:
    """A reusable wait set that tells whether the executor's one node has a callback ready."""

    def __init__(self, executor: LeanExecutor) -> None:
        (node,) = executor.get_nodes()
        self._timers = list(node.timers)
        self._actions: list[Any] = [each for each in node.waitables if isinstance(each, _ACTIONS)]
        active = [each for each in node.subscriptions if executor.can_execute(each)]
        kinds: dict[str, Iterable[Any]] = {
            "subscription": active,
            "client": node.clients,
            "service": node.services,
        }
        self._handles = {kind: [each.handle for each in listed] for kind, listed in kinds.items()}
        subscriptions, clients, services = map(len, self._handles.values())
        size = NumberOfEntities(subscriptions, 0, 0, clients, services)
        for action in self._actions:
            size += action.get_num_entities()
        self._wait_set = _wait_set(node, size)

    def any_ready(self) -> bool:
        if any(timer.is_ready() for timer in self._timers):
            return True
        wait_set = self._wait_set
        wait_set.clear_entities()
        for kind, handles in self._handles.items():
            add = getattr(wait_set, f"add_{kind}")
            for handle in handles:
                add(handle)
        for action in self._actions:
            action.add_to_wait_set(wait_set)
        wait_set.wait(0)
        return any(map(wait_set.get_ready_entities, self._handles))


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
    """A callback group whose subscriptions are polled by `read`, and do not wake the executor.

    Attributes:
        immediate: while true, the executor delivers each message on arrival, as usual.
    """

    def __init__(self, node: Node, subscriptions: Iterable[Any] | None = None) -> None:
        """Take over `subscriptions`; by default, all of the node's that are in no other inbox."""
        super().__init__()
        self.immediate = False
        candidates = node.subscriptions if subscriptions is None else subscriptions
        self._subscriptions: list[Any] = [
            each for each in candidates if not isinstance(each.callback_group, Inbox)
        ]
        self._wait_set = _wait_set(node, NumberOfEntities(len(self._subscriptions)))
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
        """Run the callbacks of the queued messages, after wait_set up to `wait` seconds for one.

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

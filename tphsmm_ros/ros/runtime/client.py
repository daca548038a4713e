"""Calls our nodes from a plain script. Every wait has a deadline."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import rclpy
from rclpy.action import ActionClient
from rclpy.context import Context
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros import NAMESPACE
from tphsmm_ros.ros.runtime.spinning import LeanExecutor

Value = TypeVar("Value")
_CANCEL_SECONDS = 5.0
_LONGEST_SETTLING = 1.5  # s
_LAST_WORD_SECONDS = 2.0
"""A node's result may be read only after the news that it has left."""


class GoalHandle:
    """An action in progress. `feedback` holds the latest feedback, or None."""

    def __init__(self, client: "Client", action: ActionClient, name: str, request: Any) -> None:
        self.feedback: Any = None
        self._client, self._action, self._name = client, action, name
        sent: Any = action.send_goal_async(request, feedback_callback=self._hear)
        client.wait_for(sent.done, f"{name} to take the goal")
        self._handle = sent.result()
        if not self._handle.accepted:
            raise TaskError(f"{name} rejected the goal. Its node's log says why.")
        self._outcome = self._handle.get_result_async()

    @property
    def done(self) -> bool:
        """Its result has come."""
        return bool(self._outcome.done())

    def result(self, seconds: float, on_feedback: Callable[[Any], object] | None = None) -> Any:
        """Wait for the result. If the wait ends otherwise, by Ctrl-C too, the goal is cancelled."""
        seen = time.monotonic()

        def finished() -> bool:
            nonlocal seen
            if on_feedback and self.feedback is not None:
                on_feedback(self.feedback)
            if self._action.server_is_ready() or self._outcome.done():
                seen = time.monotonic()
            elif time.monotonic() - seen > _LAST_WORD_SECONDS:
                raise TaskError(f"The node behind {self._name} is gone. Start it again.")
            return bool(self._outcome.done())

        try:
            self._client.wait_for(finished, f"{self._name} to finish", seconds)
        except BaseException:
            self.cancel()
            with suppress(TaskError):
                self._client.wait_for(finished, "the cancellation", _CANCEL_SECONDS)
            raise
        return self._outcome.result().result

    def cancel(self) -> None:
        """Ask for the goal to be cancelled. `result` tells how it ended."""
        self._handle.cancel_goal_async()

    def _hear(self, message: Any) -> None:
        self.feedback = message.feedback


class Client:
    """A node in our namespace that spins only while it waits.

    Args:
        patience: the default deadline, s.
        check: called while waiting; it may raise to end the wait.
    """

    def __init__(self, context: Context, patience: float, check: Callable[[], object]) -> None:
        self.node = Node(f"client_{os.getpid()}", namespace=NAMESPACE, context=context)
        self.executor = LeanExecutor(context=context)
        self.executor.add_node(self.node)
        self._patience, self._check = patience, check
        self._services: dict[str, Any] = {}
        self._actions: dict[str, ActionClient] = {}

    def wait_for(
        self, condition: Callable[[], Value | None], what: str, seconds: float | None = None
    ) -> Value:
        """Spin until `condition` gives something true, and return that."""
        seconds = self._patience if seconds is None else seconds
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            self._check()
            if time.monotonic() > deadline:
                raise TaskError(f"Waited {seconds:g} s in vain for {what}.")
            self.executor.spin_once(timeout_sec=0.02)
        return value

    def spin(self, seconds: float) -> None:
        """Let callbacks run for a while."""
        end = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() >= end, "time to pass", math.inf)

    def listen(self, kind: Any, topic: str, qos: Any = 100) -> list[Any]:
        """A list to which each message on the topic is appended from now on."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def call(self, kind: Any, name: str, seconds: float | None = None, /, **request: Any) -> Any:
        """Call a service, and return its response."""
        new = name not in self._services
        if new:
            self._services[name] = self.node.create_client(kind, name)
        self._find(self._services[name].service_is_ready, name, settle=new)
        answer = self._services[name].call_async(kind.Request(**request))
        self.wait_for(answer.done, f"{name} to answer", seconds)
        return answer.result()

    def call_urgently(self, kind: Any, name: str) -> Any:
        """Call a service at once, and once more if its answer is lost. Repeats must be harmless."""
        service = self._services[name] = self.node.create_client(kind, name)
        self._find(service.service_is_ready, name, settle=False)
        answer = service.call_async(kind.Request())
        with suppress(TaskError):
            self.wait_for(answer.done, f"{name} to answer", _LONGEST_SETTLING)
        return answer.result() if answer.done() else self.call(kind, name)

    def send(self, kind: Any, name: str, /, **goal: Any) -> GoalHandle:
        """Start an action."""
        new = name not in self._actions
        if new:
            self._actions[name] = ActionClient(self.node, kind, name)
        self._find(self._actions[name].server_is_ready, name, settle=new)
        return GoalHandle(self, self._actions[name], name, kind.GoalHandle(**goal))

    def close(self) -> None:
        """Leave the graph."""
        for action in self._actions.values():
            action.destroy()
        self.executor.shutdown()
        self.node.destroy_node()

    def _find(self, is_ready: Callable[[], bool], name: str, settle: bool) -> None:
        began = time.monotonic()
        domain = os.environ.get("ROS_DOMAIN_ID") or 0
        self.wait_for(
            is_ready,
            f"{NAMESPACE}/{name} on ROS domain {domain}. Start the nodes with `tphsmm up` or a "
            "launch file, with the same ROS_DOMAIN_ID",
        )
        if settle:
            # DDS drops an answer if the server has not yet found us in turn, which takes longest
            # for one that has only just started.
            self.spin(min(0.1 + 2 * (time.monotonic() - began), _LONGEST_SETTLING))


@contextmanager
def connect(patience: float = 10.0, check: Callable[[], object] = lambda: None) -> Iterator[Client]:
    """Join the ROS graph that the environment names. Ctrl-C stays a KeyboardInterrupt."""
    context = Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    client = Client(context, patience, check)
    try:
        yield client
    finally:
        client.close()
        context.try_shutdown()

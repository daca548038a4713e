"""A blocking client for our nodes' services and actions. Every wait has a timeout."""

import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import rclpy
from rclpy.action import ActionClient
from rclpy.context import Context
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import SetBool, Trigger

from tphsmm_ros import action, srv  # type: ignore[attr-defined]
from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros import nodes_namespace
from tphsmm_ros.ros.runtime.spinning import LeanExecutor

INTERFACES: dict[str, Any] = {
    "start_recording": srv.StartRecording,
    "stop_recording": srv.StopRecording,
    "discard_recording": Trigger,
    "mark_frame": srv.MarkFrame,
    "learn": action.Learn,
    "load_model": srv.LoadModel,
    "execute": action.Execute,
    "stop": Trigger,
    "gripper": SetBool,
    "simulator/reset": srv.ResetScene,
    "simulator/teach": Trigger,
    "simulator/stop": Trigger,
    "simulator/judge": srv.JudgeScene,
    "simulator/inject": srv.InjectFault,
    "simulator/drag": srv.DragTo,
    "simulator/save_animation": Trigger,
}
"""The type of each of our services and actions, by its name in our namespace."""

Value = TypeVar("Value")
_CANCEL_TIMEOUT = 5.0  # s
_MAX_DISCOVERY_DELAY = 1.5  # s
_LATE_RESULT_TIMEOUT = 2.0  # s: a result may arrive after the news that its server has left


def succeeded(response: Any) -> Any:
    """Return a service's response or an action's result, or raise the failure that it reports."""
    if not response.success:
        raise TaskError(response.message)
    return response


class GoalHandle:
    """An action goal in progress. `feedback` holds the latest feedback, or None.

    Args:
        client: spins while the goal is awaited.
        server: the connection to the action's server.
        name: the action's name, for error messages.
        goal: the goal message, which is sent at once.
    """

    def __init__(self, client: "Client", server: ActionClient, name: str, goal: Any) -> None:
        self.feedback: Any = None
        self._client, self._server, self._name = client, server, name
        sent: Any = server.send_goal_async(goal, feedback_callback=self._on_feedback)
        try:
            client.wait_for(sent.done, f"{name} to accept the goal")
        except KeyboardInterrupt:
            # The goal is on its way, and would run with no one left to cancel it.
            with suppress(TaskError):
                client.wait_for(sent.done, "the goal", _CANCEL_TIMEOUT)
                if sent.result().accepted:
                    cancelled = sent.result().cancel_goal_async()
                    client.wait_for(cancelled.done, "the cancellation", _CANCEL_TIMEOUT)
            raise
        self._handle = sent.result()
        if not self._handle.accepted:
            raise TaskError(f"{name} rejected the goal. Its node's log says why.")
        self._result = self._handle.get_result_async()

    @property
    def done(self) -> bool:
        """Whether the result has arrived."""
        return bool(self._result.done())

    def result(self, seconds: float, on_feedback: Callable[[Any], object] | None = None) -> Any:
        """Wait for the result. A timeout, an error or Ctrl-C cancels the goal."""
        server_seen = time.monotonic()

        def finished() -> bool:
            nonlocal server_seen
            if on_feedback and self.feedback is not None:
                on_feedback(self.feedback)
            if self._server.server_is_ready() or self.done:
                server_seen = time.monotonic()
            elif time.monotonic() - server_seen > _LATE_RESULT_TIMEOUT:
                raise TaskError(f"The node behind {self._name} is gone. Start it again.")
            return self.done

        try:
            self._client.wait_for(finished, f"{self._name} to finish", seconds)
        except BaseException:
            self.cancel()
            with suppress(TaskError):
                self._client.wait_for(finished, "the cancellation", _CANCEL_TIMEOUT)
            raise
        return self._result.result().result

    def cancel(self) -> None:
        """Ask for the goal to be cancelled. `result` tells how it ended."""
        self._handle.cancel_goal_async()

    def _on_feedback(self, message: Any) -> None:
        self.feedback = message.feedback


class Client:
    """A node in our namespace that spins only while it waits.

    Args:
        context: the rclpy context to join.
        timeout: the default timeout of each wait, s.
        check: called while waiting; it may raise to end the wait.
    """

    def __init__(self, context: Context, timeout: float, check: Callable[[], object]) -> None:
        self.node = Node(f"client_{os.getpid()}", namespace=nodes_namespace(), context=context)
        self.executor = LeanExecutor(context=context)
        self.executor.add_node(self.node)
        self._timeout, self._check = timeout, check
        self._services: dict[str, Any] = {}
        self._actions: dict[str, ActionClient] = {}
        self._signals: list[int] = []

    def wait_for(
        self, condition: Callable[[], Value | None], what: str, seconds: float | None = None
    ) -> Value:
        """Spin until `condition` returns something true, and return that.

        Args:
            condition: evaluated between callbacks.
            what: names the thing awaited, in the `TaskError` that a timeout raises.
            seconds: the timeout, s; None for the client's.
        """
        seconds = self._timeout if seconds is None else seconds
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            self._check()
            self._raise_interrupt()
            if time.monotonic() > deadline:
                raise TaskError(f"Waited {seconds:g} s in vain for {what}.")
            try:
                self.executor.spin_once(timeout_sec=0.02)
            except Exception as error:  # its kind depends on when the context ended
                if isinstance(error.__cause__, KeyboardInterrupt):  # rclpy's C++ code wraps it
                    raise error.__cause__ from None
                if self.node.context.ok():
                    raise
                raise TaskError(f"ROS was shut down during the wait for {what}.") from None
        return value

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Raise `KeyboardInterrupt` only between callbacks. It is for a program's main thread.

        One that is raised inside rclpy can lose a message, or leave an action unserved for good.
        """
        numbers = [
            number
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
            if signal.getsignal(number) is signal.default_int_handler
        ]
        for number in numbers:
            signal.signal(number, lambda received, _: self._signals.append(received))
        try:
            yield
        finally:
            for number in numbers:
                signal.signal(number, signal.default_int_handler)
        self._raise_interrupt()

    def spin(self, seconds: float) -> None:
        """Run callbacks for that long."""
        end = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() >= end, "time to pass", math.inf)

    def listen(self, kind: Any, topic: str, qos: Any = 100) -> list[Any]:
        """Subscribe, and return the list to which each message is appended from now on.

        Args:
            kind: the message class.
            topic: the topic's name.
            qos: a QoS profile, or a queue depth.
        """
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def request(self, name: str, seconds: float | None = None, /, **fields: Any) -> Any:
        """`call` one of our services by its name alone, and raise `TaskError` if it fails."""
        return succeeded(self.call(INTERFACES[name], name, seconds, **fields))

    def call(self, kind: Any, name: str, seconds: float | None = None, /, **fields: Any) -> Any:
        """Call any service, and return its response, whatever that says.

        Args:
            kind: the service class.
            name: the service's name.
            seconds: the timeout for the response, s; None for the client's.
            **fields: the fields of the request.
        """
        if new := name not in self._services:
            self._services[name] = self.node.create_client(kind, name)
        self._discover(self._services[name].service_is_ready, name, wait_for_match=new)
        response = self._services[name].call_async(kind.Request(**fields))
        self.wait_for(response.done, f"{name} to answer", seconds)
        return response.result()

    def call_urgently(self, kind: Any, name: str) -> Any:
        """Call an idempotent service at once, and once more if its response is lost."""
        service = self._services[name] = self.node.create_client(kind, name)
        self._discover(service.service_is_ready, name, wait_for_match=False)
        response = service.call_async(kind.Request())
        with suppress(TaskError):
            self.wait_for(response.done, f"{name} to answer", _MAX_DISCOVERY_DELAY)
        return response.result() if response.done() else self.call(kind, name)

    def send(self, kind: Any, name: str, /, **goal: Any) -> GoalHandle:
        """Send a goal with these fields to the action `name`, of class `kind`."""
        if new := name not in self._actions:
            self._actions[name] = ActionClient(self.node, kind, name)
        self._discover(self._actions[name].server_is_ready, name, wait_for_match=new)
        return GoalHandle(self, self._actions[name], name, kind.Goal(**goal))

    def close(self) -> None:
        """Leave the ROS graph."""
        for server in self._actions.values():
            server.destroy()
        self.executor.shutdown()
        self.node.destroy_node()

    def _raise_interrupt(self) -> None:
        if self._signals:
            self._signals.clear()
            raise KeyboardInterrupt

    def _discover(self, is_ready: Callable[[], bool], name: str, wait_for_match: bool) -> None:
        began = time.monotonic()
        domain = os.environ.get("ROS_DOMAIN_ID") or 0
        self.wait_for(
            is_ready,
            f"{self.node.get_namespace()}/{name} on ROS domain {domain}. Start the nodes with "
            "`tphsmm up` or a launch file, with the same ROS_DOMAIN_ID",
        )
        if wait_for_match:
            # DDS drops a response if the server has not yet discovered us in turn, which takes
            # longest for a server that has only just started.
            self.spin(min(0.1 + 2 * (time.monotonic() - began), _MAX_DISCOVERY_DELAY))


@contextmanager
def connect(timeout: float = 10.0, check: Callable[[], object] = lambda: None) -> Iterator[Client]:
    """Join the ROS graph that the environment names. Ctrl-C stays a KeyboardInterrupt."""
    context = Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    client = Client(context, timeout, check)
    try:
        yield client
    finally:
        client.close()
        context.try_shutdown()

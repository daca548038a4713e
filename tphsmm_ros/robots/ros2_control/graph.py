"""The robot's place in the ROS graph, and calls to its controller manager."""

import os
import time
from collections.abc import Callable
from typing import Any

from controller_manager_msgs.srv import ListControllers, SwitchController
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.driver import robot_topic
from tphsmm_ros.robots.ros2_control.reports import ACTIVE

_ANSWER_TIMEOUT = 2.0  # s


class PolledService:
    """Asks a service the same question whenever `poll` is called, without waiting.

    Args:
        client: the service's client.
        request: the question.
        on_answer: called with each response, and with None while the service is absent.
    """

    def __init__(self, client: Any, request: Any, on_answer: Callable[[Any], object]) -> None:
        self._client, self._request, self._on_answer = client, request, on_answer
        self._pending: Any = None
        self._asked_at = 0.0

    def poll(self) -> None:
        """Ask again, unless the last answer may still come."""
        if not self._client.service_is_ready():
            self._on_answer(None)
            return
        if self._pending is not None and not self._pending.done():
            if time.monotonic() - self._asked_at < _ANSWER_TIMEOUT / 4:
                return
            self._client.remove_pending_request(self._pending)
        self._pending, self._asked_at = self._client.call_async(self._request), time.monotonic()
        self._pending.add_done_callback(lambda future: self._on_answer(future.result()))


class ControllerSwitch:
    """Switches controllers and waits for the outcome, on a node of its own.

    That lets it be called from a callback of `owner`, and while `owner` shuts down.
    """

    def __init__(self, owner: Node, manager: str) -> None:
        node = Node(
            f"_switch_{os.getpid()}",
            namespace=owner.get_namespace(),
            context=owner.context,
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._executor = SingleThreadedExecutor(context=owner.context)
        self._executor.add_node(node)
        manager = robot_topic(owner, manager)
        self._switch: Any = node.create_client(SwitchController, f"{manager}/switch_controller")
        self._list: Any = node.create_client(ListControllers, f"{manager}/list_controllers")

    def __call__(self, activate: str, deactivate: str) -> None:
        """Raises `TaskError` unless `activate` is active afterwards."""
        # A strict switch would fail whenever one of the two is already as wanted.
        request = SwitchController.Request(
            activate_controllers=[activate],
            deactivate_controllers=[deactivate],
            strictness=SwitchController.Request.BEST_EFFORT,
        )
        request.timeout.sec = 1
        if activate not in self._states():
            raise TaskError(f"'{activate}' is not loaded.")
        self._call(self._switch, request)
        if self._states().get(activate) != ACTIVE:
            raise TaskError(f"'{activate}' did not start. The controller manager's log says why.")

    def _states(self) -> dict[str, str]:
        listed = self._call(self._list, ListControllers.Request())
        return {each.name: each.state for each in listed.controller}

    def _call(self, client: Any, request: Any) -> Any:
        if client.wait_for_service(_ANSWER_TIMEOUT / 2):
            future = client.call_async(request)
            self._executor.spin_until_future_complete(future, _ANSWER_TIMEOUT)
            if future.done():
                return future.result()
        raise TaskError(f"{client.srv_name} does not answer.")

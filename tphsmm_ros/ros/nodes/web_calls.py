"""The page's calls to the other nodes."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros.runtime.client import INTERFACES, Client
from tphsmm_ros.ros.runtime.poses import pose_message

_TIMEOUT = 15.0  # s in which to find a node
_ANSWER_SECONDS = 180.0  # the scripted teacher answers only at its end
_GOAL_SECONDS = 3600.0
_POSTED = ("stop", "simulator/stop", "simulator/drag", "simulator/inject")


class RosCalls:
    """The session's `Nodes`. Jobs wait on a client of their own, so that `node` spins on."""

    def __init__(self, node: Node) -> None:
        self._client = Client(node.context, _TIMEOUT, lambda: None)
        self._posted: dict[str, Any] = {
            name: node.create_client(INTERFACES[name], name) for name in _POSTED
        }

    def call(self, name: str, /, **request: Any) -> Any:
        return self._client.call(INTERFACES[name], name, _ANSWER_SECONDS, **request)

    def post(self, name: str, /, **request: Any) -> None:
        service = self._posted[name]
        if not service.service_is_ready():
            raise TaskError(f"No node offers '{name}', so nothing was done. Check the terminal.")
        if "pose" in request:
            request["pose"] = pose_message(request["pose"])
        service.call_async(service.srv_type.Request(**request))

    def act(self, name: str, keep_going: Callable[[Any], bool], /, **goal: Any) -> Any:
        sent = self._client.send(INTERFACES[name], name, **goal)
        cancelled = False

        def watch(feedback: Any) -> None:
            nonlocal cancelled
            if not keep_going(feedback) and not cancelled:
                cancelled = True
                sent.cancel()

        watch(None)
        return sent.result(_GOAL_SECONDS, watch)

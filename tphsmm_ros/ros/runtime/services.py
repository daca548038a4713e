"""Service servers whose responses start with `success` and `message`."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from tphsmm_ros.errors import TphsmmError
from tphsmm_ros.ros.runtime.spinning import when

_READY_TIMEOUT = 4.0  # s


def offer(
    node: Node,
    kind: Any,
    name: str,
    serve: Callable[[Any], dict[str, Any]],
    ready: Callable[[], bool] = lambda: True,
) -> None:
    """Offer a service. A `TphsmmError` from `serve` becomes an unsuccessful response.

    Args:
        node: the serving node.
        kind: the service class.
        name: the service's name.
        serve: takes the request, and returns the response's fields other than `success`.
        ready: a request waits a few seconds for this, because a client may discover the node
            before the node has discovered the topics that it needs.
    """

    async def respond(request: Any, _response: Any) -> Any:
        if not ready():
            deadline = time.monotonic() + _READY_TIMEOUT
            await when(node, lambda: ready() or time.monotonic() > deadline)
        try:
            response = kind.Response(success=True, **serve(request))
        except TphsmmError as error:
            node.get_logger().warning(str(error))
            return kind.Response(success=False, message=str(error))
        node.get_logger().info(response.message)
        return response

    # A group of its own lets the node's other callbacks run during the wait.
    node.create_service(kind, name, respond, callback_group=ReentrantCallbackGroup())

"""Service servers whose responses start with `success` and `message`."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future

from tphsmm_ros.errors import TphsmmError

_READY_TIMEOUT = 4.0  # s
_POLL_PERIOD = 0.05  # s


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
            await _wait_for(node, ready)
        try:
            response = kind.Response(success=True, **serve(request))
        except TphsmmError as error:
            node.get_logger().warning(str(error))
            return kind.Response(success=False, message=str(error))
        node.get_logger().info(response.message)
        return response

    # A group of its own lets the node's other callbacks run during the wait.
    node.create_service(kind, name, respond, callback_group=ReentrantCallbackGroup())


async def _wait_for(node: Node, ready: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _READY_TIMEOUT
    finished: Any = Future(executor=node.executor)

    def poll() -> None:
        if not finished.done() and (ready() or time.monotonic() > deadline):
            finished.set_result(True)

    timer = node.create_timer(_POLL_PERIOD, poll, clock=Clock(clock_type=ClockType.STEADY_TIME))
    await finished
    node.destroy_timer(timer)

"""Services whose answers begin with `success` and `message`."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from tphsmm_ros.errors import TphsmmError


def offer(node: Node, kind: Any, name: str, serve: Callable[[Any], dict[str, Any]]) -> None:
    """`serve` takes the request and gives the answer's other fields. Its errors become answers."""

    def answer(request: Any, _response: Any) -> Any:
        try:
            response = kind.Response(success=True, **serve(request))
        except TphsmmError as error:
            node.get_logger().warning(str(error))
            return kind.Response(success=False, message=str(error))
        node.get_logger().info(response.message)
        return response

    node.create_service(kind, name, answer)

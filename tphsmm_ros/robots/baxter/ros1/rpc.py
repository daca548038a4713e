"""ROS 1's remote calls over the standard library's XML-RPC, bounded in size and time."""

import http.client
import socket
import xmlrpc.client
from collections.abc import Callable, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any

from tphsmm_ros.robots.baxter.ros1.tcpros import TIMEOUT_SECONDS, BridgeError, deadline

MAX_DOCUMENT_BYTES = 1 << 18

Address = tuple[str, int]


def parse(document: bytes) -> tuple[tuple[Any, ...], str | None]:
    """The values and method name in an XML-RPC document."""
    if len(document) > MAX_DOCUMENT_BYTES:
        raise BridgeError(f"an XML-RPC document is over {MAX_DOCUMENT_BYTES} bytes")
    text = document.decode(errors="replace")
    if "<!DOCTYPE" in text:  # its entities could expand without bound
        raise BridgeError("an XML-RPC document declares a document type")
    try:
        return xmlrpc.client.loads(text)
    except Exception as error:  # the unmarshaller lets many kinds through
        raise BridgeError(f"an XML-RPC document is unusable: {str(error)[:200]}") from error


def call(address: Address, method: str, *arguments: Any) -> Any:
    """Call `method` on the ROS 1 master or node at `address`, and return its value.

    Raises BridgeError for a refusal or a malformed answer, and OSError if nothing answers.
    """
    connection = http.client.HTTPConnection(*address, timeout=TIMEOUT_SECONDS)
    try:
        connection.connect()
        with deadline(connection.sock):
            request = xmlrpc.client.dumps(arguments, method).encode()
            connection.request("POST", "/", request, {"Content-Type": "text/xml"})
            with connection.getresponse() as response:
                if response.chunked:  # a chunk's own length would override the limit
                    raise BridgeError(f"{method} got a chunked answer")
                document = response.read(MAX_DOCUMENT_BYTES + 1)
    # Bytes that arrive after the deadline has hung up reset the connection.
    except (http.client.HTTPException, ValueError, ConnectionResetError) as error:
        raise BridgeError(f"{method} got no usable HTTP answer") from error
    finally:
        connection.close()
    match parse(document)[0]:
        case [[1, _, value]]:
            return value
        case [[_, str(reason), _]]:
            raise BridgeError(f"{method} was refused: {reason[:200]}")
    raise BridgeError(f"{method} got an answer that is not ROS 1's")


def answer(connection: socket.socket, methods: Mapping[str, Callable[..., object]]) -> None:
    """Serve one call. A method gets the arguments after the caller's name."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            length = self.headers.get("Content-Length", "")
            if not (length.isdecimal() and len(length) < 10 and int(length) <= MAX_DOCUMENT_BYTES):
                self.send_error(413)
                return
            outcome = _dispatch(self.rfile.read(int(length)), methods)
            body = xmlrpc.client.dumps((outcome,), methodresponse=True).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/xml")
            # Spelled as the C++ nodes' parser expects.
            self.send_header("Content-length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Keep standard error quiet."""

    with connection, deadline(connection):
        Handler(connection, connection.getpeername(), None)  # type: ignore[arg-type]


def _dispatch(document: bytes, methods: Mapping[str, Callable[..., object]]) -> list[object]:
    try:
        arguments, name = parse(document)
        if name is None or name not in methods:
            raise BridgeError("no such method")
        return [1, "", methods[name](*arguments[1:])]
    except (BridgeError, TypeError) as error:
        return [-1, str(error), 0]

"""A topic that the robot subscribes to. Messages are never queued for later."""

import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress

from tphsmm_ros.robots.baxter.ros1.messages import Codec
from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError, encode_header, frame
from tphsmm_ros.robots.baxter.topics import Topic

_MAX_SUBSCRIBERS = 16
_SEND_BUFFER_BYTES = 8192
_ACK_TIMEOUT_MS = 300


class Publication:
    """Sends to every subscriber without blocking, and disconnects one that falls behind."""

    def __init__(self, topic: Topic, node_name: str) -> None:
        self.topic = topic
        self.codec = Codec(topic.type)
        self._node_name = node_name
        self._lock = threading.Lock()
        self._connections: list[socket.socket] = []
        self._latched = b""
        self._stalled = False
        self._closed = False

    @property
    def subscribers(self) -> int:
        """How many are connected."""
        return len(self._connections)

    def attach(self, connection: socket.socket, header: dict[str, str]) -> None:
        """Answer a subscriber's header and keep its connection, or raise BridgeError."""
        if header.get("md5sum") not in (self.codec.md5, "*"):
            raise BridgeError(f"the robot expects another definition of {self.codec.ros1_type}")
        reply = self.codec.header(self._node_name, self.topic.name)
        reply["latching"] = str(int(self.topic.latched))
        _forbid_queueing(connection)
        with self._lock:
            if self._closed or len(self._connections) >= _MAX_SUBSCRIBERS:
                raise BridgeError("no more subscribers are taken")
            connection.sendall(encode_header(reply) + self._latched)
            self._connections.append(connection)

    def publish(self, payload: bytes) -> bool:
        """Send a ROS 1 message. True if some subscriber's connection took it."""
        data = frame(payload)
        with self._lock:
            if self.topic.latched:
                self._latched = data
            self._on_each(lambda connection: connection.sendall(data))
            return bool(self._connections)

    def has_stalled(self) -> bool:
        """Whether a subscriber was dropped for falling behind. It may not know that it was."""
        with self._lock:
            self._on_each(_probe)
            return self._stalled

    def close(self) -> None:
        """End every connection."""
        with self._lock:
            self._closed = True
            while self._connections:
                self._connections.pop().close()

    def _on_each(self, operation: Callable[[socket.socket], None]) -> None:
        for connection in list(self._connections):
            try:
                operation(connection)
            except OSError as error:
                self._stalled |= not isinstance(error, ConnectionError)  # or it left by itself
                self._connections.remove(connection)
                connection.close()


def _forbid_queueing(connection: socket.socket) -> None:
    """Left alone, the kernel would keep commands through an outage and deliver them after it."""
    connection.setblocking(False)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _ACK_TIMEOUT_MS)


def _probe(connection: socket.socket) -> None:
    with suppress(BlockingIOError):
        if not connection.recv(1024):
            raise ConnectionAbortedError

"""A topic that the robot subscribes to. A message is sent at once or never."""

import socket
import struct
import threading

from tphsmm_ros.baxter.ros1.messages import Codec
from tphsmm_ros.baxter.ros1.tcpros import LinkError, encode_header, frame
from tphsmm_ros.baxter.topics import Topic

_MAX_SUBSCRIBERS = 16
_SEND_BUFFER_BYTES = 8192
_UNACKNOWLEDGED_MILLISECONDS = 300


class Publication:
    """Sends to every subscriber without waiting, and drops one that falls behind."""

    def __init__(self, topic: Topic, node_name: str) -> None:
        self.topic = topic
        self.codec = Codec(topic.type)
        self._node_name = node_name
        self._lock = threading.Lock()
        self._connections: list[socket.socket] = []
        self._latched = b""
        self._lost_one = False
        self._closed = False

    @property
    def subscribers(self) -> int:
        """How many are connected."""
        return len(self._connections)

    def attach(self, connection: socket.socket, header: dict[str, str]) -> None:
        """Answer a subscriber's header and keep its connection, or raise LinkError."""
        if header.get("md5sum") not in (self.codec.md5, "*"):
            raise LinkError(f"the robot expects another definition of {self.codec.ros1_type}")
        reply = self.codec.header(self._node_name, self.topic.name) | {
            "latching": str(int(self.topic.latched))
        }
        _forbid_queueing(connection)
        with self._lock:
            if self._closed or len(self._connections) >= _MAX_SUBSCRIBERS:
                raise LinkError("no more subscribers are taken")
            connection.sendall(encode_header(reply) + self._latched)
            self._connections.append(connection)

    def publish(self, payload: bytes) -> bool:
        """Send a ROS 1 message. True if some subscriber's connection took it."""
        data = frame(payload)
        with self._lock:
            if self.topic.latched:
                self._latched = data
            for connection in list(self._connections):
                try:
                    connection.sendall(data)
                except OSError:
                    self._drop(connection)
            return bool(self._connections)

    def lost_subscriber(self) -> bool:
        """Whether a connection has ended since the last call."""
        with self._lock:
            for connection in list(self._connections):
                if not _is_open(connection):
                    self._drop(connection)
            lost, self._lost_one = self._lost_one, False
            return lost

    def close(self) -> None:
        """End every connection."""
        with self._lock:
            self._closed = True
            for connection in list(self._connections):
                self._drop(connection)

    def _drop(self, connection: socket.socket) -> None:
        self._connections.remove(connection)
        self._lost_one = True
        connection.close()


def _forbid_queueing(connection: socket.socket) -> None:
    """Left alone, the kernel would keep commands through an outage and deliver them after it."""
    connection.setblocking(False)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        connection.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MILLISECONDS
        )


def _is_open(connection: socket.socket) -> bool:
    try:
        return bool(connection.recv(1024))
    except BlockingIOError:
        return True
    except OSError:
        return False

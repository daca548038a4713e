"""A topic that the robot publishes, read from every one of its publishers."""

import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO

from tphsmm_ros.robots.baxter.ros1 import rpc, tcpros
from tphsmm_ros.robots.baxter.ros1.messages import Codec
from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError
from tphsmm_ros.robots.baxter.topics import Topic

_MAX_PUBLISHERS = 32
_RETRY_SECONDS = 1.0


@dataclass(eq=False)
class Subscription:
    """Keeps one connection, and one thread, for each publisher that the master names.

    Args:
        topic: what to read.
        node_name: our name on the graph.
        locate: gives the address behind a node's URI.
        deliver: called, from those threads, with each message and whether its publisher latches.
    """

    topic: Topic
    node_name: str
    locate: Callable[[str], rpc.Address]
    deliver: Callable[[Any, bool], None]

    def __post_init__(self) -> None:
        self.codec = Codec(self.topic.type)
        self._lock = threading.Lock()
        self._readers: dict[str, _Reader] = {}
        self._updated = False
        self._closed = False

    @property
    def publishers(self) -> int:
        """How many are connected."""
        with self._lock:
            return sum(reader.connected for reader in self._readers.values())

    @property
    def problem(self) -> str:
        """Why some publisher is not being read; empty if all are."""
        with self._lock:
            return next((reader.problem for reader in self._readers.values() if reader.problem), "")

    def update(self, uris: object, initial: bool = False) -> None:
        """Follow exactly these publishers. An `initial` list is ignored after a later update."""
        if not isinstance(uris, list) or not all(isinstance(uri, str) for uri in uris):
            raise BridgeError("a list of publishers is malformed")
        wanted = set(uris[-_MAX_PUBLISHERS:])
        with self._lock:
            if self._closed or (initial and self._updated):
                return
            self._updated = True
            for uri in self._readers.keys() - wanted:
                self._readers.pop(uri).close()
            for uri in wanted - self._readers.keys():
                self._readers[uri] = _Reader(self, uri)

    def close(self) -> None:
        """End every connection."""
        with self._lock:
            self._closed = True
            while self._readers:
                self._readers.popitem()[1].close()


class _Reader:
    def __init__(self, owner: Subscription, uri: str) -> None:
        self.connected = False
        self.problem = ""
        self._owner = owner
        self._uri = uri
        self._connection: socket.socket | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        if self._connection is not None:
            tcpros.hang_up(self._connection)

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                with self._connect() as connection, connection.makefile("rb") as stream:
                    self._connection = connection
                    self._read(stream, self._handshake(connection, stream))
            except (BridgeError, OSError) as error:
                self.problem = f"{self._owner.topic.name} from {self._uri[:100]}: {error}"
            self.connected = False
            self._closed.wait(_RETRY_SECONDS)

    def _connect(self) -> socket.socket:
        owner = self._owner
        address = owner.locate(self._uri)
        match rpc.call(address, "requestTopic", owner.node_name, owner.topic.name, [["TCPROS"]]):
            case ["TCPROS", _, int(port)] if 0 < port < 65536:
                return socket.create_connection((address[0], port), tcpros.TIMEOUT_SECONDS)
        raise BridgeError("it does not offer TCPROS")

    def _handshake(self, connection: socket.socket, stream: BinaryIO) -> bool:
        owner = self._owner
        request = owner.codec.header(owner.node_name, owner.topic.name) | {"tcp_nodelay": "1"}
        with tcpros.deadline(connection):
            connection.sendall(tcpros.encode_header(request))
            header = tcpros.read_header(stream)
        if "error" in header:
            raise BridgeError(f"it refused: {header['error'][:300]}")
        if header.get("md5sum") not in (owner.codec.md5, "*"):
            raise BridgeError(f"it has another definition of {owner.codec.ros1_type}")
        connection.settimeout(None)  # a latched topic may stay silent for ever
        return header.get("latching") == "1"

    def _read(self, stream: BinaryIO, latching: bool) -> None:
        self.connected, self.problem = True, ""
        while not self._closed.is_set():
            message = self._owner.codec.decode(tcpros.read_frame(stream, tcpros.MAX_MESSAGE_BYTES))
            if not self._closed.is_set():
                self._owner.deliver(message, latching)

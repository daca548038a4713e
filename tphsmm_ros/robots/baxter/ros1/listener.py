"""A listening socket that accepts connections from one address only."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from tphsmm_ros.robots.baxter.ros1.tcpros import BridgeError, hang_up

_MAX_AT_ONCE = 64
_POLL_SECONDS = 0.2


class Listener:
    """Listens on a free port of `address`, and hands each connection from `peer` to `serve`.

    Args:
        address: the local IPv4 address to listen on.
        peer: the only IPv4 address that may connect.
        serve: runs in a thread of its own, and owns the connection.

    Attributes:
        port: where it listens.
        rejected: the last other address that tried to connect.
    """

    def __init__(self, address: str, peer: str, serve: Callable[[socket.socket], None]) -> None:
        self._peer = peer
        self._serve = serve
        self._socket = socket.create_server((address, 0))
        self._socket.settimeout(_POLL_SECONDS)
        self._slots = threading.Semaphore(_MAX_AT_ONCE)
        self._closed = threading.Event()
        self.port: int = self._socket.getsockname()[1]
        self.rejected = ""
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        """Stop listening."""
        self._closed.set()
        hang_up(self._socket)

    def _accept(self) -> None:
        with self._socket:
            while not self._closed.is_set():
                try:
                    connection, (host, _) = self._socket.accept()
                except TimeoutError:
                    continue
                except OSError:
                    self._closed.wait(_POLL_SECONDS)
                    continue
                if host != self._peer:
                    self.rejected = host
                elif self._slots.acquire(blocking=False):
                    threading.Thread(target=self._handle, args=(connection,), daemon=True).start()
                    continue
                connection.close()

    def _handle(self, connection: socket.socket) -> None:
        try:
            self._serve(connection)
        except (BridgeError, OSError):
            with suppress(OSError):
                connection.close()
        finally:
            self._slots.release()

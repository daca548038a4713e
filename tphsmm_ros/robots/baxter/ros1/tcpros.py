"""TCPROS framing: length-prefixed messages, after an exchange of `key=value` headers."""

import socket
import struct
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import BinaryIO

from tphsmm_ros.errors import TaskError

MAX_HEADER_BYTES = 1 << 16
MAX_MESSAGE_BYTES = 1 << 20
TIMEOUT_SECONDS = 3.0
"""The longest that a connection, a handshake or a remote call may take."""

_LENGTH = struct.Struct("<I")


class BridgeError(TaskError):
    """The other end broke the protocol, refused, or went away."""


def frame(payload: bytes) -> bytes:
    """The payload, prefixed with its length."""
    return _LENGTH.pack(len(payload)) + payload


def read_frame(stream: BinaryIO, limit: int) -> bytes:
    """The next payload. One that claims more than `limit` bytes is refused unread."""
    (length,) = _LENGTH.unpack(_read(stream, _LENGTH.size))
    if length > limit:
        raise BridgeError(f"a block claims {length} bytes, and the limit is {limit}")
    return _read(stream, length)


def encode_header(fields: Mapping[str, str]) -> bytes:
    """A connection header, ready to send."""
    return frame(b"".join(frame(f"{key}={value}".encode()) for key, value in fields.items()))


def read_header(stream: BinaryIO) -> dict[str, str]:
    """The fields of a connection header."""
    block = read_frame(stream, MAX_HEADER_BYTES)
    fields = {}
    end = 0
    while end < len(block):
        start = end + _LENGTH.size
        end = start + int.from_bytes(block[end:start], "little")
        key, equals, value = block[start:end].decode(errors="replace").partition("=")
        if end > len(block) or not equals:
            raise BridgeError("a connection header is malformed")
        fields[key] = value
    return fields


def hang_up(connection: socket.socket) -> None:
    """End a connection, waking any thread that waits on it."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def deadline(connection: socket.socket) -> Iterator[None]:
    """Hang up unless the block ends in time. A socket's timeout restarts with every byte."""
    timer = threading.Timer(TIMEOUT_SECONDS, hang_up, (connection,))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _read(stream: BinaryIO, count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise BridgeError("the connection closed")
    return data

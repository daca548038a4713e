"""Reads the tip pose and TF messages straight from their serialized (CDR) bytes.

This is several times faster than building rclpy's message objects (see docs/speed.md). Plain
XCDR1 and XCDR2 are read, in either byte order (OMG DDS-XTypes 1.3). Any other message reads as
empty, and a warning is logged once.
"""

import logging
import struct
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

Content = TypeVar("Content")

_HEADER_BYTES = 4  # the encapsulation header; alignment counts from its end
_XCDR1, _XCDR2 = (0, 1), (6, 7)  # encapsulation identifiers: big-endian, little-endian


class StampedTransform(NamedTuple):
    """A TransformStamped: the stamp in seconds, and the child's pose (7,) in its parent."""

    stamp: float
    parent: str
    child: str
    pose: tuple[float, ...]


def tip(data: bytes) -> tuple[float, ...]:
    """Read the pose (7,) of a message that starts with a header and a pose, like PoseStamped."""
    return _read(data, "tip pose", _CdrReader.stamped_pose) or ()


def transforms(data: bytes) -> list[StampedTransform]:
    """Read a tf2_msgs/TFMessage."""
    return _read(data, "TF", _CdrReader.transforms) or []


def _read(data: bytes, kind: str, parse: Callable[["_CdrReader"], Content]) -> Content | None:
    encapsulation = int.from_bytes(data[:2], "big")
    if encapsulation not in _XCDR1 + _XCDR2:
        _warn_once(kind, "are in neither plain XCDR1 nor plain XCDR2")
        return None
    try:
        return parse(_CdrReader(data, encapsulation))
    except struct.error:
        _warn_once(kind, "are malformed")
        return None


@cache
def _warn_once(kind: str, cause: str) -> None:
    remedy = "Run their publisher with this node's RMW_IMPLEMENTATION."
    logging.getLogger(__name__).warning("Ignoring %s messages that %s. %s", kind, cause, remedy)


class _CdrReader:
    """A cursor in a serialized message. Reading past the end raises `struct.error`."""

    def __init__(self, data: bytes, encapsulation: int) -> None:
        self._data, self._offset = data, _HEADER_BYTES
        self._order = "<" if encapsulation & 1 else ">"
        self._is_xcdr2 = encapsulation in _XCDR2

    def stamped_pose(self) -> tuple[float, ...]:
        self._header()
        return self._pose()

    def transforms(self) -> list[StampedTransform]:
        if self._is_xcdr2:
            self._int()  # DHEADER: the size in bytes of a sequence of structures
        return [
            StampedTransform(*self._header(), self._string(), self._pose())
            for _ in range(self._int())
        ]

    def _int(self) -> int:
        self._offset = end = (self._offset + 7) & ~3
        value: int = struct.unpack_from(self._order + "i", self._data, end - 4)[0]
        return value

    def _string(self) -> str:
        size = max(self._int(), 0)
        self._offset += size
        return self._data[self._offset - size : self._offset - 1].decode(errors="replace")

    def _header(self) -> tuple[float, str]:
        return self._int() + self._int() * 1e-9, self._string()

    def _pose(self) -> tuple[float, ...]:
        first = self._offset + (_HEADER_BYTES - self._offset) % (4 if self._is_xcdr2 else 8)
        self._offset = first + 7 * 8
        return struct.unpack_from(self._order + "7d", self._data, first)

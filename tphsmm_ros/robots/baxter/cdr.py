"""Reads the messages that come 100 times a second straight from their ROS 2 bytes.

Building one as rclpy's objects takes several times as long. What is malformed is left out.
"""

import struct
from contextlib import suppress
from typing import NamedTuple

_START = 4  # bytes that name the encoding; alignment counts from after them


class Joints(NamedTuple):
    """What is used of a JointState."""

    name: list[str]
    position: tuple[float, ...]


class Transform(NamedTuple):
    """A TransformStamped: the stamp in seconds, and the child's pose (7,) in its parent."""

    stamp: float
    parent: str
    child: str
    pose: tuple[float, ...]


def joints(data: bytes) -> Joints:
    """From a JointState."""
    with suppress(struct.error):
        reader = _Reader(data)
        reader.header()
        names = [reader.text() for _ in range(reader.count())]
        return Joints(names, reader.numbers(reader.count()))
    return Joints([], ())


def tip(data: bytes) -> tuple[float, ...]:
    """The pose (7,) in an EndpointState."""
    with suppress(struct.error):
        reader = _Reader(data)
        reader.header()
        return reader.numbers(7)
    return ()


def transforms(data: bytes) -> list[Transform]:
    """From a TFMessage."""
    with suppress(struct.error):
        reader = _Reader(data)
        return [
            Transform(*reader.header(), reader.text(), reader.numbers(7))
            for _ in range(reader.count())
        ]
    return []


class _Reader:
    """Goes through plain CDR, of either byte order and version."""

    def __init__(self, data: bytes) -> None:
        (encoding,) = struct.unpack_from(">H", data)
        self._data, self._at = data, _START
        self._order = "<" if encoding & 1 else ">"
        self._double_alignment = 8 if encoding < 2 else 4

    def count(self) -> int:
        self._at = end = (self._at + 7) & ~3
        count: int = struct.unpack_from(self._order + "i", self._data, end - 4)[0]
        return count

    def text(self) -> str:
        size = max(self.count(), 0)
        self._at += size
        return self._data[self._at - size : self._at - 1].decode(errors="replace")

    def header(self) -> tuple[float, str]:
        return self.count() + self.count() * 1e-9, self.text()

    def numbers(self, count: int) -> tuple[float, ...]:
        if not count:
            return ()
        first = self._at + (_START - self._at) % self._double_alignment
        self._at = first + 8 * count
        return struct.unpack_from(f"{self._order}{count}d", self._data, first)

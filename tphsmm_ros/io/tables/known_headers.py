"""Column names for exports that have no header, or one of several lines."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from tphsmm_ros.io import columns

Headings = list[tuple[str, str]]
"""Each column's label and unit."""

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
MOTIVE_FRAME = "motive_frame"
"""The column that counts Motive's frames. In such a table, any rigid body may be the hand."""

_ROS2_HEADER = ("header.stamp.sec", "header.stamp.nanosec", "header.frame_id")
_NAME = re.compile(r"(?!(nan|inf|infinity|n/?a|null|none)$)/?[^\W\d][\w/:.-]*", re.IGNORECASE)
_MOTIVE_UNITS = {"meters": "m", "centimeters": "cm", "millimeters": "mm"}


class KnownHeader(NamedTuple):
    """The headings of a recognised export, and a note that tells the user how it is read."""

    headings: Headings
    note: str


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    return NUMBER.fullmatch(re.sub(r",(?=\d)", ".", cell.strip().lstrip("'").lower())) is not None


def is_name(cell: str) -> bool:
    """Whether a cell could name a joint or a TF frame."""
    return _NAME.fullmatch(cell.strip()) is not None


def tum_header(row: Sequence[str]) -> KnownHeader | None:
    """The TUM trajectory format, given the cells of a first row that spaces separate."""
    names = ("t", *columns.POSE)
    if len(row) != len(names) or not all(map(is_number, row)):
        return None
    return KnownHeader([(name, "") for name in names], "read it as TUM's t x y z qx qy qz qw.")


def ros2_echo_header(row: Sequence[str]) -> KnownHeader | None:
    """What `ros2 topic echo --csv` prints of a stamped pose, transform or joint state."""
    while row and not row[-1].strip():
        row = row[:-1]
    # The frame_id may be empty, but the stamp's two fields are whole numbers.
    stamp = [cell.strip().lstrip("'").replace(",", ".") for cell in row[:2] if is_number(cell)]
    if len(row) < 5 or len(stamp) < 2 or any(float(c) % 1 for c in stamp) or is_number(row[2]):
        return None
    names = len(list(takewhile(is_name, row[3:])))
    values = len(row) - 3 - names
    fields: tuple[str, ...]
    if (names, values) == (0, 7):
        message, fields = "PoseStamped", columns.POSE
    elif (names, values) == (1, 7):
        message, fields = "TransformStamped", ("child_frame_id", *columns.POSE)
    elif values in (names, 2 * names, 3 * names):
        message, fields = "JointState", ("name0",)
    else:
        return None
    taken = "the names, their positions" if message == "JointState" else ", ".join(fields)
    return KnownHeader(
        [(name, "") for name in (*_ROS2_HEADER, *fields)],
        f"read it as `ros2 topic echo --csv` of a {message}: sec, nanosec, frame_id, {taken}.",
    )


def motive_header(rows: Sequence[Sequence[str]]) -> KnownHeader | None:
    """OptiTrack Motive's header, given its rows down to the one that begins `Frame,Time`.

    The first row alternates settings and their values. Further rows give each column's type of
    asset, the asset's name, its quantity, and last its axis. A rigid body's columns become
    `NAME.x` to `NAME.qw`. Those of markers and bones get no name, and so are ignored.
    """
    lower = [[cell.lower() for cell in row] for row in rows]
    types = next((n for n, row in enumerate(lower[:-3]) if "rigid body" in row[2:]), None)
    if types is None:
        return None
    settings = dict(pair for row in lower[:types] for pair in pairwise(row))
    unit = settings.get("length units", "unknown units")
    has_quaternions = "w" in lower[-1]
    headings = [("", "")] * len(rows[-1])
    headings[:2] = (MOTIVE_FRAME, ""), ("time", "s")
    described = zip(lower[types], rows[types + 1], lower[-2], lower[-1], strict=False)
    for column, (kind, name, quantity, axis) in enumerate(described):
        body = "_".join(name.split())
        if kind == "rigid body" and quantity == "position":
            headings[column] = (f"{body}.{axis}", _MOTIVE_UNITS.get(unit, unit))
        elif kind == "rigid body" and quantity == "rotation":
            headings[column] = (
                (f"{body}.q{axis}", "") if has_quaternions else (f"{body}.r{axis}", "deg")
            )
    return KnownHeader(
        headings,
        "read it as an export of OptiTrack Motive. Its poses are in the cameras' axes, usually "
        "with y up, not the robot's. Unless Motive's origin and axes were set to the robot's base "
        "frame, transform the poses before a robot executes them.",
    )

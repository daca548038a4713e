"""Parses `--column OURS=THEIRS`, which maps another tool's columns and units to ours."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from tphsmm_ros.errors import InputError
from tphsmm_ros.io import columns
from tphsmm_ros.io.tables.headers import plain_name

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "days": 86400.0}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
RADIANS = {"rad": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180, "°": math.pi / 180}

_NUMBER = r"-?\d+(?:\.\d+)?"
_RATE = re.compile(rf"({_NUMBER})hz")
_SPAN = re.compile(rf"({_NUMBER})\.\.({_NUMBER})")
_AXES = re.compile(r"([xyz])(?!\1)([xyz])(?!\2)[xyz]|([XYZ])(?!\3)([XYZ])(?!\4)[XYZ]|rotvec")
_NUMERIC_QUALIFIER = re.compile(r"[-\d.]+(hz)?", re.IGNORECASE)
_ROBOT_COLUMNS = re.compile(
    rf"t|((left|right)_)?gripper|{'|'.join(columns.RATES)}|{columns.JOINT.pattern}"
)
_POSE_PARTS = (*columns.POSE, *columns.ANGLES, "pose")


class Source(NamedTuple):
    """Where one of our columns is found in another tool's file.

    Attributes:
        name: the file's column or, for a `pose`, its message path. Empty if there is none.
        scale: the factor to seconds, metres or radians; None to use the unit in the header.
        span: the file's values for an open and for a closed gripper.
        axes: the Euler sequence in SciPy's notation, or `rotvec`.
        fraction: for a time in two parts, the column of the second. `scale` is then its unit.
    """

    name: str
    scale: float | None = None
    span: tuple[float, float] | None = None
    axes: str = "xyz"
    fraction: str = ""


Sources = Mapping[str, Source]
"""The sources by the name of our column, such as `x`, `cup.qw` or `cup.pose`."""


def parse_sources(options: Iterable[str]) -> Sources:
    """Parse `--column` options such as `x,y,z=px,py,pz:mm`."""
    sources: dict[str, Source] = {}
    for option in options:
        try:
            for ours, source in _parse_option(option):
                if ours in sources:
                    raise InputError(f"'{ours}' is given twice. Keep one.")
                sources[ours] = source
        except InputError as error:
            raise InputError(f"--column {option}: {error}") from error
    return sources


def scales_of(ours: str) -> Mapping[str, float]:
    """The units that one of our columns accepts, each with its factor to SI."""
    part = ours.rpartition(".")[2]
    if part in (*columns.POSITION, "pose"):
        return METRES
    if part in columns.ANGLES or columns.JOINT.fullmatch(ours):
        return RADIANS
    return SECONDS if ours == "t" else {}


def _parse_option(option: str) -> Iterable[tuple[str, Source]]:
    left, equals, right = option.partition("=")
    if not equals:
        raise InputError("write OURS=THEIRS, as in t=stamp:ms or x,y,z=px,py,pz:mm.")
    ours = [name for written in left.split(",") for name in _our_names(written.strip())]
    theirs, *qualifiers = right.split(":")
    # A column's name may itself hold a colon, as in AprilTag's `tag:0.pose`.
    while (
        qualifiers
        and re.search("[._/,]", qualifiers[0])
        and not _NUMERIC_QUALIFIER.fullmatch(qualifiers[0])
    ):
        theirs += f":{qualifiers.pop(0)}"
    names = [plain_name(name.lstrip("#% ")) for name in theirs.split(",")]
    if names == [""]:
        names *= len(ours)
    fraction = names.pop() if ours == ["t"] and len(names) == 2 and all(names) else ""
    if len(names) != len(ours):
        raise InputError(f"give one column for each of {', '.join(ours)}.")
    for name, column in zip(ours, names, strict=True):
        source = Source(column, fraction=fraction)
        for qualifier in qualifiers:
            source = _apply_qualifier(name, source, qualifier.strip())
        yield name, source


def _our_names(written: str) -> list[str]:
    if written.startswith(columns.JOINT_PREFIX) and "." not in written:
        return [written]  # joint names are case-sensitive
    frame, dot, part = written.rpartition(".")
    part = "t" if part.lower() == "time" else part.lower()
    if part == "orientation":
        return [frame + dot + angle for angle in columns.ANGLES]
    if part not in _POSE_PARTS and (dot or not _ROBOT_COLUMNS.fullmatch(part)):
        raise InputError(
            f"'{written}' is not a column of ours. Before the = put t, gripper, or one of "
            f"{', '.join(_POSE_PARTS)} and orientation, which for a frame follow `NAME.`."
        )
    return [frame + dot + part]


def _apply_qualifier(ours: str, source: Source, qualifier: str) -> Source:
    """Apply what follows a colon: a unit, a sample rate, a gripper range or Euler axes."""
    scales, is_angle = scales_of(ours), ours.endswith(columns.ANGLES)
    if qualifier.lower() in scales:
        return source._replace(scale=scales[qualifier.lower()])
    if ours == "t" and (rate := _RATE.fullmatch(qualifier.lower())) and float(rate[1]) > 0:
        return source._replace(scale=1 / float(rate[1]))
    span = _SPAN.fullmatch(qualifier)
    if ours == columns.GRIPPER and span and float(span[1]) != float(span[2]):
        return source._replace(span=(float(span[1]), float(span[2])))
    if is_angle and _AXES.fullmatch(qualifier):
        return source._replace(axes=qualifier)
    more = {"t": ["a rate such as 100Hz"], columns.GRIPPER: ["OPEN..CLOSED, such as 0.08..0.03"]}
    allowed = [*scales, *more.get(ours, []), *["axes such as xyz, ZYZ or rotvec"] * is_angle]
    raise InputError(
        f"'{ours}' cannot be in '{qualifier}'. It takes: {', '.join(allowed) or 'no unit'}."
    )

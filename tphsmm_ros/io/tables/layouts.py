"""Recognises the time and the poses in the header of another tool's export.

All names here are plain names (see `headers.plain_name`). A message path is the prefix that the
columns of one pose share, such as `field.pose`.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from tphsmm_ros.io import columns

Poses = dict[str, list[str]]
"""By message path: the columns of x, y, z, and then those of qx, qy, qz, qw if it has them."""

_SEPARATORS = "./_ "
_TIMES = (
    re.compile("t"),
    re.compile("time"),
    re.compile(
        r"_*(t|(ros|unix|elapsed|date)?_?time|(time_?)?stamp|secs?|seconds|elapsed)"
        r"(_(s|sec|secs|seconds|ms|us|ns))?"
    ),
    re.compile(r"(.*[./_])?(stamp([./_](secs?|seconds))?)|date"),
)
"""Names of a time column, the most preferred first."""

_POSITION = re.compile(r"(.*[./_ ]|)(position|translation|trans|pos|point|p|t)")
_QUATERNION = re.compile(r"(.*[./_ ]|)(orientation|rotation|quaternion|quat|rot|ori|q)")
_HAND = re.compile(r"(|field|pose|ee|eef|tcp|tip|tool|hand|end_effector)")
_WRENCH_OR_RATE = re.compile(
    r"(.*[./_ ]|)(forces?|torques?|wrench|twist|linear|angular|vel|velocity|acc|accel|acceleration"
    r"|gyro)"
)


def time_columns(names: Iterable[str]) -> list[str]:
    """The candidates for the time column: those that match the most preferred pattern."""
    names = list(dict.fromkeys(names))
    found = ([name for name in names if pattern.fullmatch(name)] for pattern in _TIMES)
    return next(filter(None, found), [])


def poses_in(names: Sequence[str]) -> Poses:
    """Every pose, such as `field.pose` of `field.pose.position.x`, or `ee` of `ee_x`, `ee_qx`."""
    vectors: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        if name.endswith(tuple("xyzw")):
            vectors[name[:-1].strip(_SEPARATORS)][name[-1]] = name
    positions: Poses = {}
    orientations: Poses = {}
    # The shortest name wins, so that our own `x` and `qx` take precedence.
    for stem, parts in sorted(vectors.items(), key=lambda entry: (len(entry[0]), entry[0])):
        if quaternion := _QUATERNION.fullmatch(stem):
            if len(parts) == 4:
                orientations.setdefault(path_of(quaternion[1]), [parts[axis] for axis in "xyzw"])
        elif parts.keys() >= set("xyz") and not is_wrench_or_rate(stem):
            path = path_of(position[1]) if (position := _POSITION.fullmatch(stem)) else stem
            positions[stem if path in positions else path] = [parts[axis] for axis in "xyz"]
    return {path: position + orientations.get(path, []) for path, position in positions.items()}


def hand_poses(names: Sequence[str]) -> Poses:
    """The candidates for the hand's pose. Columns named like a task frame's are excluded."""
    if set(columns.POSE) <= set(names):
        return {"": list(columns.POSE)}
    poses = poses_in(names)
    if set(columns.POSITION) <= set(names):
        return {"": poses[""]}
    return {
        path: parts
        for path, parts in poses.items()
        if _HAND.fullmatch(path) or (parts[0] != f"{path}.x" and path_of(parts[0][:-1]) != path)
    }


def path_of(text: str) -> str:
    """A message path without the separators around it."""
    return text.strip(_SEPARATORS)


def is_wrench_or_rate(stem: str) -> bool:
    """Whether `STEM.x` is a force, torque, velocity or acceleration, not a position."""
    return _WRENCH_OR_RATE.fullmatch(stem) is not None


def is_message_path(stem: str) -> bool:
    """Whether `STEM.x` in an export is a field of a ROS message, not a task frame."""
    return any(mark in stem for mark in "./") or bool(
        _POSITION.fullmatch(stem) or _QUATERNION.fullmatch(stem)
    )

"""Converts a table to a demonstration, and refuses ambiguous or implausible values."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.quaternions import NORM_TOLERANCE
from tphsmm_ros.io import columns
from tphsmm_ros.io.demonstrations.rates import derived_rates
from tphsmm_ros.io.files import warn_if_not_ascii
from tphsmm_ros.io.limits import MAX_METRES
from tphsmm_ros.io.tables.column_mapping import Source, Sources
from tphsmm_ros.io.tables.table import Table
from tphsmm_ros.io.tables.times import rising_time, time_source
from tphsmm_ros.io.tables.translation import missing_demonstration_columns, translate
from tphsmm_ros.model.demonstration import Demonstration

_log = logging.getLogger(__name__)

_GRIPPER_TOLERANCE = 0.1
_MIN_WIDTH_CHANGE, _MAX_GRIPPER_WIDTH = 0.005, 0.25  # m
_JUMP_METRES, _JUMP_SPEED = 0.05, 2.0  # m, m/s: a frame's step beyond both is a jump
_STANDARD_COLUMNS = {*columns.TIME, *columns.POSE, columns.GRIPPER, *columns.RATES, columns.VERSION}


def parse_demonstration(path: Path, sources: Sources, base_frame: str | None) -> Demonstration:
    """Read one CSV file. Time starts at zero.

    Args:
        path: the file.
        sources: the parsed `--column` options.
        base_frame: the robot's base frame, if known.
    """
    table = Table(path, partial(missing_demonstration_columns, sources))
    sources = table.resolved(sources)
    _check_version(table)
    clock = time_source(table, sources.get("t"))
    translate(table, sources, base_frame)
    time, kept = rising_time(table, clock)
    if not _has_all(table, columns.POSITION):
        raise table.error(None, "--column leaves the hand without a position. Give x, y and z.")
    position = np.column_stack([table.filled(name) for name in columns.POSITION])
    _check_metres(table, position, columns.POSITION)
    orientation, gripper = optional_columns(table, columns.QUATERNION), _gripper(table)
    if orientation is not None:
        orientation = _unit_quaternions(table, orientation, "the hand's")[kept]
    frames = _frame_names(table)
    demo = Demonstration(
        time=time[kept],
        position=position[kept],
        orientation=orientation,
        gripper=None if gripper is None else gripper[kept],
        frames={name: _frame(table, name)[kept] for name in frames},
        joints={name: angles[kept] for name, angles in joint_angles(table).items()},
        name=str(path),
        robot=_robot(table),
    )
    _warn_of_unused_columns(table)
    if not table.is_ours:
        _warn_of_suspicious_values(demo, sources.get(columns.GRIPPER, Source(columns.GRIPPER)))
    return _with_given_rates(table, demo, kept)


def joint_angles(table: Table) -> dict[str, Array]:
    """The (N,) positions of each joint that has a non-empty column, rad."""
    joint_of = {}
    for label, name in zip(table.labels, table.names, strict=True):
        if columns.JOINT.fullmatch(name):
            joint_of[name] = columns.joint_name(label)
    joints = {}
    for name, joint in sorted(joint_of.items()):
        if (found := optional_columns(table, [name])) is not None:
            joints[joint] = angles = found[:, 0]
            # A prefixed column is declared to be in radians, and its joint may be continuous.
            limit = np.inf if name.startswith(columns.JOINT_PREFIX) else 2 * np.pi
            cause = f"'{name}' is {{}}, which looks like degrees. Give radians."
            table.refuse(np.abs(angles) > limit, cause, angles)
    return joints


def _robot(table: Table) -> str:
    """The name of the robot that was taught, in lower case; empty if the file gives none."""
    for label, name in zip(table.labels, table.names, strict=True):
        if found := columns.ROBOT.fullmatch(label.strip()):
            conventions = np.nan_to_num(table.numbers(name), nan=columns.TOOL_CONVENTION)
            cause = "the tool convention {} is not known. Upgrade tphsmm_ros."
            table.refuse(conventions != columns.TOOL_CONVENTION, cause, conventions)
            return unquote(found[1]).lower()
    return ""


def _check_version(table: Table) -> None:
    if columns.VERSION in table.names:
        versions = np.nan_to_num(table.numbers(columns.VERSION), nan=1)
        newer = f"format version {{}} is newer than {columns.FORMAT_VERSION}. Upgrade tphsmm_ros."
        table.refuse(versions > columns.FORMAT_VERSION, newer, versions)
        table.refuse(versions < 1, "there is no format version {}. Fix the row.", versions)


def _has_all(table: Table, names: Sequence[str]) -> bool:
    """Whether a group of columns is present. A partly present group is an error."""
    missing = [name for name in names if name not in table.names]
    if missing and len(missing) < len(names):
        raise table.error(None, f"the header lacks {', '.join(missing)}. Give {', '.join(names)}.")
    return not missing


def optional_columns(table: Table, names: Sequence[str]) -> Array | None:
    """(N, len(names)), or None for columns that are absent or wholly empty."""
    if not _has_all(table, names) or all(np.isnan(table.numbers(name)).all() for name in names):
        return None
    return np.column_stack([table.filled(name) for name in names])


def _gripper(table: Table) -> Array | None:
    found = optional_columns(table, [columns.GRIPPER])
    if found is None:
        return None
    closed = found[:, 0]
    table.refuse(
        np.abs(closed - 0.5) > 0.5 + _GRIPPER_TOLERANCE,
        "'gripper' is {}. Give 0 for open to 1 for closed, or your own OPEN..CLOSED. For 100 open "
        "and 0 closed, that is --column gripper=gripper:100..0.",
        closed,
    )
    return np.clip(closed, 0, 1)


def _check_metres(table: Table, positions: Array, names: Sequence[str]) -> None:
    prefix, listed = names[0].removesuffix("x"), ",".join(names)
    no_frame = f" If it is not a task frame, drop it with --column {prefix}pose=" if prefix else ""
    for name, values in zip(names, positions.T, strict=True):
        table.refuse(
            np.abs(values) > MAX_METRES,
            f"'{name}' is {{}}, over {MAX_METRES:g} m from the robot's base, which looks like "
            "millimetres or centimetres. Give metres, or the unit, as in --column "
            f"{listed}={listed}:mm.{no_frame}",
            values,
        )


def _unit_quaternions(table: Table, quaternions: Array, owner: str) -> Array:
    lengths = np.hypot.reduce(quaternions, axis=1)
    cause = f"{owner} quaternion has length {{}}. Give a unit quaternion as qx, qy, qz, qw."
    table.refuse(np.abs(lengths - 1) > NORM_TOLERANCE, cause, lengths)
    return quaternions / lengths[:, None]


def _frame_of(label: str) -> str:
    """The frame that a column such as `plate.qx` belongs to; empty for any other column."""
    frame, _, part = label.rpartition(".")
    return frame if part.lower() in columns.POSE else ""


def _frame_names(table: Table) -> list[str]:
    """The task frames in the header.

    TF names are case-sensitive, so their case is kept. If a standard column shows that the header's
    case was changed, as in `PLATE.X`, the names are read in lower case.
    """
    suffixes = [label.rpartition(".")[2] for label in table.labels]
    case_changed = any(
        part.lower() in _STANDARD_COLUMNS and not part.islower() for part in suffixes
    )
    written = set(filter(None, map(_frame_of, table.labels)))
    spellings = {
        frame.lower(): frame.lower() if case_changed else frame for frame in sorted(written)
    }
    try:
        columns.check_frame_names(spellings.values())
    except InputError as error:
        raise table.error(None, str(error)) from error
    if table.encoding_guessed:
        warn_if_not_ascii(table.path, table.header_line, ", ".join(spellings.values()))
    if written - set(spellings.values()):
        _log.warning("%s: read its frames as %s.", table.path, ", ".join(spellings.values()))
    return sorted(spellings.values())


def _frame(table: Table, frame: str) -> Array:
    """(N, 7) a task frame's poses: NaN where it was occluded, or has no orientation."""
    names = [f"{frame.lower()}.{part}" for part in columns.POSE]
    poses = np.full((len(table), len(names)), np.nan)
    for part in (slice(0, 3), slice(3, 7)):
        if _has_all(table, names[part]):
            poses[:, part] = np.column_stack([table.numbers(name) for name in names[part]])
    if names[0] not in table.names:
        raise table.error(None, f"frame '{frame}' has no position. Add {', '.join(names[:3])}.")
    known = np.isfinite(poses)
    all_or_nothing = known.all(axis=1) | ~known.any(axis=1)
    position_only = known[:, :3].all(axis=1) & ~known[:, 3:].any(axis=1)
    table.refuse(
        ~(all_or_nothing | position_only),
        f"frame '{frame}' is only partly filled in. Where it was occluded, leave all of it empty.",
    )
    _check_metres(table, poses[:, :3], names[:3])
    poses[:, 3:] = _unit_quaternions(table, poses[:, 3:], f"frame {frame}'s")
    return poses


def _with_given_rates(table: Table, demo: Demonstration, kept: Array) -> Demonstration:
    """Use the file's velocity columns, and derive the missing ones. Without any, keep None."""
    given = {name: optional_columns(table, [name]) for name in columns.RATES}
    if all(values is None for values in given.values()):
        return demo
    rates = derived_rates(demo)
    for column, values in enumerate(given.values()):
        if values is not None:
            rates[:, column] = values[kept, 0]
    return replace(demo, rates=rates)


def _warn_of_unused_columns(table: Table) -> None:
    """List the ignored columns, so that a misspelt `gripper` or a `plate_x` is noticed."""
    unused = table.unused + [
        label
        for label, name in zip(table.labels, table.names, strict=True)
        if name
        and name not in _STANDARD_COLUMNS
        and not _frame_of(name)
        and not columns.JOINT.fullmatch(name)
        and not columns.ROBOT.fullmatch(name)
    ]
    unused = [label for label in unused if "header" not in label.lower()]
    if unused:
        shown = ", ".join(map(repr, unused[:20]))
        _log.warning("%s: ignored the columns %s. --column can map them.", table.path, shown)


def _warn_of_suspicious_values(demo: Demonstration, gripper: Source) -> None:
    """Warn of a gripper that looks like a width or inverted, and of a frame that jumps."""
    closed = np.zeros(1) if demo.gripper is None or gripper.span else demo.gripper
    if np.ptp(closed) > _MIN_WIDTH_CHANGE and closed.max() < _MAX_GRIPPER_WIDTH:
        _log.warning(
            "%s: 'gripper' stays below %g, where 0 is open and 1 closed. If the fingers closed "
            "only that far, on a wide object, all is well: a change of over 0.1 is a grasp or "
            "release. If it is a width, add --column gripper=%s:%g..%g, for OPEN..CLOSED.",
            *(demo.name, _MAX_GRIPPER_WIDTH, gripper.name, closed.max(), closed.min()),
        )
    elif min(closed[0], closed[-1]) > 0.5 > closed.min():
        _log.warning(
            "%s: the gripper begins and ends closed. If 1 means open, add --column "
            "gripper=%s:1..0.",
            *(demo.name, gripper.name),
        )
    for name, poses in demo.frames.items():
        steps = np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1)
        jumps = steps > np.maximum(_JUMP_METRES, _JUMP_SPEED * np.diff(demo.time))
        if jumps.sum() > max(np.isfinite(steps).sum() / 2, 2):
            _log.warning(
                "%s: the frame '%s' jumps about. If it is not a pose, drop it with "
                "--column %s.pose=",
                *(demo.name, name, name),
            )

"""From a table to a demonstration, refusing whatever is ambiguous or implausible."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.quaternions import NORM_TOLERANCE
from tphsmm_ros.io.demonstrations import columns
from tphsmm_ros.io.demonstrations.rates import derived_rates
from tphsmm_ros.io.files import mention_guess
from tphsmm_ros.io.limits import MAX_METRES
from tphsmm_ros.io.tables.column_mapping import Source, Sources
from tphsmm_ros.io.tables.table import Table
from tphsmm_ros.io.tables.times import rising_time, time_source
from tphsmm_ros.io.tables.translation import lacking, translate
from tphsmm_ros.model.demonstration import Demonstration

_log = logging.getLogger(__name__)

_GRIPPER_TOLERANCE = 0.1
_WIDTH_CHANGE, _WIDEST = 0.005, 0.25  # m
_JUMP_METRES, _JUMP_SPEED = 0.05, 2.0  # m/s
_KNOWN = {*columns.TIME, *columns.POSE, columns.GRIPPER, *columns.RATES, columns.VERSION}


def parse_demonstration(path: Path, sources: Sources) -> Demonstration:
    """Read one CSV file. Its time starts at zero."""
    table = Table(path, partial(lacking, sources))
    _check_version(table)
    clock = time_source(table, sources.get("t"))
    translate(table, sources)
    time, kept = rising_time(table, clock)
    if not _has_all(table, columns.POSITION):
        raise table.error(None, "--column leaves the hand without a position. Give x, y and z.")
    position = np.column_stack([table.filled(name) for name in columns.POSITION])
    _check_metres(table, position, columns.POSITION)
    orientation, gripper = optional_columns(table, columns.QUATERNION), _gripper(table)
    if orientation is not None:
        orientation = _unit(table, orientation, "the hand's")[kept]
    frames = _frame_names(table)
    demo = Demonstration(
        time=time[kept],
        position=position[kept],
        orientation=orientation,
        gripper=None if gripper is None else gripper[kept],
        frames={name: _frame(table, name)[kept] for name in frames},
        joints={name: angles[kept] for name, angles in joint_angles(table).items()},
        name=str(path),
    )
    _mention_unused(table)
    if not table.is_ours:
        _mention_oddities(demo, sources.get(columns.GRIPPER, Source(columns.GRIPPER)))
    return _with_given_rates(table, demo, kept)


def joint_angles(table: Table) -> dict[str, Array]:
    """Each joint column that is in use, (N,) radians."""
    joints = {}
    for name in sorted(filter(columns.JOINT.fullmatch, table.names)):
        if (found := optional_columns(table, [name])) is not None:
            joints[name] = angles = found[:, 0]
            table.refuse(
                np.abs(angles) > 2 * np.pi,
                f"'{name}' is {{}}, which looks like degrees. Give radians.",
                angles,
            )
    return joints


def _check_version(table: Table) -> None:
    if columns.VERSION in table.names:
        versions = np.nan_to_num(table.numbers(columns.VERSION), nan=1)
        table.refuse(
            versions > columns.FORMAT_VERSION,
            f"format version {{}} is newer than {columns.FORMAT_VERSION}, the latest that this "
            "tphsmm reads. Upgrade tphsmm_ros.",
            versions,
        )
        table.refuse(versions < 1, "there is no format version {}. Mend the row.", versions)


def _has_all(table: Table, names: Sequence[str]) -> bool:
    """Whether columns that belong together are there. Only some of them is an error."""
    missing = [name for name in names if name not in table.names]
    if missing and len(missing) < len(names):
        raise table.error(
            None, f"the header lacks {', '.join(missing)}. Give all of {', '.join(names)}."
        )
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
        "'gripper' is {}. Give 0 for open to 1 for closed, or your own OPEN..CLOSED. For Baxter's "
        "scale that is --column gripper=gripper:100..0.",
        closed,
    )
    return np.clip(closed, 0, 1)


def _check_metres(table: Table, positions: Array, names: Sequence[str]) -> None:
    prefix, listed = names[0].removesuffix("x"), ",".join(names)
    no_frame = f" If it is no task frame, drop it with --column {prefix}pose=" if prefix else ""
    for name, values in zip(names, positions.T, strict=True):
        table.refuse(
            np.abs(values) > MAX_METRES,
            f"'{name}' is {{}}, over {MAX_METRES:g} m from the robot's base, which looks like "
            "millimetres or centimetres. Give metres, or the unit, as in --column "
            f"{listed}={listed}:mm.{no_frame}",
            values,
        )


def _unit(table: Table, quaternions: Array, whose: str) -> Array:
    lengths = np.hypot.reduce(quaternions, axis=1)
    table.refuse(
        np.abs(lengths - 1) > NORM_TOLERANCE,
        f"{whose} quaternion has length {{}}. Give a unit quaternion as qx, qy, qz, qw.",
        lengths,
    )
    return quaternions / lengths[:, None]


def _frame_of(label: str) -> str:
    """The frame that a column such as `plate.qx` belongs to; empty for any other column."""
    frame, _, part = label.rpartition(".")
    return frame if part.lower() in columns.POSE else ""


def _frame_names(table: Table) -> list[str]:
    """TF's names are case-sensitive, so they are kept unless the header shows a change of case."""
    fixed = [label.rpartition(".")[2] for label in table.labels]
    recased = any(part.lower() in _KNOWN and not part.islower() for part in fixed)
    written = set(filter(None, map(_frame_of, table.labels)))
    spellings = {frame.lower(): frame.lower() if recased else frame for frame in sorted(written)}
    try:
        columns.check_frame_names(spellings.values())
    except InputError as error:
        raise table.error(None, str(error)) from error
    if table.guessed:
        mention_guess(table.path, table.header_line, ", ".join(spellings.values()))
    if written - set(spellings.values()):
        _log.warning("%s: read its frames as %s.", table.path, ", ".join(spellings.values()))
    return sorted(spellings.values())


def _frame(table: Table, frame: str) -> Array:
    names = [f"{frame.lower()}.{part}" for part in columns.POSE]
    poses = np.full((len(table), len(names)), np.nan)
    for part in (slice(0, 3), slice(3, 7)):
        if _has_all(table, names[part]):
            poses[:, part] = np.column_stack([table.numbers(name) for name in names[part]])
    if names[0] not in table.names:
        raise table.error(None, f"frame '{frame}' has no position. Add {', '.join(names[:3])}.")
    known = np.isfinite(poses)
    whole = known.all(axis=1) | ~known.any(axis=1)
    placed = known[:, :3].all(axis=1) & ~known[:, 3:].any(axis=1)
    table.refuse(
        ~(whole | placed),
        f"frame '{frame}' is only partly filled in. Where it was unseen, leave all of it empty.",
    )
    _check_metres(table, poses[:, :3], names[:3])
    poses[:, 3:] = _unit(table, poses[:, 3:], f"frame {frame}'s")
    return poses


def _with_given_rates(table: Table, demo: Demonstration, kept: Array) -> Demonstration:
    """Rates stay None unless some are given. Then the rest are derived."""
    given = {name: optional_columns(table, [name]) for name in columns.RATES}
    if all(values is None for values in given.values()):
        return demo
    rates = derived_rates(demo)
    for column, values in enumerate(given.values()):
        if values is not None:
            rates[:, column] = values[kept, 0]
    return replace(demo, rates=rates)


def _mention_unused(table: Table) -> None:
    """A misspelt `gripper` or a `plate_x` would otherwise vanish without a word."""
    unused = table.unused + [
        label
        for label, name in zip(table.labels, table.names, strict=True)
        if name and name not in _KNOWN and not _frame_of(name) and not columns.JOINT.fullmatch(name)
    ]
    unused = [label for label in unused if "header" not in label.lower()]
    if unused:
        shown = ", ".join(map(repr, unused[:20]))
        _log.warning(
            "%s: ignored the columns %s. --column can say what they are.", table.path, shown
        )


def _mention_oddities(demo: Demonstration, gripper: Source) -> None:
    """Columns that are in range, but do not behave like what their names say."""
    closed = np.zeros(1) if demo.gripper is None or gripper.span else demo.gripper
    if np.ptp(closed) > _WIDTH_CHANGE and closed.max() < _WIDEST:
        _log.warning(
            "%s: 'gripper' stays below %g, so it never counts as closed: 0 is open and 1 closed. "
            "If it is a width, add --column gripper=%s:%g..%g, for OPEN..CLOSED.",
            *(demo.name, _WIDEST, gripper.name, closed.max(), closed.min()),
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
                "%s: the frame '%s' jumps about. If it is no place, drop it with --column %s.pose=",
                *(demo.name, name, name),
            )

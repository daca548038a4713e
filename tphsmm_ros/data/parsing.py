"""From a table to a demonstration, refusing whatever is ambiguous or implausible."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.data import columns
from tphsmm_ros.data.files import mention_guess
from tphsmm_ros.data.limits import MAX_METRES, MAX_SECONDS, QUATERNION_TOLERANCE
from tphsmm_ros.data.rates import derived_rates
from tphsmm_ros.data.table import Table
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.demonstration import Demonstration

_log = logging.getLogger(__name__)

_EPOCH_SECONDS = (1e9, 4e9)
"""The years 2001 to 2096. A stamp this large in ms, µs or ns can be nothing else."""

_LONGEST_USUAL_STEP = 5.0
_MOST_ROWS_PER_STAMP = 20
_GRIPPER_TOLERANCE = 0.1
_KNOWN = {*columns.TIME, *columns.POSE, columns.GRIPPER, *columns.RATES, columns.VERSION}


def parse_demonstration(path: Path) -> Demonstration:
    """Read one CSV file. Its time starts at zero."""
    table = Table(path, [columns.TIME, *([name] for name in columns.POSITION)])
    _check_version(table)
    time, kept = rising_time(table)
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
    return _with_given_rates(table, demo, kept)


def rising_time(table: Table) -> tuple[Array, Array]:
    """Seconds (N,) since the first row, and which rows (N,) are the first with their stamp."""
    name = next(name for name in columns.TIME if name in table.names)
    stamps, time = table.filled(name), table.differences(name)
    for per_second in (1e3, 1e6, 1e9):
        if _EPOCH_SECONDS[0] <= stamps[0] / per_second <= _EPOCH_SECONDS[1]:
            time = time / per_second
    steps = np.diff(time, prepend=time[0])
    table.refuse(
        steps < 0,
        "time runs backwards, by {} s. Sort the rows by time, and keep one showing in each file.",
        -steps,
    )
    kept = steps > 0
    if kept.any() and np.median(steps[kept]) > _LONGEST_USUAL_STEP:
        table.refuse(
            steps > _LONGEST_USUAL_STEP,
            "time moves on by {} a row, which looks like milliseconds. Give seconds.",
            steps,
        )
    table.refuse(
        time > MAX_SECONDS,
        f"time has run for {{}} s, and the limit is {MAX_SECONDS:g}. Give seconds.",
        time,
    )
    kept[0] = True
    if len(table) > _MOST_ROWS_PER_STAMP * kept.sum():
        table.refuse(~kept, "time stands still in most rows. Save it with all of its digits.")
    if not kept.all():
        _log.warning("%s: left out %d rows that repeat a time stamp.", table.path, np.sum(~kept))
    return time, kept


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
        "'gripper' is {}. Give 0 for open to 1 for closed; Baxter's own scale runs from 100 to 0.",
        closed,
    )
    return np.clip(closed, 0, 1)


def _check_metres(table: Table, positions: Array, names: Sequence[str]) -> None:
    for name, values in zip(names, positions.T, strict=True):
        table.refuse(
            np.abs(values) > MAX_METRES,
            f"'{name}' is {{}}, over {MAX_METRES:g} m from the robot's base, which looks like "
            "millimetres or centimetres. Give metres.",
            values,
        )


def _unit(table: Table, quaternions: Array, whose: str) -> Array:
    lengths = np.hypot.reduce(quaternions, axis=1)
    table.refuse(
        np.abs(lengths - 1) > QUATERNION_TOLERANCE,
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
    unused = [
        label
        for label, name in zip(table.labels, table.names, strict=True)
        if name and name not in _KNOWN and not _frame_of(name) and not columns.JOINT.fullmatch(name)
    ]
    if unused:
        _log.warning("%s: ignored the columns %s.", table.path, ", ".join(map(repr, unused[:20])))

"""Renames and converts the columns of another tool's export to those of a demonstration."""

import logging
import re
from collections.abc import Collection, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array
from tphsmm_ros.io import columns
from tphsmm_ros.io.tables import layouts, matrices
from tphsmm_ros.io.tables.column_mapping import Source, Sources, scales_of
from tphsmm_ros.io.tables.known_headers import MOTIVE_FRAME
from tphsmm_ros.io.tables.table import Table

_log = logging.getLogger(__name__)

_FRAME_ID = re.compile(r"(.*?)(header[./_]frame_id|child_frame_id)")
_COLUMN_RANGE = re.compile(r"(\d{1,4})\.\.(\d{1,4})")


def missing_demonstration_columns(sources: Sources, names: Sequence[str]) -> list[str]:
    """The time and position columns that a header with these names lacks."""
    missing = missing_time_column(sources, names)
    if "pose" in sources:
        found = layouts.poses_in(names) or _matrix_entries(names, sources["pose"].name)
        return missing if found or matrices.matrices_in(names) else [*missing, *columns.POSITION]
    if sources.keys().isdisjoint(columns.POSITION) and hand_candidates(names):
        return missing
    wanted = [sources.get(axis, Source(axis)).name for axis in columns.POSITION]
    return missing + [name or "x, y, z" for name in wanted if name not in names]


def missing_time_column(sources: Sources, names: Sequence[str]) -> list[str]:
    """A list with the time column's name if the header lacks it, or else an empty one."""
    if "t" in sources:
        return [
            name
            for name in (sources["t"].name, sources["t"].fraction)
            if name and name not in names
        ]
    return [] if layouts.time_columns(names) else ["t"]


def translate(table: Table, given: Sources, base_frame: str | None = None) -> None:
    """Convert the table in place, by `--column` and by detection. Time is left to `times`.

    Args:
        table: the file.
        given: the parsed `--column` options.
        base_frame: the robot's base frame, if known. Any other `frame_id` gets a warning.
    """
    sources = {ours: source for ours, source in given.items() if ours != "t"}
    is_export = not set(columns.POSITION) <= set(table.names)
    if not table.is_ours and sources.keys().isdisjoint({"pose", *columns.POSITION}):
        sources |= _detect_hand_pose(table, sources)
    table.hide({MOTIVE_FRAME})
    if "pose" not in sources:
        _check_frame_ids(table, "", base_frame)
    for ours in [ours for ours in sources if ours.endswith("pose")]:
        if sources[ours].name:
            _check_frame_ids(table, layouts.path_of(sources[ours].name), base_frame)
        sources = _pose_sources(table, ours, sources) | sources
        del sources[ours]
    for ours, source in sources.items():
        if source.name and source.name not in table.names:
            known = ", ".join(filter(None, table.names[:60]))
            raise table.error(None, f"no column '{source.name}' for {ours}. There are: {known}.")
    taken = {source.name for source in sources.values()} | {ours.lower() for ours in sources}
    # Convert our own columns too, if the heading gives another unit, as in `x [mm]`.
    sources |= {
        label: Source(name)
        for label, name in zip(table.labels, table.names, strict=True)
        if name not in taken and name != "t" and not name.endswith((*columns.ANGLES, "pose"))
        if scales_of(name).get(table.unit(name), 1) != 1
    }
    position_columns = [sources[axis].name for axis in columns.POSITION if axis in sources]
    is_sparse = is_export and all(position_columns) and table.merge_rows_without(position_columns)
    values = {ours: _values(table, ours, source) for ours, source in sources.items() if source.name}
    if is_sparse:
        values |= {
            ours: forward_filled(column) for ours, column in values.items() if "." not in ours
        }
    table.hide(taken | {source.name for source in sources.values()})
    if not table.is_ours:
        moved = {name.removesuffix(".x") for name in position_columns[:1]}
        _set_aside_vectors(table, is_export, moved)
    for ours, column in _with_quaternions(table, values, sources).items():
        table.put(ours, column)


def hand_candidates(names: Sequence[str]) -> layouts.Poses:
    """The columns of each pose that could be the hand's, by what `--column pose=` calls it."""
    if poses := layouts.hand_poses(names):
        return poses
    if paths := matrices.hand_matrices(names):
        return {path: matrices.matrices_in(names)[path] for path in paths}
    bodies = layouts.poses_in(names) if MOTIVE_FRAME in names else {}
    return {path: parts for path, parts in bodies.items() if parts[0].endswith(".x")}


def _detect_hand_pose(table: Table, sources: Sources) -> Sources:
    poses = hand_candidates(table.names)
    used = {source.name for source in sources.values()}
    paths = [path for path in poses if path not in map(layouts.path_of, used)]
    paths = [path for path in paths if used.isdisjoint(poses[path][:3])] or list(poses)
    if len(paths) > 1:
        options = " or ".join(f"--column pose={path or '.'}" for path in paths[:8])
        raise table.error(None, f"{len(paths)} poses could be the hand's. Choose with {options}.")
    if not paths or set(poses[paths[0]]) <= set(columns.POSE):
        return {}
    parts = poses[paths[0]]
    examples = ", ".join(parts[:2] if len(parts) > len(columns.POSE) else parts[::3][:2])
    _log.warning("%s: read the hand's pose from %s and so on.", table.path, examples)
    return {"pose": Source(paths[0] or ".")}


def _pose_sources(table: Table, ours: str, sources: Sources) -> dict[str, Source]:
    """Expand a `pose` into the sources of its seven columns. An empty name drops the frame."""
    prefix, source, poses = ours.removesuffix("pose"), sources[ours], layouts.poses_in(table.names)
    if not source.name:
        return {prefix + part: source for part in columns.POSE}
    path = layouts.path_of(source.name)
    if f"{path}.x" in table.names:  # even a force, if the user says so
        poses.setdefault(path, [f"{path}.{axis}" for axis in columns.POSITION])
    if path not in poses and (entries := _matrix_entries(table.names, path)):
        matrix = matrices.arranged(table, entries).tolist()
        table.hide(matrix.pop())
        position = [Source(row.pop(), source.scale) for row in matrix]
        rotation = [Source(name) for row in matrix for name in row]
        names = [prefix + part for part in (*columns.POSITION, *matrices.ROTATION)]
        return dict(zip(names, position + rotation, strict=True))
    if path not in poses:
        known = ", ".join([*poses, *matrices.matrices_in(table.names)]) or "none"
        raise table.error(None, f"there is no pose at '{path}'. The file's poses are: {known}.")
    parts = columns.POSITION if f"{prefix}roll" in sources else columns.POSE
    return {
        prefix + part: Source(name, source.scale if part in columns.POSITION else None)
        for part, name in zip(parts, poses[path], strict=False)
    }


def _matrix_entries(names: Sequence[str], path: str) -> Sequence[str]:
    """The 16 columns of the transform at a path, or in a range of numbers such as `2..17`."""
    if numbers := _COLUMN_RANGE.fullmatch(path):
        entries = [str(number) for number in range(int(numbers[1]), int(numbers[2]) + 1)]
        return entries if len(entries) == 16 and set(entries) <= set(names) else []
    return matrices.matrices_in(names).get(layouts.path_of(path), [])


def _check_frame_ids(table: Table, path: str, base_frame: str | None) -> None:
    """Refuse an export whose rows belong to different frames, as those of `/tf` do."""
    for name in table.names:
        if (match := _FRAME_ID.fullmatch(name)) and path.startswith(layouts.path_of(match[1])):
            frames = list(dict.fromkeys(filter(None, table.texts(name))))
            if len(frames) > 1:
                raise table.error(
                    None,
                    f"'{name}' is {frames[0]!r} in some rows and {frames[1]!r} in others. Keep "
                    "the rows of one frame, or give the bag to `tphsmm import`.",
                )
            if frames and "header" in match[2] and frames[0].lstrip("/") != base_frame:
                _log.warning("%s: took '%s' for the robot's base frame.", table.path, frames[0])


def _values(table: Table, ours: str, source: Source) -> Array:
    scale = source.scale or scales_of(ours.lower()).get(table.unit(source.name))
    values = table.numbers(source.name, any_unit=bool(scale or source.span))
    if source.span:
        opened, closed = source.span
        values = np.clip((values - opened) / (closed - opened), 0, 1)
    if ours.endswith(columns.ANGLES) and not scale:
        cause = f"'{source.name}' is {{}}, which looks like degrees. End its --column with :deg."
        table.refuse(np.abs(values) > 2 * np.pi, cause, values)
    return values * (scale or 1)


def forward_filled(values: Array) -> Array:
    """Fill each NaN with the value before it, for a topic that is slower than the pose."""
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def _with_quaternions(table: Table, values: dict[str, Array], sources: Sources) -> dict[str, Array]:
    """Replace each rotation matrix, rotation vector and triple of Euler angles by a quaternion."""
    for prefix in [ours.removesuffix("r11") for ours in values if re.search(r"(^|\.)r11$", ours)]:
        entries = np.column_stack([values.pop(prefix + entry) for entry in matrices.ROTATION])
        parts = matrices.quaternions_of(table, entries).T
        values.update(zip([prefix + part for part in columns.QUATERNION], parts, strict=True))
    prefixes = {ours[: ours.rfind(".") + 1] for ours in values if ours.endswith(columns.ANGLES)}
    for prefix in sorted(prefixes):
        names = [prefix + angle for angle in columns.ANGLES]
        if not values.keys() >= set(names) or f"{prefix}qw" in values:
            raise table.error(None, f"give --column all of {', '.join(names)}, or a quaternion.")
        angles, axes = np.column_stack([values.pop(name) for name in names]), sources[names[0]].axes
        known = np.isfinite(angles).all(axis=1, keepdims=True)
        angles = np.where(known, angles, 0)
        rotation = (
            Rotation.from_rotvec(angles) if axes == "rotvec" else Rotation.from_euler(axes, angles)
        )
        parts = np.where(known, rotation.as_quat(), np.nan).T
        values.update(zip([prefix + part for part in columns.QUATERNION], parts, strict=True))
    return values


def _set_aside_vectors(table: Table, is_export: bool, moved: Collection[str]) -> None:
    """Ignore vectors such as `force.x`, which would otherwise be read as task frames.

    So too the orientation of the `moved` pose, whose position alone `--column` gave to the hand.
    """
    for name in table.names:
        stem, _, axis = name.rpartition(".")
        if stem in moved and axis in columns.QUATERNION and f"{stem}.x" not in table.names:
            table.set_aside(name)
        is_vector = stem and axis in columns.POSITION and f"{stem}.qw" not in table.names
        if is_vector and (
            layouts.is_wrench_or_rate(stem) or is_export and layouts.is_message_path(stem)
        ):
            table.set_aside(name)

"""Demonstrations as CSV files: one file each, and a folder of them for a skill."""

import csv
import io
import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.io import columns
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.io.bag_files import is_bag
from tphsmm_ros.io.demonstrations.parsing import parse_demonstration
from tphsmm_ros.io.limits import MAX_DEMONSTRATIONS
from tphsmm_ros.io.tables.column_mapping import parse_sources
from tphsmm_ros.io.unsupported import refuse_unsupported
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration

Paths = str | Path | Iterable[str | Path]
"""A file, a folder of them, or several of either."""

_SUFFIXES, _TEXT_SUFFIXES = (".csv", ".tsv"), (".txt", ".tum")
# Hidden files, macOS's resource forks, and the lock files of spreadsheets.
_IGNORED_PREFIXES = (".", "~$")


def read_demonstration(
    path: str | Path, columns: Iterable[str] = (), base_frame: str | None = None
) -> Demonstration:
    """Read and validate one file. A single row is enough for a situation.

    Args:
        path: a CSV file, ours or another tool's export.
        columns: `--column` options, such as "x,y,z=px,py,pz:mm".
        base_frame: the robot's base frame, if known. An export in any other gets a warning.
    """
    _refuse_bag(Path(path))
    return parse_demonstration(Path(path), parse_sources(columns), base_frame)


def read_demonstrations(paths: Paths) -> list[Demonstration]:
    """Read and check files, and the CSV files of folders."""
    return with_common_spellings([read_demonstration(path) for path in demonstration_files(paths)])


def with_common_spellings(demos: list[Demonstration]) -> list[Demonstration]:
    """Where a frame name's letter case varies between files, use the commonest spelling."""
    counts = Counter(name for demo in demos for name in demo.frames)
    spellings = sorted(counts, key=lambda name: (counts[name], name))
    return [with_spellings(demo, spellings) for demo in demos]


def demonstration_files(paths: Paths) -> list[Path]:
    """The files named, with each folder replaced by its CSV files in order of name."""
    files: list[Path] = []
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        try:
            files += _files_in(path) if path.is_dir() else [path]
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(files) > MAX_DEMONSTRATIONS:
        raise InputError(
            f"{len(files)} demonstrations, and the limit is {MAX_DEMONSTRATIONS}. Name fewer."
        )
    return files


def with_spellings(demo: Demonstration, names: Iterable[str]) -> Demonstration:
    """Respell frame names in the letter case of `names`. The last match there wins."""
    spelling = {name.lower(): name for name in names}
    frames = {spelling.get(name.lower(), name): poses for name, poses in demo.frames.items()}
    return replace(demo, frames=frames)


def write_demonstration(path: str | Path, demo: Demonstration) -> None:
    """Write the channels that a demonstration has, atomically."""
    write_atomically(path, demonstration_to_bytes(demo))


def demonstration_to_bytes(demo: Demonstration) -> bytes:
    """Serialise as UTF-8 CSV: a header, then numbers. An occluded frame's cells are empty."""
    by_name = _columns_by_name(demo)
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(columns.escape_formula, by_name))
    # Time keeps every digit, so that close stamps stay apart.
    pattern = ",".join(["%r"] + ["%.9g"] * (len(by_name) - 1)) + "\n"
    rows = np.column_stack(list(by_name.values())).tolist()
    body = "".join(pattern % tuple(row) for row in rows).replace("nan", "")
    return (header.getvalue() + body).encode()


def _files_in(folder: Path) -> list[Path]:
    """A folder's CSV files. Text files count only if there are none, as they may be notes."""
    visible = sorted(
        path for path in folder.iterdir() if not path.name.startswith(_IGNORED_PREFIXES)
    )
    for suffixes in (_SUFFIXES, _TEXT_SUFFIXES):
        if files := [p for p in visible if p.suffix.lower() in suffixes and not p.is_dir()]:
            return files
        for path in (folder, *visible):
            _refuse_bag(path)
    for path in visible:
        if path.suffix != ".npz":  # A skill's folder has its model.
            refuse_unsupported(path)
    raise InputError(f"{folder} holds no .csv file. Record or import demonstrations first.")


def _refuse_bag(path: Path) -> None:
    if is_bag(path):
        raise InputError(
            f"{path} is a bag. Convert it with: tphsmm import {shlex.quote(str(path))} -o demos"
        )


def _columns_by_name(demo: Demonstration) -> dict[str, Array]:
    by_name = {"t": np.round(demo.time, 9)}
    by_name.update(zip(columns.POSITION, demo.position.T, strict=True))
    present = np.ones(len(columns.RATES), dtype=bool)
    present[layout.QUATERNION] = demo.orientation is not None
    present[layout.GRIPPER] = demo.gripper is not None
    if demo.orientation is not None:
        by_name.update(zip(columns.QUATERNION, demo.orientation.T, strict=True))
    if demo.gripper is not None:
        by_name[columns.GRIPPER] = demo.gripper
    if demo.rates is not None:
        by_name.update(
            {columns.RATES[index]: demo.rates[:, index] for index in present.nonzero()[0]}
        )
    columns.check_frame_names(demo.frames)
    for frame, poses in demo.frames.items():
        parts = columns.POSE if np.isfinite(poses[:, 3:]).any() else columns.POSITION
        by_name.update({f"{frame}.{part}": poses[:, index] for index, part in enumerate(parts)})
    by_name.update({columns.joint_column(joint): values for joint, values in demo.joints.items()})
    if demo.robot:
        by_name[columns.robot_column(demo.robot)] = np.full(len(demo.time), columns.TOOL_CONVENTION)
    # The version is the last column, so that a truncated row is always detected.
    by_name[columns.VERSION] = np.full(len(demo.time), columns.FORMAT_VERSION)
    return by_name

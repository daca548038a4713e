"""Reads poses that a table holds as 4x4 homogeneous transforms, one entry in each column."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry.quaternions import NORM_TOLERANCE
from tphsmm_ros.io.tables.layouts import path_of
from tphsmm_ros.io.tables.table import Table

ROTATION = tuple(f"r{row}{column}" for row in "123" for column in "123")
"""Stand-in names for a rotation matrix's entries, row by row, until it becomes a quaternion."""

_ENTRY = re.compile(r"(.*?[^\d\[])\[?(\d\d?)\]?")
_NUMBERINGS = (
    list(range(16)),
    list(range(1, 17)),
    [10 * row + column for row in range(4) for column in range(4)],
    [10 * row + column for row in range(1, 5) for column in range(1, 5)],
)
_LAST_ROW = (0, 0, 0, 1)


def matrices_in(names: Sequence[str]) -> dict[str, list[str]]:
    """The 16 columns of each array that could be a transform, such as `o_t_ee` of `o_t_ee_0`."""
    arrays: dict[str, dict[int, str]] = defaultdict(dict)
    for name in names:
        if entry := _ENTRY.fullmatch(name):
            arrays[path_of(entry[1])][int(entry[2])] = name
    return {
        path: [entries[index] for index in sorted(entries)]
        for path, entries in arrays.items()
        if sorted(entries) in _NUMBERINGS
    }


def hand_matrices(names: Sequence[str]) -> list[str]:
    """The candidates for the hand's pose. Of Franka's many transforms, that is `O_T_EE`."""
    paths = list(matrices_in(names))
    return [path for path in paths if path.endswith("o_t_ee")] or paths


def arranged(table: Table, entries: Sequence[str]) -> Array:
    """(4, 4) the names of a transform's 16 columns, each at its place in the matrix.

    The place of the last row, 0 0 0 1, shows whether the file is row-major or column-major.
    """
    values = np.column_stack([table.numbers(name, any_unit=True) for name in entries])
    by_rows = np.arange(16).reshape(4, 4)
    orders = by_rows, by_rows.T
    misfits = [np.sum(np.abs(values[:, o[3]] - _LAST_ROW) > 1e-6, axis=1) > 0 for o in orders]
    span = f"'{entries[0]}' to '{entries[-1]}'"
    if not misfits[0].any() and not misfits[1].any():
        raise table.error(
            None,
            f"{span} have no translation, so they could be row-major or column-major. Give a "
            "position and a quaternion instead.",
        )
    best = int(misfits[1].sum() < misfits[0].sum())
    cause = f"{span} are no homogeneous transform, whose last row is 0 0 0 1. Check --column pose=."
    table.refuse(misfits[best], cause)
    return np.array(entries)[orders[best]]


def quaternions_of(table: Table, entries: Array) -> Array:
    """(N, 4) from rotation matrices (N, 9), given row by row. NaN where a whole one is empty."""
    empty = np.isfinite(entries).sum(axis=1) == 0
    rotations = np.where(empty[:, None, None], np.eye(3), entries.reshape(-1, 3, 3))
    rotations = np.clip(np.nan_to_num(rotations, nan=2), -2, 2)  # No rotation has such an entry.
    error = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    table.refuse(
        (error > NORM_TOLERANCE) | (np.linalg.det(rotations) < 0),
        "the transform's upper left 3x3 block is not a rotation. Fix or delete the row.",
    )
    return np.where(empty[:, None], np.nan, Rotation.from_matrix(rotations).as_quat())

"""`tphsmm evaluate`: compares the covariance structures as the paper's table does."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.cli.common import add_column_option, progress_bar, read_with_progress
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.preprocessing.training_set import frame_names
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets.default import find_keyposes
from tphsmm_ros.model.storage import PRESETS
from tphsmm_ros.motion.reproduce import reproduce

SPLITS = ("alternate", "halves", "leave-one-out")
VARIANTS = (
    *((covariance, None) for covariance in ("full", "diagonal", "semi-tied")),
    *(("mfa", rank) for rank in (1, 4, 7)),
    ("mppca", 4),
    ("sva", None),
)
"""Each row's covariance structure and subspace dimension."""

Fold = tuple[list[int], list[int]]
"""The indices of the demonstrations to train on, and of those to test on."""


class DemonstratedKeyposes(NamedTuple):
    """The C keyposes' actions, and their positions (M, C, 3) in the M demonstrations, m."""

    actions: list[str]
    positions: Array


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("demos", nargs="+", type=Path, metavar="DEMOS", help="a folder of CSV files, or files")
    add("--split", choices=SPLITS, default=SPLITS[0], help="which to hold out (default: alternate)")
    add("--preset", choices=PRESETS, help="only this preset's variants (default: both)")
    add("--frames", metavar="A,B", help="the task frames to use (default: all)")
    add_column_option(parser)


def run(args: argparse.Namespace) -> Outcome:
    chosen = None if args.frames is None else args.frames.replace(",", " ").split()
    demos = read_with_progress(demonstration_files(args.demos), args.column, chosen)
    folds = folds_of(len(demos), args.split)
    frames = frame_names(demos, chosen)
    keyposes = demonstrated_keyposes(demos, frames)
    choices = [
        {"preset": preset, "covariance": covariance, "rank": rank}
        for preset in ([args.preset] if args.preset else PRESETS)
        for covariance, rank in VARIANTS
    ]
    rows = [
        choice | evaluate_variant(demos, folds, keyposes, frames=frames, **choice)
        for choice in progress_bar("Evaluating", "variants", choices)
    ]
    summary = {"split": args.split, "demonstrations": len(demos), "variants": rows}
    return Outcome(summary, _table(rows, keyposes.actions))


def folds_of(count: int, split: str) -> list[Fold]:
    """The indices to train on and to test on, for each fold."""
    if count < 3:
        raise InputError(
            f"evaluating needs 2 demonstrations to learn from and 1 to test on, and got {count}. "
            "Record more"
        )
    indices, half = list(range(count)), (count + 1) // 2
    if split == "leave-one-out":
        return [(indices[:index] + indices[index + 1 :], [index]) for index in indices]
    return [
        (indices[::2], indices[1::2]) if split == "alternate" else (indices[:half], indices[half:])
    ]


def demonstrated_keyposes(
    demos: Sequence[Demonstration], frames: tuple[str, ...]
) -> DemonstratedKeyposes:
    """Find the keyposes once, from all demonstrations, so that every variant is scored alike."""
    trajectories = [resample_trajectory(demo, frames) for demo in demos]
    found = [keypose for keypose in find_keyposes(trajectories) if keypose.is_keypose]
    positions = [
        trajectory.values[[keypose.samples[index] for keypose in found], layout.POSITION]
        for index, trajectory in enumerate(trajectories)
    ]
    return DemonstratedKeyposes([keypose.action for keypose in found], np.array(positions))


def evaluate_variant(
    demos: Sequence[Demonstration],
    folds: Sequence[Fold],
    keyposes: DemonstratedKeyposes,
    **choices: Any,
) -> dict[str, Any]:
    """Compute one row of the table. Each plan starts from a demonstration's first row alone.

    Args:
        demos: all M demonstrations.
        folds: which of them to train and to test on.
        keyposes: where each of them had its keyposes.
        **choices: passed to `learn`.

    Returns:
        The row as JSON output has it. Keypose errors are in m, position MSE in m².
    """
    errors: dict[str, list[tuple[float, float]]] = {"train": [], "test": []}
    sizes, keypose_errors = [], []
    for train, test in folds:
        skill = learn([demos[index] for index in train], **choices)
        sizes.append((skill.state_count, skill.parameter_count))
        for index in train + test:
            planned = reproduce(skill, demos[index])
            errors["test" if index in test else "train"].append(mean_squares(planned, demos[index]))
            if index in test:
                keypose_errors.append(
                    _keypose_errors(planned, keyposes.actions, keyposes.positions[index])
                )
    states, parameters = np.mean(sizes, axis=0)
    row: dict[str, Any] = {"states": round(states), "parameters": round(parameters)}
    for part, pairs in errors.items():
        for name, values in zip(("pose_mse", "position_mse"), np.transpose(pairs), strict=True):
            row[f"{part}_{name}"], row[f"{part}_{name}_sd"] = values.mean(), values.std()
    row["contacts"] = [
        {"action": action, "mean_miss": values.mean(), "worst_miss": values.max()}
        for action, values in zip(keyposes.actions, np.transpose(keypose_errors), strict=True)
    ]
    return row


def mean_squares(planned: Demonstration, demo: Demonstration) -> tuple[float, float]:
    """The mean squared error over time and coordinates: of the pose, and of the position.

    The plan's time is scaled linearly to the demonstration's, and quaternion signs are aligned.
    """

    def at_demo_times(values: Array) -> Array:
        times = np.interp(demo.time, demo.time[[0, -1]], planned.time[[0, -1]])
        return np.column_stack([np.interp(times, planned.time, column) for column in values.T])

    differences = at_demo_times(planned.position) - demo.position
    if planned.orientation is not None and demo.orientation is not None:
        orientations = quaternions.normalised(at_demo_times(planned.orientation))
        orientations *= quaternions.signs(
            np.sum(orientations * demo.orientation, axis=1, keepdims=True)
        )
        differences = np.column_stack([differences, orientations - demo.orientation])
    return float(np.mean(differences**2)), float(np.mean(differences[:, :3] ** 2))


def _keypose_errors(planned: Demonstration, actions: list[str], positions: Array) -> list[float]:
    """Metres from each keypose to where the plan switches the gripper, or else passes nearest."""
    switches = [] if planned.gripper is None else np.flatnonzero(np.diff(planned.gripper)).tolist()
    keypose_errors = []
    for action, position in zip(actions, positions, strict=True):
        distances = np.linalg.norm(planned.position - position, axis=1)
        switched = action != "touch" and switches
        keypose_errors.append(distances[switches.pop(0) + 1] if switched else distances.min())
    return keypose_errors


def _table(rows: Sequence[dict[str, Any]], actions: Sequence[str]) -> str:
    columns = [f"{part}_{name}_mse" for name in ("pose", "position") for part in ("train", "test")]
    lines = [
        ["preset", "covariance", "states", "parameters"]
        + [column.replace("_", " ").replace("mse", "MSE") for column in columns]
        + [f"{action} {number} (mm)" for number, action in enumerate(actions, 1)]
    ]
    for row in rows:
        name = f"{row['covariance']} {row['rank'] or ''}".strip()
        lines.append(
            [row["preset"], name, str(row["states"]), str(row["parameters"])]
            + [f"{row[column]:.4f} ± {row[column + '_sd']:.4f}" for column in columns]
            + [f"{1e3 * c['mean_miss']:.1f} / {1e3 * c['worst_miss']:.1f}" for c in row["contacts"]]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    legend = "MSE: mean ± standard deviation over demonstrations; position in m²."
    if actions:
        legend += "\nKeyposes: mean / worst position error on the held-out demonstrations."
    return "\n".join([*table, "", legend])

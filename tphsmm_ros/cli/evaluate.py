"""`tphsmm evaluate`: the paper's table, for any demonstrations."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from tphsmm_ros.arrays import Array
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.cli.paths import add_column_option, read_with_progress
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files, with_spellings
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
    ("full", None),
    ("diagonal", None),
    ("semi-tied", None),
    ("mfa", 1),
    ("mfa", 4),
    ("mfa", 7),
    ("mppca", 4),
    ("sva", None),
)

Fold = tuple[list[int], list[int]]


class Contacts(NamedTuple):
    """The C contacts' actions, and where each of M demonstrations made them: (M, C, 3)."""

    actions: list[str]
    places: Array


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("demos", nargs="+", type=Path, metavar="DEMOS", help="a folder of CSV files, or files")
    add("--split", choices=SPLITS, default=SPLITS[0], help="which to hold out (default: alternate)")
    add("--preset", choices=PRESETS, help="only this preset's variants (default: both)")
    add("--frames", metavar="A,B", help="the task frames to use (default: all)")
    add_column_option(parser)


def run(args: argparse.Namespace) -> Outcome:
    chosen = None if args.frames is None else args.frames.replace(",", " ").split()
    files = demonstration_files(args.demos)
    demos = [with_spellings(demo, chosen or ()) for demo in read_with_progress(files, args.column)]
    folds = folds_of(len(demos), args.split)
    frames = frame_names(demos, chosen)
    contacts = shown_contacts(demos, frames)
    choices = [
        {"preset": preset, "covariance": covariance, "rank": rank}
        for preset in ([args.preset] if args.preset else PRESETS)
        for covariance, rank in VARIANTS
    ]
    rows = [
        choice | measure(demos, folds, contacts, frames=frames, **choice)
        for choice in tqdm(choices, desc="Evaluating", unit=" variants", leave=False, delay=1)
    ]
    summary = {"split": args.split, "demonstrations": len(demos), "variants": rows}
    return Outcome(summary, _table(rows, contacts.actions))


def folds_of(count: int, split: str) -> list[Fold]:
    """The indices to train on and to test on, for each fold."""
    if count < 3:
        raise InputError(
            f"evaluating needs 2 demonstrations to learn from and 1 to test on, and got {count}. "
            "Record more"
        )
    every, half = list(range(count)), (count + 1) // 2
    if split == "leave-one-out":
        return [(every[:index] + every[index + 1 :], [index]) for index in every]
    return [(every[::2], every[1::2]) if split == "alternate" else (every[:half], every[half:])]


def shown_contacts(demos: Sequence[Demonstration], frames: tuple[str, ...]) -> Contacts:
    """The contacts of all the demonstrations together, so every variant is judged at the same."""
    tracks = [resample_trajectory(demo, frames) for demo in demos]
    moments = find_keyposes(tracks)
    places = [
        track.values[[moment.samples[index] for moment in moments], layout.POSITION]
        for index, track in enumerate(tracks)
    ]
    return Contacts([moment.action for moment in moments], np.array(places))


def measure(
    demos: Sequence[Demonstration], folds: Sequence[Fold], contacts: Contacts, **choices: Any
) -> dict[str, Any]:
    """One row of the table. Each plan is made from a demonstration's first row alone."""
    errors: dict[str, list[tuple[float, float]]] = {"train": [], "test": []}
    sizes, misses = [], []
    for train, test in folds:
        skill = learn([demos[index] for index in train], **choices)
        sizes.append((skill.state_count, skill.parameter_count))
        for index in train + test:
            planned = reproduce(skill, demos[index])
            errors["test" if index in test else "train"].append(mean_squares(planned, demos[index]))
            if index in test:
                misses.append(_misses(planned, contacts.actions, contacts.places[index]))
    states, parameters = np.mean(sizes, axis=0)
    row: dict[str, Any] = {"states": round(states), "parameters": round(parameters)}
    for part, pairs in errors.items():
        for name, values in zip(("pose_mse", "position_mse"), np.transpose(pairs), strict=True):
            row[f"{part}_{name}"], row[f"{part}_{name}_sd"] = values.mean(), values.std()
    row["contacts"] = [
        {"action": action, "mean_miss": values.mean(), "worst_miss": values.max()}
        for action, values in zip(contacts.actions, np.transpose(misses), strict=True)
    ]
    return row


def mean_squares(planned: Demonstration, shown: Demonstration) -> tuple[float, float]:
    """The squared difference, averaged over time and the pose's coordinates; and the position's.

    The two are compared at equal shares of their durations, with quaternions of like sign.
    """

    def at_shown_times(values: Array) -> Array:
        times = np.interp(shown.time, shown.time[[0, -1]], planned.time[[0, -1]])
        return np.column_stack([np.interp(times, planned.time, column) for column in values.T])

    differences = at_shown_times(planned.position) - shown.position
    if planned.orientation is not None and shown.orientation is not None:
        turns = quaternions.normalised(at_shown_times(planned.orientation))
        turns *= quaternions.signs(np.sum(turns * shown.orientation, axis=1, keepdims=True))
        differences = np.column_stack([differences, turns - shown.orientation])
    return float(np.mean(differences**2)), float(np.mean(differences[:, :3] ** 2))


def _misses(planned: Demonstration, actions: list[str], places: Array) -> list[float]:
    """Metres from each place to where the plan switches the gripper, or to its nearest pass."""
    switches = [] if planned.gripper is None else np.flatnonzero(np.diff(planned.gripper)).tolist()
    misses = []
    for action, place in zip(actions, places, strict=True):
        distances = np.linalg.norm(planned.position - place, axis=1)
        switched = action != "touch" and switches
        misses.append(distances[switches.pop(0) + 1] if switched else distances.min())
    return misses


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
        legend += "\nContacts: mean / worst miss of the held-out demonstration's own contact."
    return "\n".join([*table, "", legend])

"""`tphsmm reproduce`: plan for each situation, and write the plans as demonstrations."""

import argparse
from pathlib import Path

import numpy as np

from tphsmm_ros.cli import common
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files, write_demonstration
from tphsmm_ros.io.models import load_model
from tphsmm_ros.model.decoding import check_repeat
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.reproduce import reproduce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a file that `learn` wrote")
    add("situations", nargs="+", type=Path, metavar="SITUATIONS", help="a folder, or CSV files")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="the folder to write to")
    add("--sample", action="store_true", help="sample the state sequence and its durations")
    add("--seed", type=int, default=0, metavar="N", help="for --sample (default: 0)")
    add("--repeat", type=int, metavar="N", help="cycles of a repeated motion (default: as shown)")
    common.add_column_option(parser)


def run(args: argparse.Namespace) -> Outcome:
    if args.seed < 0:
        raise InputError(f"The seed is {args.seed}. Give 0 or more.")
    skill = load_model(args.model)
    check_repeat(skill, args.repeat)
    files = demonstration_files(args.situations)
    outputs = [args.output / path.name for path in files]
    common.refuse_overwriting(outputs, [*files, args.model])
    rng = np.random.default_rng(args.seed) if args.sample else None
    # Everything is planned first, so that one bad situation leaves no half-written folder.
    situations = common.read_with_progress(files, args.column, skill.frames)
    with common.progress_bar("Planning", "files", situations) as bar:
        plans = [_plan(skill, situation, rng, args.repeat) for situation in bar]
    rows = []
    for output, plan in zip(outputs, plans, strict=True):
        write_demonstration(output, plan)
        rows.append({"file": str(output), "samples": len(plan.time), "seconds": plan.time[-1]})
    lines = [f"{row['file']}: {row['samples']} samples, {row['seconds']:.1f} s" for row in rows]
    return Outcome({"files": rows}, "\n".join(lines))


def _plan(
    skill: Skill, situation: Demonstration, rng: np.random.Generator | None, repeat: int | None
) -> Demonstration:
    try:
        _check_orientations(skill, situation)
        return reproduce(skill, situation, rng=rng, repeat=repeat)
    except InputError as error:
        raise InputError(f"{situation.name}: {error}") from error


def _check_orientations(skill: Skill, situation: Demonstration) -> None:
    """Refuse a missing orientation, which would default to the base's and rotate the plan."""
    if skill.has_orientation and situation.orientation is None:
        raise InputError("the model was taught with the hand's orientation. Add qx, qy, qz, qw.")
    for name, oriented in zip(skill.frames, skill.oriented, strict=False):
        known = np.isfinite(situation.frames.get(name, np.empty((0, 7))))
        if oriented and known.any() and not known[:, 3:].any():
            raise InputError(
                f"the model rotates with frame '{name}'. Add {name}.qx, .qy, .qz and .qw."
            )

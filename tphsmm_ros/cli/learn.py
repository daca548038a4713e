"""`tphsmm learn`: fit a model to demonstrations, or add some to an online model."""

import argparse
from pathlib import Path

from tqdm import tqdm

from tphsmm_ros.cli.info import describe
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.cli.paths import (
    add_column_option,
    comma_separated,
    read_with_progress,
    refuse_overwriting,
)
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files, with_spellings
from tphsmm_ros.io.models import load_model, save_model
from tphsmm_ros.model import learning
from tphsmm_ros.model.learning import Learned
from tphsmm_ros.model.maths.covariances import COVARIANCES
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.storage import PRESETS

_CHOICES = ("preset", "covariance", "rank", "states", "frames", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("demos", nargs="+", type=Path, metavar="DEMOS", help="a folder of CSV files, or files")
    add("-o", "--output", required=True, type=Path, metavar="MODEL", help="the file to write")
    add(
        "--preset", choices=PRESETS, help="`default` needs no tuning; `paper` is the paper's recipe"
    )
    add("--covariance", choices=COVARIANCES, help="the states' structure (default: full)")
    add("--rank", type=int, metavar="D", help="the subspace dimension of mfa and mppca")
    add("--states", type=_states, metavar="K|auto", help="default: the preset's choice")
    add(
        "--frames",
        type=comma_separated,
        metavar="A,B",
        help="the task frames to use (default: all)",
    )
    add("--seed", type=int, metavar="N", help="for the paper preset's k-means (default: 0)")
    add("--keep-all", action="store_true", help="set no faulty demonstration aside")
    add("--update", type=Path, metavar="MODEL", help="add DEMOS to this sva model")
    add_column_option(parser)


def run(args: argparse.Namespace) -> Outcome:
    files = demonstration_files(args.demos)
    if args.output.suffix.lower() == ".csv":
        raise InputError(f"{args.output} would pass for a demonstration. Name it like model.npz.")
    refuse_overwriting([args.output], files)
    learned = Learned(_updated(args, files)) if args.update else _learned(args, files)
    save_model(args.output, learned.skill)
    summary, text, _ = describe(learned.skill)
    used = len(files) - len(learned.set_aside)
    summary = {
        "model": str(args.output),
        "demonstrations": used,
        **summary,
        "set_aside": list(learned.set_aside),
        "warnings": list(learned.warnings),
        "left_out_misses": list(learned.misses),
        "advice": list(learned.advice),
    }
    heading = f"Learned {args.output} from {used} file{'s' * (used > 1)}."
    return Outcome(summary, "\n".join([heading, text, *learned.remarks]))


def _learned(args: argparse.Namespace, files: list[Path]) -> Learned:
    choices = {name: vars(args)[name] for name in _CHOICES if vars(args)[name] is not None}
    demos = [
        with_spellings(demo, args.frames or ()) for demo in read_with_progress(files, args.column)
    ]
    with tqdm(desc="Learning", unit=" iterations", leave=False, delay=1) as bar:

        def progress(_iteration: int, log_likelihood: float) -> None:
            bar.set_postfix_str(f"log-likelihood {log_likelihood:.3f}", refresh=False)
            bar.update()

        return learning.study(demos, progress=progress, keep_all=args.keep_all, **choices)


def _updated(args: argparse.Namespace, files: list[Path]) -> Skill:
    skill = load_model(args.update)
    kept = {"preset": skill.preset, "covariance": skill.covariance, "seed": args.seed}
    for name in _CHOICES:
        if vars(args)[name] not in (None, kept.get(name)):
            raise InputError(f"--update keeps the model's own settings. Leave --{name} out.")
    demos = [with_spellings(demo, skill.frames) for demo in read_with_progress(files, args.column)]
    return learning.update(skill, demos)


def _states(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is neither a whole number nor 'auto'")
    return text if text == "auto" else int(text)

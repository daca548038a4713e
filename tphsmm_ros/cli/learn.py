"""`tphsmm learn`: fit a model to demonstrations, or add some to an online model."""

import argparse
from pathlib import Path

from tphsmm_ros.cli import common
from tphsmm_ros.cli.info import describe
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files
from tphsmm_ros.io.models import load_model, save_model
from tphsmm_ros.model import learning
from tphsmm_ros.model.learning import LearningResult
from tphsmm_ros.model.maths.covariances import COVARIANCES
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.storage import PRESETS

_LEARNING_OPTIONS = ("preset", "covariance", "rank", "states", "frames", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("demos", nargs="+", type=Path, metavar="DEMOS", help="a folder of CSV files, or files")
    add("-o", "--output", required=True, type=Path, metavar="MODEL", help="the file to write")
    add("--preset", choices=PRESETS, help="`default` needs no tuning; `paper` follows the paper")
    add("--covariance", choices=COVARIANCES, help="the covariance structure (default: full)")
    add("--rank", type=int, metavar="D", help="the subspace dimension of mfa and mppca")
    add("--states", type=_states, metavar="K|auto", help="default: the preset's choice")
    add("--frames", type=common.comma_separated, metavar="A,B", help="task frames (default: all)")
    add("--seed", type=int, metavar="N", help="for the paper preset's k-means (default: 0)")
    add("--keep-all", action="store_true", help="keep demonstrations that look like outliers")
    add("--update", type=Path, metavar="MODEL", help="add DEMOS to this sva model")
    common.add_column_option(parser)


def run(args: argparse.Namespace) -> Outcome:
    files = demonstration_files(args.demos)
    if args.output.suffix.lower() == ".csv":
        raise InputError(f"{args.output} would pass for a demonstration. Name it like model.npz.")
    common.refuse_overwriting([args.output], files)
    learned = LearningResult(_update(args, files)) if args.update else _learn(args, files)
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


def _learn(args: argparse.Namespace, files: list[Path]) -> LearningResult:
    options = {name: vars(args)[name] for name in _LEARNING_OPTIONS if vars(args)[name] is not None}
    demos = common.read_with_progress(files, args.column, args.frames)
    with common.progress_bar("Learning", "iterations") as bar:

        def progress(_iteration: int, log_likelihood: float) -> None:
            bar.set_postfix_str(f"log-likelihood {log_likelihood:.3f}", refresh=False)
            bar.update()

        return learning.learn_with_diagnostics(
            demos, progress=progress, keep_all=args.keep_all, **options
        )


def _update(args: argparse.Namespace, files: list[Path]) -> Skill:
    skill = load_model(args.update)
    kept = {"preset": skill.preset, "covariance": skill.covariance, "seed": args.seed}
    for name in _LEARNING_OPTIONS:
        if vars(args)[name] not in (None, kept.get(name)):
            raise InputError(f"--update keeps the model's own settings. Leave --{name} out.")
    demos = common.read_with_progress(files, args.column, skill.frames)
    return learning.update(skill, demos)


def _states(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is neither a whole number nor 'auto'")
    return text if text == "auto" else int(text)

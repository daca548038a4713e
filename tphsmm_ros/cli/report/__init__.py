"""`tphsmm report`: pictures of what was learned, and advice, as one HTML page."""

import argparse
from pathlib import Path

from tphsmm_ros.cli.common import add_column_option, read_with_progress, refuse_overwriting
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.cli.report.advice import advise
from tphsmm_ros.cli.report.analysis import reproduce_all
from tphsmm_ros.cli.report.page import render
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files
from tphsmm_ros.io.models import load_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a file that `learn` wrote")
    add("demos", nargs="*", type=Path, metavar="DEMOS", help="a folder, or CSV files, to compare")
    add("-o", "--output", required=True, type=Path, metavar="FILE.html", help="the page to write")
    add_column_option(parser)


def run(args: argparse.Namespace) -> Outcome:
    skill = load_model(args.model)
    files = demonstration_files(args.demos) if args.demos else []
    refuse_overwriting([args.output], [*files, args.model])
    demos = read_with_progress(files, args.column, skill.frames)
    advice = advise(skill, demos)
    page = render(args.model.name, skill, reproduce_all(skill, demos), advice)
    write_atomically(args.output, page.encode("utf-8", "replace"))
    summary = {
        "file": str(args.output),
        "odd_demonstrations": advice.outliers,
        "unvaried_frames": advice.unvaried_frames,
        "advice": advice.sentences,
    }
    return Outcome(summary, "\n".join([*advice.sentences, f"Wrote {args.output}"]))

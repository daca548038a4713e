"""Options, input and progress bars that several commands share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations import csv_files
from tphsmm_ros.model.demonstration import Demonstration


def add_column_option(parser: argparse.ArgumentParser) -> None:
    """Declare `--column`, whose values go to `read_with_progress`."""
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="OURS=THEIRS[:UNIT]",
        help="what a file calls a column, as in x,y,z=px,py,pz:mm or gripper=width:0.08..0.03",
    )


def progress_bar(description: str, unit: str, items: Iterable[Any] | None = None) -> tqdm:
    """A progress bar that appears after one second, and only if standard error is a terminal.

    Args:
        description: what is being done.
        unit: what is counted, in the plural.
        items: what to iterate over; None for a bar that the caller updates.
    """
    return tqdm(items, description, unit=f" {unit}", leave=False, delay=1, disable=None)


def read_with_progress(
    files: Sequence[Path], columns: Sequence[str], frames: Sequence[str] | None
) -> list[Demonstration]:
    """Read demonstrations, with a progress bar.

    Args:
        files: CSV files.
        columns: the `--column` options.
        frames: frame names whose letter case overrides that in the files.
    """
    with progress_bar("Reading", "files", files) as bar:
        demos = [csv_files.read_demonstration(path, columns) for path in bar]
    demos = csv_files.with_common_spellings(demos)
    return [csv_files.with_spellings(demo, frames or ()) for demo in demos]


def refuse_overwriting(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Raise InputError if an output would overwrite an input, or another output."""
    sources, targets = {path.resolve() for path in inputs}, set()
    for output in outputs:
        target = output.resolve()
        if target in sources:
            raise InputError(f"{output} is an input and would be overwritten. Choose another -o.")
        if target in targets:
            raise InputError(f"Two inputs would both be written to {output}. Rename one.")
        targets.add(target)


def comma_separated(text: str) -> list[str]:
    """The entries of an option such as `A,B`."""
    return [entry.strip() for entry in text.split(",") if entry.strip()]

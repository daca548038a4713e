"""What the commands that turn files into files have in common."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration, with_common_spellings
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


def read_with_progress(files: Sequence[Path], columns: Sequence[str] = ()) -> list[Demonstration]:
    """Read demonstrations, with a bar if that takes more than a second."""
    with tqdm(files, desc="Reading", unit=" files", leave=False, delay=1) as bar:
        return with_common_spellings([read_demonstration(path, columns) for path in bar])


def refuse_overwriting(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Make sure that no output lands on an input, or on another output."""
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

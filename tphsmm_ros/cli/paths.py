"""What the commands that turn files into files have in common."""

from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from tphsmm_ros.data.demonstrations import read_demonstration, with_common_spellings
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.demonstration import Demonstration


def read_with_progress(files: Sequence[Path]) -> list[Demonstration]:
    """Read demonstrations, with a bar if that takes more than a second."""
    with tqdm(files, desc="Reading", unit=" files", leave=False, delay=1) as bar:
        return with_common_spellings([read_demonstration(path) for path in bar])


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

"""The data folder: for each skill, a folder with its demonstrations and its model."""

import itertools
import re
from pathlib import Path

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.atomic import write_new
from tphsmm_ros.io.demonstrations.csv_files import demonstration_to_bytes
from tphsmm_ros.model.demonstration import Demonstration

_SKILL_NAME = re.compile(r"\w[\w.-]{0,59}")
_MODEL = "model.npz"


class SkillStore:
    """The layout `root/SKILL/demo_NN.csv`, `root/SKILL/model.npz`. Writing creates folders."""

    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).expanduser().absolute()

    def folder(self, skill: str) -> Path:
        """The folder of a skill. A name that could lead out of the root raises InputError."""
        if not _SKILL_NAME.fullmatch(skill):
            raise InputError(
                f"{skill[:80]!r} cannot name a skill. Use up to 60 letters, digits, '_', '-' and "
                "'.', starting with a letter or digit."
            )
        return self.root / skill

    def model_path(self, skill: str) -> Path:
        """Where the skill's model is, or will be."""
        return self.folder(skill) / _MODEL

    def skills(self) -> list[str]:
        """The names of the skills that have a folder."""
        folders = (path for path in self.root.glob("*") if path.is_dir())
        return sorted(path.name for path in folders if _SKILL_NAME.fullmatch(path.name))

    def latest_skill(self) -> str | None:
        """The skill whose model was saved last, if any has one."""
        learned = [skill for skill in self.skills() if self.model_path(skill).is_file()]
        return max(learned, key=lambda name: self.model_path(name).stat().st_mtime_ns, default=None)

    def add_demonstration(self, skill: str, demo: Demonstration) -> Path:
        """Save under the next free number. No file is ever replaced."""
        return write_numbered(self.folder(skill), "demo", demo)


def write_numbered(folder: Path, stem: str, demo: Demonstration) -> Path:
    """Save a demonstration as `STEM_NN.csv`, numbered after the highest existing number.

    Args:
        folder: where to write. It is created if missing.
        stem: the file name before the number.
        demo: the demonstration to save.

    Returns:
        The path that was written.
    """
    matches = (re.fullmatch(rf"{stem}_(\d+)", path.stem) for path in folder.glob("*.csv"))
    first = max((int(match[1]) + 1 for match in matches if match), default=0)
    names = (f"{stem}_{number:02d}.csv" for number in itertools.count(first))
    return write_new(folder, names, demonstration_to_bytes(demo))

"""One skill's folder as the page lists it."""

import itertools
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError, TphsmmError
from tphsmm_ros.io.atomic import write_failure, write_new
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files, read_demonstration
from tphsmm_ros.io.store import SkillStore

REMOVED = "removed"
_PATH_POINTS = 150


@dataclass(frozen=True, eq=False)
class Entry:
    """A demonstration's file: when it was `written`, and the tip's `path` (N, 3) or a `problem`."""

    name: str
    written: int
    seconds: float
    path: Array
    problem: str = ""


class Library:
    """Reads each file once. `refresh` finds what the recorder, or anyone else, has changed.

    Attributes:
        entries: the demonstrations, by name.
        has_model: the skill has been learned.
        is_learned: and no demonstration has been added or removed since.
        set_aside: the names of those that the latest learning on this page left out.
    """

    def __init__(self, store: SkillStore, skill: str) -> None:
        self.skill = skill
        self._folder, self._model = store.folder(skill), store.model_path(skill)
        self.entries: dict[str, Entry] = {}
        self.has_model = self.is_learned = False
        self.set_aside: set[str] = set()

    def refresh(self) -> None:
        """Look at the folder again."""
        files: list[Path] = []
        with suppress(TphsmmError, OSError):
            files = demonstration_files([self._folder]) if self._folder.is_dir() else []
        self.entries = {file.name: self._entry(file) for file in files}
        self.set_aside &= self.entries.keys()
        changes = [_written(self._folder / REMOVED), *(e.written for e in self.entries.values())]
        learned = _written(self._model)
        self.has_model, self.is_learned = learned > 0, learned > 0 and learned >= max(changes)

    def remove(self, name: str) -> Path:
        """Move a demonstration into the folder `REMOVED`, where it replaces nothing."""
        if name not in self.entries:
            raise InputError(f"'{self.skill}' has no demonstration {name!r}. Choose one.")
        file = self._folder / name
        names = (f"{file.stem}.{n}{file.suffix}" if n else name for n in itertools.count())
        try:
            kept = write_new(self._folder / REMOVED, names, file.read_bytes())
            file.unlink()
        except OSError as error:
            raise write_failure(file, error) from error
        return kept

    def _entry(self, file: Path) -> Entry:
        known, written = self.entries.get(file.name), _written(file)
        if known and known.written == written:
            return known
        try:
            demo = read_demonstration(file)
        except TphsmmError as error:
            return Entry(file.name, written, 0.0, np.zeros((0, 3)), str(error))
        # By distance, since pauses take up most of the time.
        steps = np.linalg.norm(np.diff(demo.position, axis=0, prepend=demo.position[:1]), axis=1)
        covered = np.cumsum(steps)
        rows = np.searchsorted(covered, np.linspace(0, covered[-1], _PATH_POINTS))
        return Entry(file.name, written, demo.time[-1] - demo.time[0], demo.position[rows])


def _written(path: Path) -> int:
    """In nanoseconds; 0 for what is not there."""
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0

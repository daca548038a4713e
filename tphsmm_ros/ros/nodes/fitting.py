"""Fits a model in a process of its own, so that cancelling it at any moment is safe.

The worker reads a `FitRequest` from its folder, and writes there its progress, then an error or a
model with notes on it.
"""

import json
import sys
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tphsmm_ros.errors import TaskError, TphsmmError
from tphsmm_ros.io.demonstrations.csv_files import read_demonstrations, with_spellings
from tphsmm_ros.io.models import load_model, save_model
from tphsmm_ros.model import learning
from tphsmm_ros.ros.launch.processes import Processes

_JOB, _PROGRESS, _MODEL, _NOTES, _ERROR = "job.json", "progress", "model.npz", "notes.json", "error"


@dataclass(frozen=True)
class FitRequest:
    """What to learn.

    Attributes:
        files: demonstrations, or their folder.
        choices: keyword arguments of `learn_with_diagnostics`.
        update: a model file to add the demonstrations to, or empty.
    """

    files: list[str]
    choices: dict[str, Any]
    update: str = ""


class FitResult(NamedTuple):
    """The content of a model file, the demonstrations set aside, and remarks for the user."""

    content: bytes
    set_aside: list[str]
    remarks: list[str]


class FitProcess:
    """One fit in progress. Nothing here blocks. Call `close` when done with it."""

    def __init__(self, job: FitRequest) -> None:
        self._resources = resources = Processes()
        try:
            self._folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
            (self._folder / _JOB).write_text(json.dumps(asdict(job)))
            self._progress = resources.enter_context((self._folder / _PROGRESS).open("w+"))
            command = [sys.executable, "-m", __name__, str(self._folder)]
            self._worker = resources.start("worker", command, low_priority=True)
        except OSError as error:
            resources.close()
            raise TaskError(f"Cannot start learning: {error}. Free some space.") from error

    @property
    def finished(self) -> bool:
        """Whether `model` may be called."""
        return self._worker.poll() is not None

    def progress(self) -> list[tuple[int, float]]:
        """The iterations since the last call, each with its log-likelihood per sample."""
        rows = (line.split() for line in self._progress.readlines())
        return [(int(iteration), float(likelihood)) for iteration, likelihood in rows]

    def model(self) -> FitResult:
        """What was learned. Raises what the worker raised."""
        if (self._folder / _ERROR).exists():
            raise TaskError((self._folder / _ERROR).read_text())
        if code := self._worker.returncode:
            raise TaskError(f"Learning ended with code {code}. The learner's log says why.")
        notes = json.loads((self._folder / _NOTES).read_text())
        return FitResult((self._folder / _MODEL).read_bytes(), *notes)

    def close(self) -> None:
        """End the worker, and remove its files."""
        self._worker.kill()
        self._resources.close()


def _work(folder: Path) -> None:
    job = FitRequest(**json.loads((folder / _JOB).read_text()))
    demos = read_demonstrations([Path(file) for file in job.files])
    if job.update:
        skill = load_model(job.update)
        demos = [with_spellings(demo, skill.frames) for demo in demos]
        learned = learning.LearningResult(learning.update(skill, demos))
    else:
        demos = [with_spellings(demo, job.choices.get("frames", ())) for demo in demos]
        with (folder / _PROGRESS).open("ab", buffering=0) as log:

            def report(iteration: int, log_likelihood: float) -> None:
                log.write(f"{iteration} {log_likelihood}\n".encode())

            learned = learning.learn_with_diagnostics(demos, progress=report, **job.choices)
    save_model(folder / _MODEL, learned.skill)
    (folder / _NOTES).write_text(json.dumps([learned.set_aside, learned.remarks]))


if __name__ == "__main__":
    try:
        _work(Path(sys.argv[1]))
    except TphsmmError as error:
        Path(sys.argv[1], _ERROR).write_text(str(error))

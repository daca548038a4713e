"""Recording that loses nothing.

A take is held in memory and mirrored, sample by sample, in a hidden journal beside the skill's
demonstrations. It becomes a demonstration in one atomic step, under a new name. So a full disk
costs nothing while the process lives, and a kill costs nothing while the disk has room.
"""

import fcntl
import json
import logging
import math
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tphsmm_ros.arrays import Frames, Pose
from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.io.atomic import write_failure
from tphsmm_ros.io.demonstrations.columns import check_frame_names
from tphsmm_ros.io.limits import MAX_DEMONSTRATION_BYTES, MAX_SAMPLES, MAX_SECONDS
from tphsmm_ros.io.recording.samples import (
    Gap,
    Sample,
    assemble,
    find_gaps,
    is_plausible,
    seen_shares,
)
from tphsmm_ros.io.store import SkillStore, write_numbered
from tphsmm_ros.model.demonstration import Demonstration

_log = logging.getLogger(__name__)

_RECOVERED = "recovered"
_SHORTEST_STEP_SECONDS = 1e-6
_MOST_BYTES_PER_CELL = 17


@dataclass(frozen=True)
class SavedRecording:
    """What became of a take.

    Attributes:
        duration: seconds.
        seen: for each frame, the share of the samples in which it was in view.
        dropped: samples left out, being out of order, not numbers, or past the limits.
    """

    skill: str
    path: Path
    samples: int
    duration: float
    gaps: tuple[Gap, ...]
    seen: dict[str, float]
    dropped: int = 0

    @property
    def unseen(self) -> tuple[str, ...]:
        """The frames that were never in view."""
        return tuple(name for name, share in self.seen.items() if not share)

    @property
    def message(self) -> str:
        """All of this in sentences, for the teacher."""
        parts = [f"Saved {self.samples} samples ({self.duration:.1f} s) as {self.path}."]
        if self.gaps:
            worst = max(self.gaps, key=lambda gap: gap.duration)
            parts.append(
                f"Gaps: {len(self.gaps)}, longest {worst.duration:.2f} s at {worst.start:.1f} s."
            )
        if self.unseen:
            parts.append(f"Never seen: {', '.join(self.unseen)}. Check that TF has them.")
        if self.dropped:
            parts.append(f"Left out {self.dropped} samples that were unusable or past the limit.")
        return " ".join(parts)


class RecordingJournal:
    """One take at a time. A call out of turn raises and changes nothing."""

    def __init__(self, store: SkillStore) -> None:
        self._store = store
        self._take: _Take | None = None

    @property
    def skill(self) -> str | None:
        """The skill that is being recorded."""
        return self._take.skill if self._take else None

    @property
    def samples(self) -> int:
        """How many samples the open take has."""
        return len(self._take.lines) if self._take else 0

    def begin(self, skill: str, frames: Sequence[str]) -> None:
        """Start a take that has a column for each of these frames."""
        if self._take:
            raise InputError(f"Already recording '{self.skill}'. Stop or discard that take first.")
        check_frame_names(frames)
        self._take = _Take(skill, self._store.folder(skill), tuple(frames))

    def append(
        self,
        time: float,
        pose: Pose,
        gripper: float,
        frames: Frames,
        joints: Mapping[str, float] | None = None,
    ) -> bool:
        """Add a moment, with the frames in view, and say whether it was kept. Never raises."""
        if not self._take or self._take.stopped:
            return False
        seen = {name: frames[name].tolist() for name in self._take.frames if name in frames}
        sample = Sample(
            float(time),
            pose.tolist(),
            float(gripper),
            {name: values for name, values in seen.items() if is_plausible(values)},
            {name: float(angle) for name, angle in (joints or {}).items()},
        )
        return self._take.add(sample)

    def finish(self) -> SavedRecording:
        """Save the take. If the disk refuses, it stops growing and waits for another call."""
        take = self._open_take()
        if len(take.lines) < 2:
            self.discard()
            raise TaskError(
                f"Nothing was saved: the take had {len(take.lines)} usable samples. "
                "Check that the robot is publishing, with `tphsmm doctor`."
            )
        take.stopped = True
        demo = _demonstration(take.lines, take.frames, take.skill)
        try:
            path = self._store.add_demonstration(take.skill, demo)
        except TphsmmError as error:
            raise TaskError(f"{error} The take is kept: stop it again to save it.") from error
        self.discard()
        return _report(take.skill, path, demo, take.dropped)

    def discard(self) -> None:
        """Drop the open take. Saved demonstrations are never touched."""
        self._open_take().remove()
        self._take = None

    def close(self) -> None:
        """Let go of an open take, as at shutdown, and leave its journal for `recover`."""
        if self._take:
            self._take.journal.close()
            self._take = None

    def recover(self) -> list[SavedRecording]:
        """Turn the journals of dead recorders into files in each skill's `recovered` folder.

        They may end in mid-task, so they are not learned from until someone moves them up.
        """
        recovered = []
        for skill in self._store.skills():
            for path in sorted(self._store.folder(skill).glob(".*.take")):
                try:
                    recovered += _recover(skill, path)
                except (OSError, ValueError, TypeError, TphsmmError) as error:
                    _log.warning("Could not recover %s, which is left as it is: %s", path, error)
        return recovered

    def _open_take(self) -> "_Take":
        if not self._take:
            raise InputError("Nothing is being recorded. Start a recording first.")
        return self._take


class _Take:
    """The journal's first line lists the frames, and each further line is a `Sample` in JSON."""

    def __init__(self, skill: str, folder: Path, frames: tuple[str, ...]) -> None:
        self.skill, self.frames = skill, frames
        self.lines: list[bytes] = []
        self.dropped = 0
        self.stopped = False
        self._first, self._last = math.inf, -math.inf
        self._path = folder / f".{secrets.token_hex(8)}.take"
        self._unwritten = bytearray(_line(frames))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.journal = self._path.open("xb", buffering=0)
        except OSError as error:
            raise write_failure(folder, error) from error
        try:
            fcntl.flock(self.journal, fcntl.LOCK_EX)
            self._flush()
        except OSError as error:
            self.remove()
            raise write_failure(folder, error) from error

    def add(self, sample: Sample) -> bool:
        cells = (len(self.lines) + 1) * (18 + 7 * len(self.frames) + len(sample.joints))
        usable = (
            is_plausible(sample.pose)
            and math.isfinite(sample.time + sample.gripper)
            and all(abs(angle) <= math.tau for angle in sample.joints.values())
            and self._last + _SHORTEST_STEP_SECONDS < sample.time < self._first + MAX_SECONDS
            and len(self.lines) < MAX_SAMPLES
            and cells * _MOST_BYTES_PER_CELL < MAX_DEMONSTRATION_BYTES
        )
        if not usable:
            self.dropped += 1
            return False
        self._first, self._last = min(self._first, sample.time), sample.time
        self.lines.append(_line(sample))
        self._unwritten += self.lines[-1]
        # On a full disk the journal falls behind, and catches up once there is room.
        with suppress(OSError):
            self._flush()
        return True

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        self.journal.close()

    def _flush(self) -> None:
        while self._unwritten:
            del self._unwritten[: self.journal.write(self._unwritten)]


def _line(content: Sequence[object]) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode() + b"\n"


def _demonstration(lines: Sequence[bytes], frames: Sequence[str], skill: str) -> Demonstration:
    """The samples before the first torn line."""
    samples = []
    with suppress(ValueError):
        for line in lines:
            samples.append(Sample(*json.loads(line)))
    if not samples:
        raise ValueError("it holds no sample")
    return assemble(samples, frames, skill)


def _recover(skill: str, path: Path) -> list[SavedRecording]:
    with path.open("r+b") as journal:
        try:
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return []
        # An empty journal may be one that its recorder is about to lock.
        if not (lines := journal.readlines()) or not path.exists():
            return []
        saved = []
        if len(lines) > 2:
            demo = _demonstration(lines[1:], json.loads(lines[0]), skill)
            file = write_numbered(path.parent / _RECOVERED, "take", demo)
            saved.append(_report(skill, file, demo))
        path.unlink()
        return saved


def _report(skill: str, path: Path, demo: Demonstration, dropped: int = 0) -> SavedRecording:
    time = demo.time
    gaps, seen = find_gaps(time), seen_shares(demo)
    return SavedRecording(skill, path, len(time), float(time[-1]), gaps, seen, dropped)

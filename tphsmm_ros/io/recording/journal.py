"""Crash-safe recording of a demonstration.

The samples are kept in memory, and also appended to a hidden journal file (`.*.take`) in the
skill's folder. Finishing writes the demonstration atomically, under a new name. A full disk
therefore loses nothing while the process lives, and a killed process loses nothing while the disk
has room.
"""

import fcntl
import json
import logging
import math
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from tphsmm_ros.arrays import Frames, Pose
from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.io import limits
from tphsmm_ros.io.atomic import write_failure
from tphsmm_ros.io.columns import check_frame_names, is_plausible_joint
from tphsmm_ros.io.recording.samples import Gap, Sample, assemble, find_gaps, visible_fractions
from tphsmm_ros.io.store import SkillStore, write_numbered
from tphsmm_ros.model.demonstration import Demonstration

_log = logging.getLogger(__name__)

_RECOVERED = "recovered"
_MAX_BYTES_PER_CELL = 17


@dataclass(frozen=True)
class SavedRecording:
    """A summary of a recording that was saved as a demonstration.

    Attributes:
        duration: seconds.
        seen: for each task frame, the fraction of the samples in which it was visible.
        dropped: how many samples were out of order, not finite, or past the size limits.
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
        """The task frames that were never visible."""
        return tuple(name for name, fraction in self.seen.items() if not fraction)

    @property
    def message(self) -> str:
        """The summary as a message to the user."""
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
    """Records one demonstration at a time. A call out of order raises and changes nothing.

    Args:
        store: where the demonstrations go.
        robot: the name of the robot, which they carry.
    """

    def __init__(self, store: SkillStore, robot: str = "") -> None:
        self._store, self._robot = store, robot
        self._recording: _OpenRecording | None = None

    @property
    def skill(self) -> str | None:
        """The skill that is being recorded."""
        return self._recording.skill if self._recording else None

    @property
    def samples(self) -> int:
        """How many samples the recording in progress has."""
        return len(self._recording.lines) if self._recording else 0

    def begin(self, skill: str, frames: Sequence[str]) -> None:
        """Start recording a demonstration of `skill`, with these task frames."""
        if self._recording:
            raise InputError(
                f"Already recording '{self.skill}'. Stop or discard that recording first."
            )
        check_frame_names(frames)
        self._recording = _OpenRecording(skill, self._store.folder(skill), tuple(frames))

    def append(
        self,
        time: float,
        pose: Pose,
        gripper: float,
        frames: Frames,
        joints: Mapping[str, float] | None = None,
    ) -> bool:
        """Add a sample to the recording in progress, if there is one. Never raises.

        Args:
            time: seconds on any clock. It must increase from sample to sample.
            pose: (7,) the tip in the base frame, metres and a quaternion.
            gripper: 0 open to 1 closed.
            frames: the poses (7,) of the visible task frames, in the base frame.
            joints: joint positions by name, rad.

        Returns:
            Whether the sample was kept.
        """
        if not self._recording or self._recording.stopped:
            return False
        seen = {name: frames[name].tolist() for name in self._recording.frames if name in frames}
        seen = {name: values for name, values in seen.items() if limits.is_plausible(values)}
        angles = {name: float(angle) for name, angle in (joints or {}).items()}
        return self._recording.add(Sample(float(time), pose.tolist(), float(gripper), seen, angles))

    def finish(self) -> SavedRecording:
        """Save the recording. If the write fails, sampling stops, and this can be called again."""
        recording = self._require_recording()
        if len(recording.lines) < 2:
            self.discard()
            raise TaskError(
                f"Nothing was saved: the recording had {len(recording.lines)} usable samples. "
                "Check that the robot is publishing, with `tphsmm doctor`."
            )
        recording.stopped = True
        demo = _demonstration(recording.lines, recording.frames, recording.skill)
        demo = replace(demo, robot=self._robot)
        try:
            path = self._store.add_demonstration(recording.skill, demo)
        except TphsmmError as error:
            raise TaskError(f"{error} The recording is kept: stop it again to save it.") from error
        self.discard()
        return _summary(recording.skill, path, demo, recording.dropped)

    def discard(self) -> None:
        """Drop the recording in progress. Saved demonstrations are never touched."""
        self._require_recording().remove()
        self._recording = None

    def close(self) -> None:
        """Abandon a recording in progress, as at shutdown, and keep its journal for `recover`."""
        if self._recording:
            self._recording.journal.close()
            self._recording = None

    def recover(self) -> list[SavedRecording]:
        """Save the journals of recorders that died, in each skill's `recovered` folder.

        They may end in mid-task, so the learner ignores them until the user moves them up.
        """
        recovered = []
        for skill in self._store.skills():
            for path in sorted(self._store.folder(skill).glob(".*.take")):
                try:
                    recovered += _recover(skill, path)
                except (OSError, ValueError, TypeError, TphsmmError) as error:
                    _log.warning("Could not recover %s, which is left as it is: %s", path, error)
        return recovered

    def _require_recording(self) -> "_OpenRecording":
        if not self._recording:
            raise InputError("Nothing is being recorded. Start a recording first.")
        return self._recording


class _OpenRecording:
    """A recording in progress, and its locked journal file.

    The journal's first line lists the task frames. Each further line is a `Sample` in JSON.
    """

    def __init__(self, skill: str, folder: Path, frames: tuple[str, ...]) -> None:
        self.skill, self.frames = skill, frames
        self.lines: list[bytes] = []
        self.dropped = 0
        self.stopped = False
        self._deadline, self._last = math.inf, -math.inf
        self._path = folder / f".{secrets.token_hex(8)}.take"
        self._unwritten = bytearray(_json_line(frames))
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
        # A row has time, 16 state dimensions and the version, then frames and joints.
        cells = (len(self.lines) + 1) * (18 + 7 * len(self.frames) + len(sample.joints))
        usable = (
            limits.is_plausible(sample.pose)
            and math.isfinite(sample.time + sample.gripper)
            and all(is_plausible_joint(*joint) for joint in sample.joints.items())
            and self._last + limits.MIN_STEP_SECONDS < sample.time < self._deadline
            and len(self.lines) < limits.MAX_SAMPLES
            and cells * _MAX_BYTES_PER_CELL < limits.MAX_DEMONSTRATION_BYTES
        )
        if not usable:
            self.dropped += 1
            return False
        self._deadline = min(self._deadline, sample.time + limits.MAX_SECONDS)
        self._last = sample.time
        self.lines.append(_json_line(sample))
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


def _json_line(content: Sequence[object]) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode() + b"\n"


def _demonstration(lines: Sequence[bytes], frames: Sequence[str], skill: str) -> Demonstration:
    """Build a demonstration from the journal's lines, up to the first incomplete one."""
    samples = []
    with suppress(ValueError):
        for line in lines:
            samples.append(Sample(*json.loads(line)))
    if not samples:
        raise ValueError("it holds no sample")
    return assemble(samples, frames, skill)


def _recover(skill: str, path: Path) -> list[SavedRecording]:
    """Save and delete one journal, unless a running recorder holds its lock."""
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
            saved.append(_summary(skill, file, demo))
        path.unlink()
        return saved


def _summary(skill: str, path: Path, demo: Demonstration, dropped: int = 0) -> SavedRecording:
    gaps, seen = find_gaps(demo.time), visible_fractions(demo)
    return SavedRecording(skill, path, len(demo.time), float(demo.time[-1]), gaps, seen, dropped)

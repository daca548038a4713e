"""Turns noisy, intermittent sightings into the frames that the plan uses."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.kinematics import displaced, length, normalised, pose_error
from tphsmm_ros.control.robot import Sighting
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Limit, Reason

_SMOOTHING = 0.6  # s, for a frame at rest
_JITTER = 0.006  # m: a jump well above this is motion, and is followed at once
_FRAME_LEVER = 0.1  # m of jump per radian


@dataclass
class _Track:
    pose: Pose
    sighted: float
    trusted: float
    may_be_covered: bool = False


class FrameTracker:
    """Smooths each frame, holds the frozen ones, and notices those that go stale.

    Attributes:
        moved: the latest update changed a pose, or which frames are frozen.
    """

    def __init__(self, names: Iterable[str], settings: ControlSettings) -> None:
        self._names = tuple(dict.fromkeys(names))
        self._settings = settings
        self._tracks: dict[str, _Track] = {}
        self._frozen: set[str] = set()
        self.moved = False

    @property
    def poses(self) -> dict[str, Pose]:
        """The best present estimate of each frame."""
        return {name: track.pose for name, track in self._tracks.items()}

    def update(
        self,
        now: float,
        sightings: Mapping[str, Sighting],
        tip: Array,
        frozen: Collection[str] = (),
    ) -> Limit:
        """Take in `sightings`, with the tip at (3,) metres. Halts the task on a stale frame."""
        limit = Limit()
        self.moved, self._frozen = set(frozen) != self._frozen, set(frozen)
        for name in self._names:
            if name in frozen:
                self._tracks[name].trusted = now
                self._tracks[name].may_be_covered = True
                continue
            if name in sightings:
                self._take(name, sightings[name], now, tip)
            if name not in self._tracks:
                raise Fault(
                    Reason.STALE_FRAME,
                    f"Frame '{name}' has never been seen. Publish it on TF, connected to the "
                    "robot's base frame.",
                )
            track = self._tracks[name]
            if track.may_be_covered and self._is_near(track, tip):
                track.trusted = now
            if now - track.trusted > self._settings.frame_timeout:
                message = (
                    f"Frame '{name}' was last seen {now - track.sighted:.1f} s ago. Check its "
                    "publisher and its line of sight; a fixed frame belongs on /tf_static."
                )
                limit = Limit(0.0, Reason.STALE_FRAME, message)
        return limit

    def _take(self, name: str, sighting: Sighting, now: float, tip: Array) -> None:
        track = self._tracks.get(name)
        sighted = min(sighting.time, now)
        if track is not None and sighted <= track.sighted:
            return
        if not np.isfinite(sighting.pose).all() or np.linalg.norm(sighting.pose[3:]) < 0.5:
            raise Fault(
                Reason.NOT_FINITE, f"Frame '{name}' is not a valid pose. Check its publisher."
            )
        pose, self.moved = normalised(sighting.pose), True
        if track is None:
            self._tracks[name] = _Track(pose, sighted, sighted)
            return
        jump = pose_error(track.pose, pose)
        size = math.hypot(length(jump[:3]), _FRAME_LEVER * length(jump[3:]))
        speed = (1 + (size / _JITTER) ** 4) / _SMOOTHING
        share = 1 - np.exp(-speed * min(sighted - track.sighted, 0.1))
        track.pose = displaced(track.pose, share * jump)
        track.sighted = track.trusted = sighted
        track.may_be_covered = self._is_near(track, tip)

    def _is_near(self, track: _Track, tip: Array) -> bool:
        return length(track.pose[:3] - tip) < self._settings.cover_radius

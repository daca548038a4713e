"""Keeps an estimate of each frame, and judges what it means when one is no longer seen."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.robot import Observation
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.estimator import CONFIRMING, Estimator
from tphsmm_ros.control.tracking.symmetry import nearest_equivalent
from tphsmm_ros.geometry.poses import length, normalised, object_distance

_MISSED_PICTURES = 2.5  # periods of silence after which a frame has vanished
_LONGEST_COAST = 8.0  # s for which a hidden frame is taken to keep its velocity
_BRINK = 0.03  # m that the hand may come before a wrong observation shows
_LONGEST_DROPOUT = 0.3  # s by which frames may part with one camera at different moments


class Trust(Enum):
    """What may be done with a frame's estimate."""

    SOUND = "it is in view, or was steady when the hand covered it"
    UNSURE = "it may have moved: go on, but make no contact"
    DOUBTFUL = "it vanished while it seemed to move, or for no clear cause: look again"
    STALE = "it is gone, and the hand is not the cause: halt"


@dataclass
class _Track:
    """One frame's estimator, and how it is seen.

    Attributes:
        heard: the last observation's arrival, s.
        distance: from the tip just after that, m.
        on_hand: its camera rides on the hand.
        expected: the hand has left it there, and it has not been seen since.
        looked_at: it came back when the hand withdrew, so it is the hand that hides it.
        upset: its pose, and its distance from the tip, when it last began to move near the hand.
        blind_within: metres from the tip within which its observations have proved wrong.
    """

    estimator: Estimator
    heard: float
    distance: float = math.inf
    static: bool = False
    on_hand: bool = False
    expected: bool = False
    looked_at: bool = False
    upset: tuple[Pose, float] | None = None
    blind_within: float = 0.0

    def vanished(self, now: float, timeout: float) -> bool:
        return now - self.heard > min(_MISSED_PICTURES * self.estimator.period, timeout)


class FrameTracker:
    """Follows every frame that it is shown."""

    def __init__(self, settings: ControlSettings, symmetry: Mapping[str, int]) -> None:
        self._settings = settings
        self._symmetry = symmetry
        self._tracks: dict[str, _Track] = {}
        self._last: dict[str, Observation] = {}
        self._now = -math.inf
        self._tip = np.zeros(3)

    def __contains__(self, name: str) -> bool:
        return name in self._tracks

    def update(self, now: float, observations: Mapping[str, Observation], tip: Array) -> None:
        """Take in `observations`, with the tip at (3,) metres."""
        self._now, self._tip = now, tip
        for name, observation in observations.items():
            if _is_news(observation, self._last.get(name)):
                self._last[name] = observation
                self._take(name, observation)
        for track in self._tracks.values():
            watched = track.estimator.period < math.inf
            if watched and not track.vanished(now, self._settings.frame_timeout):
                track.distance = length(track.estimator.at(now)[:3] - tip)

    def pose(self, name: str) -> Pose:
        """Where a frame is believed to be now."""
        if name not in self._tracks:
            raise Fault(
                Reason.STALE_FRAME,
                f"Frame '{name}' has never been seen. Publish it on TF, connected to the robot's "
                "base frame, or set it with `tphsmm mark`.",
            )
        estimator = self._tracks[name].estimator
        return estimator.at(min(self._now, estimator.time + _LONGEST_COAST))

    def velocity(self, name: str) -> Array:
        """(3,) m/s, of a frame that moves steadily; otherwise zero."""
        estimator = self._tracks[name].estimator
        return estimator.velocity * (self._now < estimator.time + _LONGEST_COAST)

    def silence(self, name: str) -> float:
        """Seconds since a frame was last heard of."""
        return self._now - self._tracks[name].heard

    def is_in_view(self, name: str) -> bool:
        """Its observations keep coming."""
        return not self._tracks[name].vanished(self._now, self._settings.frame_timeout)

    def is_static(self, name: str) -> bool:
        """Its pose was stated, not seen, so it says nothing of what has happened since."""
        return self._tracks[name].static

    def is_confirmed(self, name: str, since: float = -math.inf) -> bool:
        """Enough observations after the time `since` agree, and they show it still or steady."""
        track = self._tracks.get(name)
        if track is None or track.static:
            return track is not None
        return track.estimator.calm and track.estimator.believed_since(since) >= CONFIRMING

    def seen_from(self, name: str) -> float:
        """Metres between the tip and a frame when that was last in view, and behaved."""
        track = self._tracks[name]
        if track.upset is not None:
            return max(track.distance, track.upset[1])
        return track.distance if track.distance < math.inf else 0.0

    def expect(self, name: str, pose: Pose) -> None:
        """The hand has left a frame at `pose`. That stands until the frame is seen elsewhere."""
        self._tracks[name] = _Track(Estimator(self._now, pose), self._now, expected=True)

    def inherit(self, earlier: "FrameTracker", observations: Mapping[str, Observation]) -> None:
        """Expect those frames where `earlier` had them that have not been seen since."""
        for name, observation in observations.items():
            unseen = name in earlier and not _is_news(observation, earlier._last.get(name))
            if unseen and not earlier.is_static(name) and earlier.trust(name) is Trust.SOUND:
                self._now, self._last[name] = earlier._now, observation
                self.expect(name, earlier.pose(name))

    def look_again(self, name: str) -> None:
        """The hand has withdrawn, and the frame is seen at rest.

        If it has not moved after all, it is a half-hidden marker that misled, and will again.
        """
        track = self._tracks[name]
        if track.upset is not None:
            pose, distance = track.upset
            if object_distance(pose, self.pose(name)) < self._settings.contact_tolerance / 2:
                track.blind_within = distance + _BRINK
        track.looked_at, track.upset = True, None

    def trust(self, name: str) -> Trust:
        """How far a frame's estimate can be relied on now."""
        track, settings = self._tracks[name], self._settings
        estimator = track.estimator
        if track.static or (track.expected and self._is_near(name)):
            return Trust.SOUND
        if self.is_in_view(name):
            return Trust.UNSURE if estimator.challenged else Trust.SOUND
        overdue = self.silence(name) > settings.frame_timeout
        covered = track.distance < settings.cover_radius and self._is_near(name)
        others = [
            other
            for other in self._tracks.values()
            if other is not track and not (other.static or other.expected)
        ]
        if not (track.on_hand or (covered and not self._died_with(track, others))):
            return Trust.STALE if overdue else Trust.UNSURE
        if not estimator.calm or self._moved_at_the_brink(name) or self._has_coasted_off(estimator):
            return Trust.DOUBTFUL
        # With no other frame to vouch for the camera, only a hand that was close explains it.
        explained = (
            track.on_hand
            or track.distance < settings.cover_radius / 2
            or track.looked_at
            or any(other.heard > track.heard + _LONGEST_DROPOUT for other in others)
        )
        return Trust.SOUND if explained else Trust.DOUBTFUL if overdue else Trust.UNSURE

    def _is_near(self, name: str) -> bool:
        return length(self.pose(name)[:3] - self._tip) < self._settings.cover_radius

    def _moved_at_the_brink(self, name: str) -> bool:
        """It came to rest elsewhere just as the hand began to hide it, which is suspect."""
        track = self._tracks[name]
        if track.upset is None or track.estimator.is_travelling:
            return False
        pose, distance = track.upset
        moved = object_distance(pose, self.pose(name)) > self._settings.contact_tolerance / 2
        return moved and distance < track.distance + 2 * _BRINK

    def _has_coasted_off(self, estimator: Estimator) -> bool:
        unsure = estimator.uncertainty(self._now) > self._settings.contact_tolerance / 2
        overlong = self._now > estimator.time + _LONGEST_COAST
        return estimator.is_travelling and (unsure or overlong)

    def _died_with(self, track: _Track, others: Collection[_Track]) -> bool:
        """All frames are silent, and one too far away to share its cover fell silent with it."""
        together = _MISSED_PICTURES * track.estimator.period
        place = track.estimator.at(track.heard)[:3]
        return all(other.heard < track.heard + together for other in others) and any(
            other.heard > track.heard - together
            and length(other.estimator.at(other.heard)[:3] - place)
            > self._settings.cover_radius / 2
            for other in others
        )

    def _take(self, name: str, observation: Observation) -> None:
        if not math.isfinite(length(observation.pose)) or length(observation.pose[3:]) < 0.5:
            raise Fault(
                Reason.NOT_FINITE, f"Frame '{name}' is not a valid pose. Check its publisher."
            )
        pose, static = normalised(observation.pose), observation.time == math.inf
        if not static and not length(pose[:3]):
            return  # some trackers report a lost marker at the origin
        heard = min(observation.time, self._now)
        track = self._tracks.get(name)
        if track is None or static or track.static:
            track = self._tracks[name] = _Track(Estimator(heard - observation.latency, pose), heard)
        else:
            before, estimator = self.pose(name), track.estimator
            if name in self._symmetry:
                pose = nearest_equivalent(pose, before, self._symmetry[name])
            distance = length(before[:3] - self._tip)
            if distance < track.blind_within:
                return
            was_calm = estimator.calm
            estimator.add(heard - observation.latency, pose)
            near = distance + _BRINK < self._settings.cover_radius
            anew = track.upset is None or distance < track.upset[1] - 2 * _BRINK
            if near and anew and was_calm and not estimator.calm:
                track.upset = before, distance
        track.heard, track.static, track.expected = heard, static, False
        if observation.viewpoint is not None:
            track.on_hand = length(observation.viewpoint - self._tip) < self._settings.cover_radius


def _is_news(observation: Observation, last: Observation | None) -> bool:
    if last is None or observation.time != last.time:
        return True
    return observation.time == math.inf and not np.array_equal(observation.pose, last.pose)

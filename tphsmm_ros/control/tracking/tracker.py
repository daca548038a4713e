"""Tracks every frame, and tells an occlusion by the hand from a lost frame or a dead camera."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.robot import Observation, Observations
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.absence import OCCLUSION_EDGE, Absence
from tphsmm_ros.control.tracking.estimator import CONFIRMATIONS, MISSED_IMAGES, PoseEstimator
from tphsmm_ros.control.tracking.field_of_view import FieldOfView
from tphsmm_ros.control.tracking.partial_occlusion import PartialOcclusion
from tphsmm_ros.control.tracking.symmetry import nearest_equivalent
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.geometry.poses import length, normalised

_MAX_PREDICTION = 8.0  # s for which an occluded frame is assumed to keep its velocity
_MAX_SKEW = 0.3  # s by which one camera's frames may stop at different times


class TrackState(Enum):
    """How far a frame's estimate can be relied on."""

    RELIABLE = "it is in view, or was steady when the hand occluded it"
    UNCONFIRMED = "it may have moved: continue, but make no keypose"
    EXPIRED = "it has been occluded since a stop or a push: move away, but do not come closer"
    SUSPECT = "it was lost while it seemed to move, or for no clear cause: observe it again"
    STALE = "it is lost, and the hand is not the cause: halt"


@dataclass
class _Track:
    """One frame's estimator, and how the frame has been observed.

    Attributes:
        arrival: the time at which the last observation arrived, s.
        distance: the frame's distance from the tip when it was last in view, m.
        static: it is published on /tf_static.
        on_hand: its camera is mounted on the hand.
        expected: the hand has put it down, and it has not been observed since.
        reobserved: it reappeared when the hand retreated, so it is the hand that occludes it.
        expired_at: the time of the last stop or push, until it has been confirmed after that, s.
        furthest: its greatest distance from the tip since then, m.
        resumed_at: when its observations last came back after more than `frame_timeout`, s.
        predates_goal: a hand camera saw it before the goal, and has not seen it since.
        absence: the evidence that it is gone.
        partial: how it has seemed to move near the hand.
    """

    estimator: PoseEstimator
    arrival: float
    distance: float = math.inf
    static: bool = False
    on_hand: bool = False
    expected: bool = False
    reobserved: bool = False
    expired_at: float | None = None
    furthest: float = 0.0
    resumed_at: float = -math.inf
    predates_goal: bool = False
    absence: Absence = field(default_factory=Absence)
    partial: PartialOcclusion = field(default_factory=PartialOcclusion)

    def is_lost(self, now: float, timeout: float) -> bool:
        return now - self.arrival > min(MISSED_IMAGES * self.estimator.period, timeout)


class FrameTracker:
    """Tracks every frame that is observed. `workspace` gives the symmetries and the hand's shape.

    Attributes:
        now: the time of the latest update, s.
    """

    def __init__(self, settings: ControlSettings, workspace: Workspace) -> None:
        self._settings, self._symmetry = settings, workspace.symmetry
        self._view = FieldOfView(workspace.body)
        self._tracks: dict[str, _Track] = {}
        self._last: dict[str, Observation] = {}
        self.now = -math.inf
        self._tip = np.zeros(3)

    def __contains__(self, name: str) -> bool:
        return name in self._tracks

    def update(self, now: float, observations: Observations, tip: Pose, loaded: bool) -> None:
        """Process the observations that are new.

        Args:
            now: the time, s.
            observations: the latest observation of each TF frame.
            tip: (7,) the tip's pose.
            loaded: the gripper may hold a payload, which blocks a hand camera's view.
        """
        # Nothing is tracked between goals, so a longer gap is no time spent looking.
        elapsed = min(now - self.now, _MAX_SKEW)
        self.now, self._tip = now, tip[:3]
        self._view.move(now, tip)
        for name, observation in observations.items():
            if _is_new(observation, self._last.get(name)):
                self._last[name] = observation
                self._add(name, observation)
        for name, track in self._tracks.items():
            has_rate = track.estimator.period < math.inf
            if has_rate and not track.is_lost(now, self._settings.frame_timeout):
                track.distance = length(track.estimator.at(now)[:3] - self._tip)
            elif not (track.static or track.expected or track.absence.is_covered):
                self._look_for(name, elapsed, loaded)
            if track.expired_at is not None:
                track.furthest = max(track.furthest, self._distance(name))
                if track.estimator.accepted_since(track.expired_at) >= CONFIRMATIONS:
                    track.expired_at = None

    def expire(self) -> None:
        """Rely on no frame until it is observed again, since a person may have moved it."""
        for track in self._tracks.values():
            if not track.static:
                track.expired_at, track.furthest = self.now, 0.0

    def is_current(self, since: float) -> bool:
        """Whether every frame that is in view has been confirmed after the time `since`."""
        in_view = (name for name in self._tracks if self.is_in_view(name))
        return all(
            self._tracks[name].expected or self.is_confirmed(name, since) for name in in_view
        )

    def must_observe(self, name: str, since: float, is_target: bool = False) -> bool:
        """Whether the hand must retreat to observe an `EXPIRED` frame, instead of continuing.

        It must if it is close, and either comes closer or has had the frame in view after the
        time `since`. Otherwise it is leaving the frame, and continuing uncovers that. For the
        frame of the next keypose (`is_target`), it must if it has had that in view at all.
        """
        track, distance = self._tracks[name], self._distance(name)
        close = distance < self._settings.cover_radius / 2
        if track.predates_goal:
            return close and distance < track.furthest - OCCLUSION_EDGE
        return (
            is_target
            or close
            and (track.arrival > since or distance < track.furthest - OCCLUSION_EDGE)
        )

    def pose(self, name: str) -> Pose:
        """A frame's estimated pose (7,) now. Raises a `Fault` if it was never observed."""
        if name not in self._tracks:
            raise Fault(
                Reason.STALE_FRAME,
                f"Frame '{name}' has never been seen. Publish it on TF, connected to the robot's "
                "base frame, or set it with `tphsmm mark`.",
            )
        estimator = self._tracks[name].estimator
        return estimator.at(min(self.now, estimator.time + _MAX_PREDICTION))

    def velocity(self, name: str) -> Array:
        """A frame's velocity (3,), m/s, if it is constant; otherwise zero."""
        estimator = self._tracks[name].estimator
        return estimator.velocity * (self.now < estimator.time + _MAX_PREDICTION)

    def age(self, name: str) -> float:
        """Seconds since a frame's last observation arrived."""
        return self.now - self._tracks[name].arrival

    def is_in_view(self, name: str) -> bool:
        """Whether a frame's observations keep arriving."""
        return not self._tracks[name].is_lost(self.now, self._settings.frame_timeout)

    def is_out_of_sight(self, name: str) -> bool:
        """Whether a hand camera does not show a frame, or not where it was believed to be."""
        track = self._tracks[name]
        return track.on_hand and not (self.is_in_view(name) and track.estimator.steady)

    def is_missing(self, name: str) -> bool:
        """Whether the camera has had a clear view of a frame's place, and has not seen it since."""
        return self._tracks[name].absence.is_missing

    def is_occluded(self, name: str) -> bool:
        """Whether a frame is out of view, with the hand close enough to be the cause."""
        return not self.is_in_view(name) and self._distance(name) < self._settings.cover_radius / 2

    def is_due(self, name: str) -> bool:
        """Whether a frame is in view, or should have been since it was last observed."""
        return self.is_in_view(name) or self._tracks[name].absence.missed_for > 0

    def is_static(self, name: str) -> bool:
        """Whether a frame is static, so that its pose is no evidence of what happened to it."""
        return self._tracks[name].static

    def is_confirmed(self, name: str, since: float = -math.inf) -> bool:
        """Whether enough observations after the time `since` agree that a frame is steady."""
        track = self._tracks.get(name)
        if track is None or track.static:
            return track is not None
        return track.estimator.steady and track.estimator.accepted_since(since) >= CONFIRMATIONS

    def is_measured(self, name: str, since: float) -> bool:
        """Whether a frame is confirmed after the time `since`, and is not a repeated constant."""
        return self.has_varied(name, since) and self.is_confirmed(name, since)

    def has_varied(self, name: str, since: float) -> bool:
        """Whether a frame has observations after the time `since` that differ at all."""
        is_dynamic = name in self._tracks and not self.is_static(name)
        return is_dynamic and self._tracks[name].estimator.varies_since(since)

    def viewing_distance(self, name: str) -> float:
        """The tip's distance from a frame when that was last observed undisturbed, m."""
        track = self._tracks[name]
        if track.partial.distance:
            return max(track.distance, track.partial.distance)
        return track.distance if track.distance < math.inf else 0.0

    def expect(self, name: str, pose: Pose) -> None:
        """Assume that a frame is at `pose`, where the hand left it, until it is observed."""
        self._tracks[name] = _Track(PoseEstimator(self.now, pose), self.now, expected=True)

    def note_release(self) -> None:
        """Record that the hand has put something down, which may hide the frames near it."""
        for name, track in self._tracks.items():
            track.absence.is_covered |= self._is_near(name)

    def inherit(self, earlier: "FrameTracker", observations: Observations) -> None:
        """Take over the estimates of an `earlier` tracker for frames not observed since."""
        for name, observation in observations.items():
            dynamic = name in earlier and not earlier.is_static(name)
            unseen = dynamic and not _is_new(observation, earlier._last.get(name))
            if unseen and earlier._state_if_undisturbed(name) is TrackState.RELIABLE:
                self.now, self._last[name] = earlier.now, observation
                self.expect(name, earlier.pose(name))
                # A retreat cannot uncover it, since the new run has no path to retrace.
                self._tracks[name].arrival = -math.inf
                self._tracks[name].expired_at = earlier._tracks[name].expired_at

    def confirm_view(self, name: str) -> None:
        """Record that the hand has retreated, and that the frame is observed at rest."""
        track = self._tracks[name]
        track.partial.confirm(self.pose(name), self._settings.contact_tolerance / 2)
        track.reobserved = True

    def state(self, name: str, is_obstacle: bool = False) -> TrackState:
        """How far a frame's estimate can be relied on now.

        A frame that only `is_obstacle` need not be where a hand camera looks for it. If it has
        risen out of the image, no retreat shows it, but the slow approach to its keep-out does.
        """
        state = self._state_if_undisturbed(name, is_obstacle)
        if state is TrackState.RELIABLE and self._tracks[name].expired_at is not None:
            return TrackState.UNCONFIRMED if self.is_in_view(name) else TrackState.EXPIRED
        return state

    def _state_if_undisturbed(self, name: str, is_obstacle: bool = False) -> TrackState:
        track, settings = self._tracks[name], self._settings
        estimator = track.estimator
        if track.static or (track.expected and self._is_near(name)):
            return TrackState.RELIABLE
        if self.is_in_view(name):
            return TrackState.UNCONFIRMED if estimator.has_pending_jump else TrackState.RELIABLE
        if track.on_hand and track.absence.is_missing and not is_obstacle:
            # From afar something may hide it, so the hand comes nearer first.
            return TrackState.SUSPECT if self._is_near(name) else TrackState.UNCONFIRMED
        overdue = self.age(name) > settings.frame_timeout
        occluded = track.distance < settings.cover_radius and self._is_near(name)
        observed = (each for each in self._tracks.values() if not (each.static or each.expected))
        others = [other for other in observed if other is not track]
        if not (track.on_hand or (occluded and not self._camera_failed(track, others))):
            # A camera that has come back may now find the hand in front of the frame.
            is_back = any(other.resumed_at > track.arrival for other in others)
            if overdue and is_back and self._is_near(name):
                return TrackState.SUSPECT
            return TrackState.STALE if overdue else TrackState.UNCONFIRMED
        if not estimator.steady or self._moved_as_occluded(name) or self._expired(estimator):
            return TrackState.SUSPECT
        # If no other frame shows that the camera works, only a close hand explains the loss.
        explained = (
            track.on_hand
            or track.distance < settings.cover_radius / 2
            or track.reobserved
            or any(other.arrival > track.arrival + _MAX_SKEW for other in others)
        )
        if explained:
            return TrackState.RELIABLE
        return TrackState.SUSPECT if overdue else TrackState.UNCONFIRMED

    def _look_for(self, name: str, elapsed: float, loaded: bool) -> None:
        """Count the `elapsed` seconds against a lost frame, if the camera should see it now."""
        track, settings, position = self._tracks[name], self._settings, self.pose(name)[:3]
        distance = length(self._tip - position)
        is_far = distance > settings.cover_radius / 2
        if is_far and track.on_hand:
            track.absence.missed_for += elapsed * self._view.shows(position, loaded)
        elif distance > settings.cover_radius:
            track.absence.missed_for += elapsed
        elif is_far and distance > track.distance + OCCLUSION_EDGE:
            track.absence.missed_for += elapsed * track.absence.was_seen_at(self._tip - position)
        # A dropout may yet end, unless the hand has come to occlude the frame.
        timeout = settings.frame_timeout / 2 if is_far else CONFIRMATIONS * track.estimator.period
        track.absence.judge(timeout, track.distance, track.reobserved)

    def _is_near(self, name: str) -> bool:
        return self._distance(name) < self._settings.cover_radius

    def _distance(self, name: str) -> float:
        return length(self.pose(name)[:3] - self._tip)

    def _moved_as_occluded(self, name: str) -> bool:
        """Whether it seemed to move just as the hand began to occlude it, which is suspect."""
        track, tolerance = self._tracks[name], self._settings.contact_tolerance / 2
        if track.estimator.is_moving or track.on_hand:
            return False
        return track.partial.explains(self.pose(name), track.distance, tolerance)

    def _expired(self, estimator: PoseEstimator) -> bool:
        """Whether a moving frame has been predicted for too long."""
        unsure = estimator.uncertainty(self.now) > self._settings.contact_tolerance / 2
        overlong = self.now > estimator.time + _MAX_PREDICTION
        return estimator.is_moving and (unsure or overlong)

    def _camera_failed(self, track: _Track, others: Collection[_Track]) -> bool:
        """Whether all frames are lost, including a distant one that was lost at the same time."""
        together = MISSED_IMAGES * track.estimator.period
        position = track.estimator.at(track.arrival)[:3]
        return all(other.arrival < track.arrival + together for other in others) and any(
            other.arrival > track.arrival - together
            and length(other.estimator.at(other.arrival)[:3] - position)
            > self._settings.cover_radius / 2
            for other in others
        )

    def _add(self, name: str, observation: Observation) -> None:
        if not math.isfinite(length(observation.pose)) or length(observation.pose[3:]) < 0.5:
            raise Fault(Reason.NOT_FINITE, f"Frame '{name}' has an invalid pose. Check its source.")
        pose, static = normalised(observation.pose), observation.time == math.inf
        if not static and not length(pose[:3]):
            return  # some trackers report a lost marker at the origin
        arrival = min(observation.time, self.now)
        is_first = name not in self._tracks and not static
        taken, track = arrival - observation.latency, self._tracks.get(name)
        if track is None or static or track.static:
            track = self._tracks[name] = _Track(PoseEstimator(taken, pose), arrival)
        else:
            before, estimator = self.pose(name), track.estimator
            if name in self._symmetry:
                pose = nearest_equivalent(pose, before, self._symmetry[name])
            distance = length(before[:3] - self._tip)
            track.absence.note_seen(self._tip - before[:3])
            if distance < track.partial.ignore_within:
                return
            if arrival - track.arrival > self._settings.frame_timeout:
                track.resumed_at = arrival
            was_steady = estimator.steady
            estimator.add(taken, pose)
            if not estimator.steady:
                near = distance + OCCLUSION_EDGE < self._settings.cover_radius
                track.partial.note_unsteady(arrival, before, distance, near and was_steady)
        track.arrival, track.static, track.expected = arrival, static, False
        if (camera := observation.viewpoint) is not None:
            track.on_hand = length(camera[:3] - self._tip) < self._settings.cover_radius
            if track.on_hand and self.is_confirmed(name):
                self._view.add(taken, camera, track.estimator.at(taken)[:3])
        # A hand camera may have looked elsewhere since, so this observation may be of any age.
        track.predates_goal = is_first and track.on_hand
        if track.predates_goal:
            track.expired_at = self.now


def _is_new(observation: Observation, last: Observation | None) -> bool:
    if last is None or observation.time != last.time:
        return True
    return observation.time == math.inf and not np.array_equal(observation.pose, last.pose)

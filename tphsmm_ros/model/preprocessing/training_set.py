"""Demonstrations made ready to fit, and the parts of a skill that need no fitting."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.derived import Derived
from tphsmm_ros.model.maths.frames import frame_matrices, seen_from, without_orientation
from tphsmm_ros.model.maths.hsmm import runs
from tphsmm_ros.model.preprocessing import (
    alignment,
    classic,
    frame_weights,
    orientations,
    regularization,
)
from tphsmm_ros.model.preprocessing.carried_frames import carried_frames
from tphsmm_ros.model.preprocessing.gripper_events import (
    Moment,
    at_nearest_approach,
    gripper_moments,
)
from tphsmm_ros.model.preprocessing.initialization import Chain, first_chain
from tphsmm_ros.model.preprocessing.time_warping import matched_times
from tphsmm_ros.model.preprocessing.touches import with_touches
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import SLOP_METRES
from tphsmm_ros.model.situation import hand_at_start
from tphsmm_ros.model.skill import Contact, Route
from tphsmm_ros.model.storage import MAX_EXAMPLES, MAX_FRAMES, MAX_ROUTES

PAPER_STEPS = 200
_PAPER_CONTROL_WEIGHT = 9.0
_LONGEST_STEP_SECONDS = 0.12
_STEPS_PER_MOVE = 35
_MOST_STEPS = 800
_MOST_CONTACTS = 60


@dataclass(frozen=True, eq=False)
class Lesson:
    """M demonstrations of one task at T common steps.

    Attributes:
        poses: (M, N, 7) the frames, those derived from them and then the base, signed to agree.
        oriented: (N,) whether each one's orientation matters.
    """

    preset: str
    frames: tuple[str, ...]
    tracks: Sequence[Trajectory]
    moments: Sequence[Moment]
    aligned: alignment.Aligned
    poses: Array
    oriented: Array
    has_orientation: bool
    derived: tuple[Derived, ...] = ()

    @property
    def frame_count(self) -> int:
        """F. The paper's recipe uses the base only where there is no other frame."""
        return max(len(self.oriented) - (self.preset == "paper"), 1)

    @property
    def names(self) -> tuple[str | None, ...]:
        """For each of the N frames, the task frame at which it stands; None for the others."""
        origins = (self.frames[d.sources[0]] if d.sources else None for d in self.derived)
        return (*self.frames, *origins, None)

    @property
    def matrices(self) -> Array:
        """(M, N, 16, 16) each frame's A."""
        return frame_matrices(self.poses[..., 3:], self.has_orientation)

    @cached_property
    def views(self) -> Array:
        """(M, T, N, 16) the samples in each frame and the base."""
        return seen_from(self.poses, self.aligned.states, self.has_orientation)

    @property
    def local(self) -> Array:
        """(M, T, F, 16) the samples in each frame of the model."""
        return self.views[:, :, : self.frame_count]

    @property
    def at_contacts(self) -> Array:
        """(M, C, N, 16) the hand at each contact, in each frame and the base."""
        return self.views[np.arange(len(self.tracks))[:, None], self.aligned.contact_steps]

    @cached_property
    def priors(self) -> Array:
        """(T, N) the log odds of each frame, before the tracks are compared."""
        distances = np.linalg.norm(self.views[..., layout.POSITION], axis=3).mean(axis=0)
        return frame_weights.prior_odds(distances, self.derived)

    def usual(self, ways: Array) -> Array:
        """(M, T, N, 16) at each step, the mean of the tracks that go the same way (M, T) there."""
        fellows = ways.T[:, None] == ways.T[..., None]
        rows = self.views.swapaxes(0, 1).reshape(*ways.T.shape, -1)
        means = fellows / fellows.sum(axis=2, keepdims=True) @ rows
        return means.swapaxes(0, 1).reshape(self.views.shape)

    def blended(self, ways: Array | None = None) -> tuple[frame_weights.Trust, Array]:
        """Each frame's say, and each track less what they predict together, as (M, T, 16).

        Given the branch (M, T) that each sample is on, a fork counts against no frame.
        """
        if ways is None:
            ways = np.zeros(self.views.shape[:2], dtype=int)
        offsets = (self.views - self.usual(ways)).swapaxes(1, 2)
        errors = (offsets @ self.matrices.swapaxes(2, 3)).transpose(2, 1, 0, 3)
        rows = (
            errors[..., block].reshape(*errors.shape[:2], -1)
            for block in (layout.POSITION, layout.QUATERNION)
        )
        judged = frame_weights.judge(
            np.array([row @ row.swapaxes(1, 2) for row in rows]),
            len(ways) - 1 - ways.max(axis=0),
            self.priors,
            self.aligned.states[..., layout.POSITION].mean(axis=0),
            self.aligned.contact_steps[0],
        )
        return judged, np.einsum("tni,tnmi->mti", judged.shares, errors)

    def chain(self, states: int | None = None) -> Chain:
        """A first segmentation into so many states; by default, as many as the task calls for."""
        reaches = spreads_of(self.blended()[1]) + SLOP_METRES
        return first_chain(self.views, self.poses, self.aligned.stages, reaches, states)

    def routes(self, paths: Array) -> list[Route]:
        """The route of each of the paths (M, T)."""
        routes = []
        for path, steps in zip(paths, self.aligned.contact_steps, strict=True):
            states, stays = runs(path)
            marks = np.interp(steps + 0.5, np.append(0, np.cumsum(stays)), range(len(states) + 1))
            routes.append(Route(tuple(states.tolist()), tuple(marks.tolist()), 1))
        return routes

    def contacts(self, route: Route, owners: Array) -> dict[str, Any]:
        """A skill's `contacts` and `carried`, given the index of each contact's frame."""
        names = self.names
        contacts = tuple(
            Contact(route.states[int(mark)], moment.action, names[owner])
            for mark, moment, owner in zip(route.marks, self.moments, owners, strict=True)
        )
        taken = carried_frames(self.tracks, self.frames, self.moments, [c.frame for c in contacts])
        carried = {name: contacts[index].state for name, index in taken.items()}
        return {"contacts": contacts, "carried": carried}

    def description(self) -> dict[str, Any]:
        """The fields of a skill that describe its demonstrations."""
        latest = self.tracks[-MAX_EXAMPLES:]
        sources = [track.source for track in latest]
        joints = [name for name in sources[0].joints if all(name in s.joints for s in sources)]
        postures = {name: np.array([s.joints[name][0] for s in sources]) for name in joints}
        return {
            "frames": self.frames,
            "derived": self.derived,
            "oriented": self.oriented[: self.frame_count],
            "preset": self.preset,
            "has_orientation": self.has_orientation,
            "has_gripper": any(track.source.gripper is not None for track in self.tracks),
            "dt": self.aligned.dt,
            "control_weights": self._control_weights(),
            "start_poses": np.array([hand_at_start(source)[layout.POSE] for source in sources]),
            "situations": np.array([track.frames[:-1] for track in latest]),
            "postures": {name: row for name, row in postures.items() if np.isfinite(row).all()},
        }

    def _control_weights(self) -> Array:
        """1/σ² of the accelerations shown, so that effort is weighed like any other deviation."""
        if self.preset == "paper":
            return np.full(8, _PAPER_CONTROL_WEIGHT)
        rates = self.aligned.states[..., layout.RATES]
        squares = np.mean(np.gradient(rates, self.aligned.dt, axis=1) ** 2, axis=(0, 1))
        squares = regularization.block_means(np.tile(squares, 2))[:3]
        squares += (regularization.LEAST_DEVIATIONS[3:] / (10 * self.aligned.dt)) ** 2
        return np.repeat(1 / squares, layout.BLOCK_SIZES[:3])


def spreads_of(misses: Array) -> Array:
    """(T,) metres: the standard deviation in position of the tracks' misses (M, T, 16)."""
    return np.sqrt(np.sum(misses[..., layout.POSITION] ** 2, axis=(0, 2)) / max(len(misses) - 1, 1))


def frame_names(
    demonstrations: Sequence[Demonstration], chosen: Sequence[str] | None
) -> tuple[str, ...]:
    """The chosen frames; by default, each one that any demonstration saw."""
    seen = dict.fromkeys(
        name
        for shown in demonstrations
        for name, poses in shown.frames.items()
        if np.isfinite(poses).any()
    )
    names = tuple(seen if chosen is None else dict.fromkeys(chosen))
    for name in names:
        if name not in seen:
            raise InputError(
                f"no demonstration has a frame '{name}'. Choose from: {', '.join(seen) or 'none'}"
            )
    if len(names) > MAX_FRAMES:
        raise InputError(
            f"{len(names)} frames are too many: choose up to {MAX_FRAMES} with --frames"
        )
    return names


def find_keyposes(tracks: Sequence[Trajectory], preset: str) -> list[Moment]:
    """The gripper's events and the touches, in the task's order."""
    moments = gripper_moments(tracks)
    if preset == "paper":
        return with_touches(tracks, moments, presses=False)
    return with_touches(tracks, at_nearest_approach(tracks, moments), presses=True)


def prepare(tracks: Sequence[Trajectory], frames: tuple[str, ...], preset: str) -> Lesson:
    """Find the contacts, align the tracks, and settle signs and which orientations matter."""
    without = [track.source.name for track in tracks if track.source.orientation is None]
    if 0 < len(without) < len(tracks):
        raise InputError(
            f"{without[0]} has no orientation, but other demonstrations do. Give it in all or none"
        )
    if preset == "paper":
        tracks = [classic.with_first_poses(track, frames) for track in tracks]
    moments = find_keyposes(tracks, preset)
    if len(moments) > _MOST_CONTACTS:
        raise InputError(
            f"{len(moments)} contacts are over the limit of {_MOST_CONTACTS}. Teach it in parts"
        )
    if preset == "paper":
        dt = _mean_duration(tracks) / (PAPER_STEPS - 1)
        aligned = alignment.stretched(tracks, moments, PAPER_STEPS, dt)
    else:
        aligned = on_one_clock(tracks, moments, matched_times)
    return settled(preset, frames, tracks, moments, aligned)


def _mean_duration(tracks: Sequence[Trajectory]) -> float:
    return float(np.mean([track.duration for track in tracks]))


def on_one_clock(
    tracks: Sequence[Trajectory], moments: Sequence[Moment], match: alignment.Matcher
) -> alignment.Aligned:
    """The tracks warped onto as many steps as their length and their contacts call for."""
    duration = _mean_duration(tracks)
    steps = max(PAPER_STEPS, duration / _LONGEST_STEP_SECONDS, _STEPS_PER_MOVE * len(moments))
    return alignment.warped(tracks, moments, match, duration / min(steps, _MOST_STEPS))


def settled(
    preset: str,
    frames: tuple[str, ...],
    tracks: Sequence[Trajectory],
    moments: Sequence[Moment],
    aligned: alignment.Aligned,
) -> Lesson:
    """The lesson of aligned tracks, with agreeing signs and only the orientations that matter."""
    turns = tracks[0].source.orientation is not None
    given = [
        all(np.isfinite(t.source.frames[name][:, 3:]).any() for t in tracks) for name in frames
    ]
    oriented = np.array([*given, False])
    poses = without_orientation(np.array([track.frames for track in tracks]), ~oriented)
    states, poses = orientations.with_agreeing_signs(aligned.states, poses)
    if preset != "paper":
        oriented &= orientations.orientation_matters(states, poses, turns)
    poses = without_orientation(poses, ~oriented)
    aligned = aligned._replace(states=states)
    return Lesson(preset, frames, tracks, moments, aligned, poses, oriented, turns)


def merged(routes: Sequence[Route]) -> tuple[Route, ...]:
    """Routes through the same states joined into one; the most shown first, then the latest."""
    joined: dict[tuple[int, ...], Route] = {}
    for route in routes:
        earlier = joined.pop(route.states, route._replace(shown=0))
        marks = np.average([earlier.marks, route.marks], 0, [earlier.shown, route.shown])
        joined[route.states] = Route(
            route.states, tuple(marks.tolist()), earlier.shown + route.shown
        )
    return tuple(sorted(joined.values(), key=lambda route: route.shown)[::-1][:MAX_ROUTES])

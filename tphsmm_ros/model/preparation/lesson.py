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
from tphsmm_ros.model.maths.frames import seen_from, without_orientation
from tphsmm_ros.model.maths.hsmm import runs
from tphsmm_ros.model.preparation import alignment, relevance
from tphsmm_ros.model.preparation.chain import first_chain
from tphsmm_ros.model.preparation.forks import branch_labels
from tphsmm_ros.model.preparation.grasps import Moment, carried_frames, gripper_moments
from tphsmm_ros.model.preparation.touches import with_touches
from tphsmm_ros.model.preparation.tracks import Track
from tphsmm_ros.model.situation import situation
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
        poses: (M, len(frames) + 1, 7) the frames and then the base, signed to agree.
        oriented: (len(frames) + 1,) whether each one's orientation matters.
    """

    preset: str
    frames: tuple[str, ...]
    tracks: Sequence[Track]
    moments: Sequence[Moment]
    aligned: alignment.Aligned
    poses: Array
    oriented: Array
    has_orientation: bool

    @property
    def frame_count(self) -> int:
        """F. The paper's recipe uses the base only where there is no other frame."""
        return max(len(self.frames) + (self.preset != "paper"), 1)

    @cached_property
    def views(self) -> Array:
        """(M, T, len(frames) + 1, 16) the samples in each frame and the base."""
        return seen_from(self.poses, self.aligned.states, self.has_orientation)

    @property
    def local(self) -> Array:
        """(M, T, F, 16) the samples in each frame of the model."""
        return self.views[:, :, : self.frame_count]

    @property
    def at_contacts(self) -> Array:
        """(M, C, len(frames) + 1, 16) the hand at each contact, in each frame and the base."""
        return self.views[np.arange(len(self.tracks))[:, None], self.aligned.contact_steps]

    def branches(self) -> Array:
        """(M, T) a number for each branch of each fork, where they are widest apart; elsewhere 0.

        It keeps a clustering that knows nothing of order from merging two ways into one state.
        """
        guide = prepare(self.tracks, self.frames, "default")
        chain = first_chain(guide.local, guide.poses, guide.aligned.stages, None)
        labels = branch_labels(guide.local, chain.paths)
        clocks = zip(self.aligned.times, guide.aligned.times, strict=True)
        steps = np.array([np.searchsorted(theirs[:-1], ours) for ours, theirs in clocks])
        numbers = np.unique(np.take_along_axis(labels, steps, axis=1), return_inverse=True)[1]
        return numbers.reshape(steps.shape)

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
        names = (*self.frames, None)
        contacts = tuple(
            Contact(route.states[int(mark)], moment.action, names[owner])
            for mark, moment, owner in zip(route.marks, self.moments, owners, strict=True)
        )
        taken = carried_frames(self.tracks, self.frames, self.moments, owners.tolist())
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
            "oriented": self.oriented[: self.frame_count],
            "preset": self.preset,
            "has_orientation": self.has_orientation,
            "has_gripper": any(track.source.gripper is not None for track in self.tracks),
            "dt": self.aligned.dt,
            "control_weights": self._control_weights(),
            "start_poses": np.array([situation(source)[0][layout.POSE] for source in sources]),
            "situations": np.array([track.frames[:-1] for track in latest]),
            "postures": {name: row for name, row in postures.items() if np.isfinite(row).all()},
        }

    def _control_weights(self) -> Array:
        """1/σ² of the accelerations shown, so that effort is weighed like any other deviation."""
        if self.preset == "paper":
            return np.full(8, _PAPER_CONTROL_WEIGHT)
        rates = self.aligned.states[..., layout.RATES]
        squares = np.mean(np.gradient(rates, self.aligned.dt, axis=1) ** 2, axis=(0, 1))
        squares = relevance.block_means(np.tile(squares, 2))[:3]
        squares += (relevance.LEAST_DEVIATIONS[3:] / (10 * self.aligned.dt)) ** 2
        return np.repeat(1 / squares, layout.BLOCK_SIZES[:3])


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


def prepare(tracks: Sequence[Track], frames: tuple[str, ...], preset: str) -> Lesson:
    """Find the contacts, align the tracks, and settle signs and which orientations matter."""
    without = [track.source.name for track in tracks if track.source.orientation is None]
    if 0 < len(without) < len(tracks):
        raise InputError(
            f"{without[0]} has no orientation, but other demonstrations do. Give it in all or none"
        )
    moments = with_touches(tracks, gripper_moments(tracks))
    if len(moments) > _MOST_CONTACTS:
        raise InputError(
            f"{len(moments)} contacts are over the limit of {_MOST_CONTACTS}. Teach it in parts"
        )
    duration = float(np.mean([track.duration for track in tracks]))
    if preset == "paper":
        aligned = alignment.stretched(tracks, moments, PAPER_STEPS, duration / (PAPER_STEPS - 1))
    else:
        steps = max(PAPER_STEPS, duration / _LONGEST_STEP_SECONDS, _STEPS_PER_MOVE * len(moments))
        aligned = alignment.warped(tracks, moments, duration / min(steps, _MOST_STEPS))

    given = [
        all(np.isfinite(t.source.frames[name][:, 3:]).any() for t in tracks) for name in frames
    ]
    oriented = np.array([*given, False])
    poses = without_orientation(np.array([track.frames for track in tracks]), ~oriented)
    states, poses = relevance.with_agreeing_signs(aligned.states, poses)
    if preset != "paper":
        oriented &= relevance.orientation_matters(states, poses, not without)
    poses = without_orientation(poses, ~oriented)
    aligned = aligned._replace(states=states)
    return Lesson(preset, frames, tracks, moments, aligned, poses, oriented, not without)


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

"""Aligned demonstrations, observed from each task frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.derived import DerivedFrame
from tphsmm_ros.model.maths.frames import frame_matrices, seen_from, without_orientation
from tphsmm_ros.model.maths.hsmm import runs
from tphsmm_ros.model.preprocessing import alignment, frame_weights, orientations
from tphsmm_ros.model.preprocessing.carried_frames import carried_frames, is_displaced
from tphsmm_ros.model.preprocessing.frame_weights import FrameWeights
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.initialization import Segmentation, left_to_right
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import REPEATABILITY_METRES
from tphsmm_ros.model.situation import hand_at_start
from tphsmm_ros.model.skill import Keypose, Loop, Route
from tphsmm_ros.model.storage import MAX_EXAMPLES, MAX_FRAMES, MAX_ROUTES

_MAX_KEYPOSES = 60

SkillFields = dict[str, Any]
"""Keyword arguments of `Skill`."""


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """M demonstrations of one task with C keyposes, at T aligned steps, in N frames.

    The frames are the task frames, then the derived frames, and last the robot's base.

    Attributes:
        frames: the names of the task frames.
        poses: (M, N, 7) each frame in each demonstration, with consistent quaternion signs.
        oriented: (N,) whether each frame's orientation is used.
        uses_base: whether the model has the base as a frame.
        approach: (S, N) the weights for position in the first steps, from `direct_approach`.
    """

    frames: tuple[str, ...]
    trajs: Sequence[Trajectory]
    keyposes: Sequence[KeyposeSamples]
    aligned: alignment.Alignment
    poses: Array
    oriented: Array
    uses_base: bool
    derived: tuple[DerivedFrame, ...] = ()
    approach: Array | None = None

    @classmethod
    def build(
        cls,
        frames: tuple[str, ...],
        trajs: Sequence[Trajectory],
        keyposes: Sequence[KeyposeSamples],
        aligned: alignment.Alignment,
        uses_base: bool = True,
    ) -> "TrainingSet":
        """Validate aligned trajectories, and make their quaternion signs consistent.

        Args:
            frames: the names of the task frames.
            trajs: the M trajectories.
            keyposes: their keyposes, in order.
            aligned: the trajectories at common steps.
            uses_base: whether the model has the base as a frame.
        """
        without = [traj.source.name for traj in trajs if traj.source.orientation is None]
        if 0 < len(without) < len(trajs):
            raise InputError(
                f"{without[0]} has no orientation, but the others do. Give it in all or none"
            )
        if len(keyposes) > _MAX_KEYPOSES:
            raise InputError(
                f"{len(keyposes)} keyposes are over the limit of {_MAX_KEYPOSES}. Teach it in parts"
            )
        given = [all(np.isfinite(t.source.frames[n][:, 3:]).any() for t in trajs) for n in frames]
        oriented = np.array([*given, False])
        poses = without_orientation(np.array([traj.frames for traj in trajs]), ~oriented)
        states, poses = orientations.align_signs(aligned.states, poses)
        aligned, poses = aligned._replace(states=states), without_orientation(poses, ~oriented)
        return cls(frames, trajs, keyposes, aligned, poses, oriented, uses_base)

    def drop_irrelevant_orientations(self) -> "TrainingSet":
        """Use only the position of each frame whose orientation does not affect the motion."""
        relevant = orientations.relevant(self.aligned.states, self.poses, self.has_orientation)
        oriented = self.oriented & relevant
        return replace(self, oriented=oriented, poses=without_orientation(self.poses, ~oriented))

    def end_at_rest(self) -> "TrainingSet":
        """Append a few steps at the final pose. See `Alignment.end_at_rest`."""
        return replace(self, aligned=self.aligned.end_at_rest())

    @property
    def has_orientation(self) -> bool:
        """Whether the hand's orientation was recorded."""
        return self.trajs[0].source.orientation is not None

    @property
    def frame_count(self) -> int:
        """F, the number of frames in the model."""
        return len(self.oriented) - (not self.uses_base)

    @property
    def names(self) -> tuple[str | None, ...]:
        """For each of the N frames, the task frame that it is or is derived from, if any."""
        origins = (self.frames[d.sources[0]] if d.sources else None for d in self.derived)
        return (*self.frames, *origins, None)

    @property
    def matrices(self) -> Array:
        """(M, N, 16, 16) each frame's matrix A (Eq. 13)."""
        return frame_matrices(self.poses[..., 3:], self.has_orientation)

    @cached_property
    def observed(self) -> Array:
        """(M, T, N, 16) the samples as observed from each frame: the paper's ξ^(j)."""
        return seen_from(self.poses, self.aligned.states, self.has_orientation)

    @property
    def local(self) -> Array:
        """(M, T, F, 16) the same, for the frames of the model alone."""
        return self.observed[:, :, : self.frame_count]

    @property
    def at_keyposes(self) -> Array:
        """(M, C, N, 16) the sample at each keypose, as observed from each frame."""
        return self.observed[np.arange(len(self.trajs))[:, None], self.aligned.keypose_steps]

    @cached_property
    def log_priors(self) -> Array:
        """(T, N) the log prior odds that each frame is the dominant one."""
        distances = np.linalg.norm(self.observed[..., layout.POSITION], axis=3).mean(axis=0)
        return frame_weights.log_priors(distances, self.derived)

    @property
    def listed(self) -> list[int]:
        """The indices of the keyposes that the skill lists, unlike vias and loops."""
        return [index for index, keypose in enumerate(self.keyposes) if keypose.is_keypose]

    @property
    def loop_steps(self) -> list[Array]:
        """The steps of each loop."""
        looped = (index for index, keypose in enumerate(self.keyposes) if keypose.cycles)
        return [np.flatnonzero(self.aligned.segments == 2 * index + 1) for index in looped]

    def branch_means(self, branches: Array) -> Array:
        """(M, T, N, 16) at each step, the mean of the samples with the same branch label (M, T)."""
        same = branches.T[:, None] == branches.T[..., None]
        rows = self.observed.swapaxes(0, 1).reshape(*branches.T.shape, -1)
        means = same / same.sum(axis=2, keepdims=True) @ rows
        return means.swapaxes(0, 1).reshape(self.observed.shape)

    def fit_frame_weights(self, branches: Array | None = None) -> tuple[FrameWeights, Array]:
        """The frame weights, and the residuals (M, T, 16) that they leave, in the base frame.

        Given branch labels (M, T), each sample is compared with the mean of its own branch.
        """
        return self._unbranched_fit if branches is None else self._fit_frame_weights(branches)

    @cached_property
    def _unbranched_fit(self) -> tuple[FrameWeights, Array]:
        return self._fit_frame_weights(np.zeros(self.observed.shape[:2], dtype=int))

    def _fit_frame_weights(self, branches: Array) -> tuple[FrameWeights, Array]:
        offsets = (self.observed - self.branch_means(branches)).swapaxes(1, 2)
        errors = (offsets @ self.matrices.swapaxes(2, 3)).transpose(2, 1, 0, 3)
        blocks = errors[..., layout.POSITION], errors[..., layout.QUATERNION]
        rows = (block.reshape(*errors.shape[:2], -1) for block in blocks)
        products = np.array([row @ row.swapaxes(1, 2) for row in rows])
        dof = len(branches) - 1 - branches.max(axis=0)
        path, steps = self.aligned.states[..., layout.POSITION], self.aligned.keypose_steps[0]
        path = path.mean(axis=0)
        for loop in self.loop_steps:  # the whole loop is one anchor
            path[loop[-1] :] -= path[loop[-1]] - path[loop[0]]
            path[loop] = path[loop[0]]
        weights = frame_weights.fit(products, dof, self.log_priors, path, steps)
        if self.approach is not None:
            for block in (layout.POSITION, layout.VELOCITY):
                weights.values[: len(self.approach), :, block] = self.approach[..., None]
        return weights, np.einsum("tni,tnmi->mti", weights.values, errors)

    def initial_segmentation(
        self, states: int | None = None, fine: Array | None = None
    ) -> Segmentation:
        """A left-to-right segmentation. See `left_to_right` for the arguments.

        By default, a state is about as long as the residuals.
        """
        lengths = position_spreads(self.fit_frame_weights()[1]) + REPEATABILITY_METRES
        return left_to_right(
            self.observed, self.poses, self.aligned.segments, lengths, states, fine, self.loop_steps
        )

    def routes(self, paths: Array) -> list[Route]:
        """The route of each demonstration, given the state (M, T) of each sample."""
        routes = []
        for path, steps in zip(paths, self.aligned.keypose_steps[:, self.listed], strict=True):
            states, durations = runs(path)
            marks = np.interp(steps + 0.5, np.cumsum([0, *durations]), range(len(states) + 1))
            routes.append(Route(tuple(states.tolist()), tuple(marks.tolist()), 1))
        return routes

    def keypose_fields(self, route: Route, dominant: Array) -> SkillFields:
        """`Skill.contacts`, `carried` and `displaced`, given each keypose's dominant frame (C,)."""
        found = [self.keyposes[index] for index in self.listed]
        keyposes = tuple(
            Keypose(route.states[int(mark)], keypose.action, self.names[frame])
            for mark, keypose, frame in zip(route.marks, found, dominant[self.listed], strict=True)
        )
        taken = carried_frames(self.trajs, self.frames, found, [k.frame for k in keyposes])
        return {
            "contacts": keyposes,
            "carried": {name: keyposes[index].state for name, index in taken.items()},
            "displaced": tuple(n for n in taken if all(is_displaced(t, n) for t in self.trajs)),
        }

    def timing_fields(self, paths: Array) -> SkillFields:
        """`Skill.loops` and `Skill.holds`, given the state (M, T) of each sample."""
        loops, holds = [], []
        for index, keypose in enumerate(self.keyposes):
            states = np.unique(paths[:, self.aligned.segments == 2 * index + 1]).tolist()
            if keypose.cycles:
                loops.append(Loop(states[0], len(states) // 2, tuple(map(len, keypose.cycles))))
            elif keypose.spans is not None:
                holds += states
        return {"loops": tuple(loops), "holds": tuple(holds)}

    def skill_fields(self, preset: str, control_weights: Array) -> SkillFields:
        """The fields of a `Skill` that need no fit. The two arguments are passed through."""
        latest = self.trajs[-MAX_EXAMPLES:]
        sources = [traj.source for traj in latest]
        joints = [name for name in sources[0].joints if all(name in s.joints for s in sources)]
        postures = {name: np.array([s.joints[name][0] for s in sources]) for name in joints}
        robots = {source.robot.lower() for source in sources} - {""}
        if len(robots) > 1:
            robots, postures = set(), {}
        return {
            "robot": "".join(robots),
            "frames": self.frames,
            "derived": self.derived,
            "oriented": self.oriented[: self.frame_count],
            "preset": preset,
            "has_orientation": self.has_orientation,
            "has_gripper": any(traj.source.gripper is not None for traj in self.trajs),
            "dt": self.aligned.dt,
            "control_weights": control_weights,
            "start_poses": np.array([hand_at_start(source)[layout.POSE] for source in sources]),
            "situations": np.array([traj.frames[:-1] for traj in latest]),
            "postures": {name: row for name, row in postures.items() if np.isfinite(row).all()},
        }


def position_spreads(residuals: Array) -> Array:
    """(T,) the standard deviation in position of residuals (M, T, 16), metres."""
    squares = np.sum(residuals[..., layout.POSITION] ** 2, axis=(0, 2))
    return np.sqrt(squares / max(len(residuals) - 1, 1))


def frame_names(demos: Sequence[Demonstration], chosen: Sequence[str] | None) -> tuple[str, ...]:
    """The chosen task frames, validated; by default, all that any demonstration observed."""
    seen = {n: None for d in demos for n, poses in d.frames.items() if np.isfinite(poses).any()}
    names = tuple(seen if chosen is None else dict.fromkeys(chosen))
    for name in names:
        if name not in seen:
            raise InputError(
                f"no demonstration has a frame '{name}'. Choose from: {', '.join(seen) or 'none'}"
            )
    if len(names) > MAX_FRAMES:
        raise InputError(f"{len(names)} frames are too many: pick up to {MAX_FRAMES} with --frames")
    return names


def merge_routes(routes: Sequence[Route]) -> tuple[Route, ...]:
    """Merge routes with the same states. The most demonstrated comes first, then the latest."""
    merged: dict[tuple[int, ...], Route] = {}
    for route in routes:
        earlier = merged.pop(route.states, route._replace(shown=0))
        marks = np.average([earlier.marks, route.marks], 0, [earlier.shown, route.shown]).tolist()
        merged[route.states] = Route(route.states, tuple(marks), earlier.shown + route.shown)
    return tuple(sorted(merged.values(), key=lambda route: route.shown)[::-1][:MAX_ROUTES])

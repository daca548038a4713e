"""A learned TP-HSMM, and its adaptation to a new situation (Section 3.2)."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout, storage
from tphsmm_ros.model.derived import DerivedFrame
from tphsmm_ros.model.maths import covariances, gaussians, hsmm
from tphsmm_ros.model.maths.frames import BASE_LABEL, BASE_POSE, frame_matrices


class Keypose(NamedTuple):
    """A pose that the hand must reach precisely: a grasp, a release or a touch.

    Attributes:
        state: its state, on the most demonstrated route.
        action: "close" or "open" the gripper, or "touch".
        frame: its dominant task frame; None for the robot's base.
    """

    state: int
    action: str
    frame: str | None

    def __str__(self) -> str:
        return f"{self.action} at {self.frame or 'the base'}"


class Route(NamedTuple):
    """A sequence of states that demonstrations followed. A task with branches has several.

    Attributes:
        states: the state of each visit, in order.
        marks: the phase of each keypose: a visit's index plus a fraction of its duration.
        shown: the number of demonstrations that followed it.
    """

    states: tuple[int, ...]
    marks: tuple[float, ...]
    shown: int


class Loop(NamedTuple):
    """Repeated motion, such as stirring: the states of its first cycle, then those of its last.

    The cycles between are interpolated, so strokes may advance across a surface.

    Attributes:
        first: its first state. The others follow it in number, and on every route.
        size: the number of states in one cycle.
        counts: the number of cycles in each demonstration.
    """

    first: int
    size: int
    counts: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.median} cycles (shown: {', '.join(map(str, sorted(self.counts)))})"

    @property
    def median(self) -> int:
        """The number of cycles that a plan makes, unless it is asked for another."""
        return statistics.median_low(self.counts)

    @property
    def cycles(self) -> Array:
        """(2, size) the states of the first cycle and of the last."""
        return self.first + np.arange(2 * self.size).reshape(2, -1)


class Adapted(NamedTuple):
    """The states' Gaussians in the base frame, for one situation.

    Attributes:
        means: (K, 16).
        precisions: (K, 16, 16).
        disagreements: (K,) the summed squared Mahalanobis distances to each frame's mean.
    """

    means: Array
    precisions: Array
    disagreements: Array


@dataclass(frozen=True, eq=False)
class Skill:
    """A task-parameterized hidden semi-Markov model (TP-HSMM) with K states and F frames.

    The frames are the task frames, then the derived frames, and last the base, if it is used.

    Attributes:
        frames: the names of the task frames that a situation must give.
        derived: the frames that are computed from those and from the hand's start.
        oriented: (F,) whether each frame's orientation is used.
        preset, covariance: the options with which it was learned.
        ranks: (K, F) subspace dimensions; zero for structures without one.
        has_orientation, has_gripper: which channels were demonstrated. The others are constant.
        dt: seconds per step.
        priors: (K,) the initial state's probabilities.
        transitions: (K, K) per step, with self-transitions.
        duration_means, duration_variances: (K,) of each state's duration, in steps.
        means: (K, F, 16) in each frame.
        covariances: (K, F, 16, 16) in each frame.
        control_weights: (8,) the diagonal of R in Eq. 5, the cost of squared accelerations.
        contacts: the keyposes, in the task's order.
        routes: the state sequences, the most demonstrated first.
        carried: each task frame that the hand carries, and the state of the keypose that takes it.
        displaced: the carried frames that every demonstration left away from where they began.
        start_poses: (M, 7) the hand at the start of the latest M demonstrations.
        situations: (M, len(frames), 7) the task frames there.
        postures: joint name to (M,) angles there, radians.
        memory: the running sums of an online model. See `online`.
        loops: the repeated motions, in the task's order.
        holds: the states in which the hand waits on purpose. A speed setting does not scale them.
        closures: the gripper's command in each state, from 0 (open) to 1 (gripping); at a grasp or
            release, the command that it switches to. Empty if only open and closed are known.
        symmetry: the order of each task frame that is the same after a rotation about its z axis.
        reversible_hand: the task was also shown with the hand turned by 180° about its z axis.
        hand_orientations: (P, 4) quaternions that the hand passed through, if there is a symmetry.
        frame_orientations: (2, F, 4) with a reversible hand, each frame's mean quaternion as it was
            shown with the hand the usual way round, and with it flipped. Otherwise empty.
        robot: the robot that the `postures` belong to; empty if its demonstrations do not say.
    """

    frames: tuple[str, ...]
    oriented: Array
    preset: str
    covariance: str
    ranks: Array
    has_orientation: bool
    has_gripper: bool
    dt: float
    priors: Array
    transitions: Array
    duration_means: Array
    duration_variances: Array
    means: Array
    covariances: Array
    control_weights: Array
    contacts: tuple[Keypose, ...]
    routes: tuple[Route, ...]
    carried: dict[str, int]
    start_poses: Array
    situations: Array
    postures: dict[str, Array]
    memory: dict[str, Array] = field(default_factory=dict)
    derived: tuple[DerivedFrame, ...] = ()
    loops: tuple[Loop, ...] = ()
    holds: tuple[int, ...] = ()
    closures: tuple[float, ...] = ()
    symmetry: dict[str, int] = field(default_factory=dict)
    reversible_hand: bool = False
    hand_orientations: Array = field(default_factory=lambda: np.zeros((0, 4)))
    frame_orientations: Array = field(default_factory=lambda: np.zeros((0, 0, 4)))
    displaced: tuple[str, ...] = ()
    robot: str = ""

    @property
    def state_count(self) -> int:
        """K."""
        return len(self.priors)

    @property
    def frame_labels(self) -> tuple[str, ...]:
        """The names of all F frames."""
        derived = (frame.label(self.frames) for frame in self.derived)
        return (*self.frames, *derived, BASE_LABEL)[: self.means.shape[1]]

    @property
    def parameter_count(self) -> int:
        """The size of the model, counted as in the paper's table."""
        return covariances.parameter_count(self.covariance, self.ranks, layout.DIMENSIONS)

    @property
    def taken_at(self) -> dict[str, int]:
        """Each carried frame, and the index of the keypose at which the hand takes it."""
        states = [(c.state if c.action != "open" else None) for c in self.contacts]
        return {name: states.index(state) for name, state in self.carried.items()}

    @cached_property
    def counterparts(self) -> Array:
        """(K,) for a state in a loop, the same phase of the other cycle; otherwise itself."""
        states = np.arange(self.state_count)
        for loop in self.loops:
            states[loop.cycles] = loop.cycles[::-1]
        return states

    @cached_property
    def jumps(self) -> Array:
        """(K, K) the HSMM's transitions, without self-transitions. A final state's row is zero."""
        leaving = self.transitions * (1 - np.eye(self.state_count))
        return leaving / np.maximum(leaving.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    @cached_property
    def duration_laws(self) -> Array:
        """(K, S) the probability that each state lasts 1..S steps."""
        return hsmm.duration_laws(self.duration_means, self.duration_variances)

    @cached_property
    def route_stays(self) -> tuple[Array, ...]:
        """For each route, the median duration of each visit, in steps."""
        return tuple(hsmm.median_durations(self.duration_laws[list(r.states)]) for r in self.routes)

    @cached_property
    def route_openings(self) -> tuple[Array, Array]:
        """Each route's first state, and the log of its demonstration count."""
        firsts = np.array([route.states[0] for route in self.routes])
        return firsts, np.log([route.shown for route in self.routes])

    @cached_property
    def route_shares(self) -> Array:
        """(routes, K) the fraction of each route's time that is spent in each state."""
        visits = zip(self.routes, self.route_stays, strict=True)
        return np.array([np.bincount(r.states, n, self.state_count) / n.sum() for r, n in visits])

    @cached_property
    def precisions(self) -> Array:
        """(K, F, 16, 16) the inverses of the covariances."""
        return gaussians.symmetric(np.linalg.inv(self.covariances))

    @cached_property
    def _sign_references(self) -> Array:
        """(F, 4, 4) maps the last frame's quaternion to each frame's, with learning's signs."""
        hands = self.means[..., layout.QUATERNION]
        quats = quaternions.multiply(hands[:, -1:], quaternions.conjugate(hands)).sum(axis=0)
        return gaussians.transposed(quaternions.multiply(np.eye(4), quats[:, None]))

    @cached_property
    def usual_start(self) -> Pose:
        """The hand's mean pose at the start of the latest demonstrations."""
        positions, quats = self.start_poses[:, :3], self.start_poses[:, 3:]
        quaternion = quaternions.normalised(quaternions.agreeing_signs(quats) @ quats)
        return np.concatenate([positions.mean(axis=0), quaternion])

    def frame_poses(
        self, frames: Frames, start: Pose | None = None, flipped: bool = False
    ) -> Array:
        """(F, 7) the poses of all frames, with quaternion signs that agree with the model's.

        A sign decides which way the hand rotates from that frame to the next. A teacher may flip
        the hand in order to rotate the other way, so each way round has signs of its own.

        Args:
            frames: the pose of each task frame.
            start: (7,) the hand's pose when the task began; by default, `usual_start`.
            flipped: the hand is turned by 180° about its z axis.
        """
        poses = np.empty((len(self.oriented), 7))
        poses[-1] = BASE_POSE
        for index, name in enumerate(self.frames):
            if name not in frames:
                raise InputError(
                    f"the situation has no frame '{name}': give each of {', '.join(self.frames)}"
                )
            poses[index] = _checked_pose(name, frames[name], self.oriented[index])
        if self.derived:
            start = self.usual_start if start is None else start
            start = np.array(_normalised_pose(start.tolist()))
            for index, frame in enumerate(self.derived, len(self.frames)):
                poses[index] = frame.pose(start, poses)
        quats = poses[:, 3:]
        if len(self.frame_orientations):
            references = self.frame_orientations[int(flipped)]
        else:
            references = self._sign_references @ quats[-1]
        quats *= np.copysign(1.0, np.sum(quats * references, axis=1, keepdims=True))
        return poses

    def adapt(
        self,
        frames: Frames,
        reference_quaternion: Array | None = None,
        reference_state: int | None = None,
        start: Pose | None = None,
        flipped: bool = False,
    ) -> Adapted:
        """Each state's product of Gaussians, Π_j N(A_j μ_j + b_j, A_j Σ_j A_jᵀ) (Eq. 8).

        Args:
            frames: the pose of each task frame.
            reference_quaternion: (4,) the hand's quaternion. The means take its sign.
            reference_state: the state that the hand is in; by default, the nearest in orientation.
            start: (7,) the hand's pose when the task began; by default, `usual_start`.
            flipped: do the task with the hand turned by 180° about its z axis.
        """
        flip = layout.FLIPPED_HAND
        if flipped:
            start = (self.usual_start if start is None else start) @ flip[layout.POSE, layout.POSE]
        poses = self.frame_poses(frames, start, flipped)
        offsets = np.zeros((len(poses), layout.DIMENSIONS))
        offsets[:, layout.POSITION] = poses[:, :3]
        matrices = frame_matrices(poses[:, 3:], self.has_orientation)
        adapted = Adapted(*gaussians.product(self.means, self.precisions, matrices, offsets))
        if flipped:
            adapted.means[:] = adapted.means @ flip.T
            adapted.precisions[:] = flip @ adapted.precisions @ flip.T
        if reference_quaternion is not None:
            agreement = adapted.means[:, layout.QUATERNION] @ reference_quaternion
            state = np.abs(agreement).argmax() if reference_state is None else reference_state
            if agreement[state] < 0:
                adapted.means[:] *= layout.NEGATED_QUATERNION
                adapted.precisions[:] *= gaussians.outer(layout.NEGATED_QUATERNION)
        return adapted

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Metadata that JSON can hold, and named arrays."""
        return storage.flatten(vars(self))

    @classmethod
    def from_arrays(cls, metadata: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Skill":
        """The inverse of `to_arrays`. Raises InputError unless the model is safe to plan with."""
        fields = storage.checked_fields(metadata, arrays)
        fields["contacts"] = tuple(Keypose(**keypose) for keypose in fields["contacts"])
        fields["routes"] = tuple(Route(*_values(r, Route._fields)) for r in fields["routes"])
        derived = (_values(frame, DerivedFrame._fields) for frame in fields["derived"])
        fields["derived"] = tuple(DerivedFrame(*values) for values in derived)
        fields["loops"] = tuple(Loop(*_values(loop, Loop._fields)) for loop in fields["loops"])
        return cls(**fields)


def _checked_pose(name: str, given: Array, oriented: bool) -> list[float]:
    """Validate and normalize a pose. It uses plain floats, since it runs on every replan."""
    given = np.asarray(given, dtype=float)
    if given.shape != (7,) and (oriented or given.shape != (3,)):
        raise InputError(f"frame '{name}' must be x, y, z, qx, qy, qz, qw, not {given}")
    pose = given.tolist() if oriented else [*given[:3].tolist(), 0.0, 0.0, 0.0, 1.0]
    if not (math.isfinite(sum(pose)) and math.hypot(*pose[3:]) > 0.5):
        raise InputError(
            f"frame '{name}' is {given}: give it a finite position and, as when it was taught, a "
            "unit quaternion"
        )
    return _normalised_pose(pose)


def _normalised_pose(pose: list[float]) -> list[float]:
    length = math.hypot(*pose[3:])
    return [*pose[:3], *(part / length for part in pose[3:])]


def _values(record: Mapping[str, Any], names: tuple[str, ...]) -> list[Any]:
    """The named values of a JSON object, with each list as a tuple."""
    return [tuple(record[n]) if isinstance(record[n], list | tuple) else record[n] for n in names]

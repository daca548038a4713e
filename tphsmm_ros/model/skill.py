"""A learned task, and its adaptation to a new situation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout, storage
from tphsmm_ros.model.derived import Derived
from tphsmm_ros.model.maths import covariances, gaussians, hsmm
from tphsmm_ros.model.maths.frames import BASE_LABEL, BASE_POSE, frame_matrices


class Contact(NamedTuple):
    """A moment at which the hand must be in the right place.

    Attributes:
        state: the state that holds it, on the route that was shown most.
        action: "close" or "open" the gripper, or "touch".
        frame: the task frame that fixes the place; None for the robot's base.
    """

    state: int
    action: str
    frame: str | None

    def __str__(self) -> str:
        return f"{self.action} at {self.frame or 'the base'}"


class Route(NamedTuple):
    """An order of states that demonstrations took.

    Attributes:
        states: the state of each visit.
        marks: where each contact falls: the visit's index plus the fraction of its stay.
        shown: how many demonstrations went this way.
    """

    states: tuple[int, ...]
    marks: tuple[float, ...]
    shown: int


class Adapted(NamedTuple):
    """The states' Gaussians in the base frame, for one situation.

    Attributes:
        means: (K, 16).
        precisions: (K, 16, 16).
        disagreements: (K,) squared Mahalanobis distance between the frames' opinions.
    """

    means: Array
    precisions: Array
    disagreements: Array


@dataclass(frozen=True, eq=False)
class Skill:
    """A task-parameterized hidden semi-Markov model of K states seen from F frames.

    Attributes:
        frames: the task frames that a situation must give.
        derived: the frames that follow from it. They come next, and last the base, where used.
        oriented: (F,) whether each frame's orientation matters.
        preset, covariance: how it was learned.
        ranks: (K, F) subspace dimensions; zero for structures without one.
        has_orientation, has_gripper: which channels were shown. The others are constant.
        dt: seconds per step.
        priors: (K,) of the first state. transitions: (K, K) per step, staying included.
        duration_means, duration_variances: (K,) of a stay, in steps.
        means: (K, F, 16). covariances: (K, F, 16, 16).
        control_weights: (8,) the diagonal of R, the cost of squared accelerations.
        contacts: in the task's order. routes: the most shown first.
        carried: each frame that the hand takes along, and the state of the contact that takes it.
        start_poses: (M, 7), situations: (M, len(frames), 7) and postures: joint name to (M,)
            radians, at the start of the latest demonstrations.
        memory: the running sums from which an online model goes on learning.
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
    contacts: tuple[Contact, ...]
    routes: tuple[Route, ...]
    carried: dict[str, int]
    start_poses: Array
    situations: Array
    postures: dict[str, Array]
    memory: dict[str, Array] = field(default_factory=dict)
    derived: tuple[Derived, ...] = ()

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
        """Each carried frame, and the index of the contact that takes it, on whichever route."""
        takers = [(c.state if c.action != "open" else None) for c in self.contacts]
        return {name: takers.index(state) for name, state in self.carried.items()}

    @cached_property
    def jumps(self) -> Array:
        """(K, K) where each state goes once it is left. A final state's row is zero."""
        leaving = self.transitions * (1 - np.eye(self.state_count))
        return leaving / np.maximum(leaving.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    @cached_property
    def duration_laws(self) -> Array:
        """(K, S) the probability that a stay lasts 1..S steps."""
        return hsmm.duration_laws(self.duration_means, self.duration_variances)

    @cached_property
    def route_stays(self) -> tuple[Array, ...]:
        """For each route, the steps spent in each visit. No situation changes them."""
        return tuple(hsmm.median_stays(self.duration_laws[list(r.states)]) for r in self.routes)

    @cached_property
    def route_openings(self) -> tuple[Array, Array]:
        """For each route, its first state, and the logarithm of how often it was shown."""
        firsts = np.array([route.states[0] for route in self.routes])
        return firsts, np.log([route.shown for route in self.routes])

    @cached_property
    def route_shares(self) -> Array:
        """(routes, K) the share of each route's time that is spent in each state."""
        return np.array(
            [
                np.bincount(route.states, stays, self.state_count) / stays.sum()
                for route, stays in zip(self.routes, self.route_stays, strict=True)
            ]
        )

    @cached_property
    def precisions(self) -> Array:
        """(K, F, 16, 16) the inverses of the covariances."""
        return gaussians.symmetric(np.linalg.inv(self.covariances))

    @cached_property
    def _usual_turns(self) -> Array:
        """(F, 4, 4) from the last frame's quaternion to each one's usual, signed as in learning."""
        hands = self.means[..., layout.QUATERNION]
        turns = quaternions.multiply(hands[:, -1:], quaternions.conjugate(hands)).sum(axis=0)
        return gaussians.transposed(quaternions.multiply(np.eye(4), turns[:, None]))

    @cached_property
    def usual_start(self) -> Pose:
        """The hand's mean pose at the start of the latest demonstrations."""
        places, turns = self.start_poses[:, :3], self.start_poses[:, 3:]
        turn = quaternions.normalised(quaternions.agreeing_signs(turns) @ turns)
        return np.concatenate([places.mean(axis=0), turn])

    def frame_poses(self, frames: Frames, start: Pose | None = None) -> Array:
        """(F, 7) the poses of all frames, with quaternion signs that agree with the model's.

        Args:
            start: the hand's pose when the task began; by default, the usual one.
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
            start = np.array(_with_unit_turn(start.tolist()))
            for index, frame in enumerate(self.derived, len(self.frames)):
                poses[index] = frame.pose(start, poses)
        turns = poses[:, 3:]
        turns *= np.copysign(1.0, turns[:, None] @ self._usual_turns @ turns[-1])
        return poses

    def adapt(
        self,
        frames: Frames,
        reference_quaternion: Array | None = None,
        reference_state: int | None = None,
        start: Pose | None = None,
    ) -> Adapted:
        """Each state's product of Gaussians, Π_j N(A_j μ_j + b_j, A_j Σ_j A_jᵀ).

        Args:
            frames: the pose of each task frame.
            reference_quaternion: the hand's; the means take its sign.
            reference_state: the state that the hand is in; by default, the nearest in orientation.
            start: the hand's pose when the task began; by default, the usual one.
        """
        poses = self.frame_poses(frames, start)
        offsets = np.zeros((len(poses), layout.DIMENSIONS))
        offsets[:, layout.POSITION] = poses[:, :3]
        matrices = frame_matrices(poses[:, 3:], self.has_orientation)
        means, precisions, disagreements = gaussians.product(
            self.means, self.precisions, matrices, offsets
        )
        if reference_quaternion is not None:
            agreement = means[:, layout.QUATERNION] @ reference_quaternion
            state = np.abs(agreement).argmax() if reference_state is None else reference_state
            if agreement[state] < 0:
                means *= layout.NEGATED_QUATERNION
                precisions *= gaussians.outer(layout.NEGATED_QUATERNION)
        return Adapted(means, precisions, disagreements)

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Metadata that JSON can hold, and named arrays."""
        return storage.flatten(vars(self))

    @classmethod
    def from_arrays(cls, metadata: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Skill":
        """The inverse of `to_arrays`. Raises InputError unless the model is safe to plan with."""
        fields = storage.checked_fields(metadata, arrays)
        fields["contacts"] = tuple(Contact(**contact) for contact in fields["contacts"])
        fields["routes"] = tuple(
            Route(tuple(route["states"]), tuple(route["marks"]), route["shown"])
            for route in fields["routes"]
        )
        fields["derived"] = tuple(
            Derived(frame["kind"], tuple(frame["sources"]), tuple(frame["turn"]))
            for frame in fields["derived"]
        )
        return cls(**fields)


def _checked_pose(name: str, given: Array, oriented: bool) -> list[float]:
    """In plain floats, since this runs on every replan."""
    given = np.asarray(given, dtype=float)
    if given.shape != (7,) and (oriented or given.shape != (3,)):
        raise InputError(f"frame '{name}' must be x, y, z, qx, qy, qz, qw, not {given}")
    pose = given.tolist() if oriented else [*given[:3].tolist(), 0.0, 0.0, 0.0, 1.0]
    if not (math.isfinite(sum(pose)) and math.hypot(*pose[3:]) > 0.5):
        raise InputError(
            f"frame '{name}' is {given}: give it a finite position and, as when it was taught, a "
            "unit quaternion"
        )
    return _with_unit_turn(pose)


def _with_unit_turn(pose: list[float]) -> list[float]:
    length = math.hypot(*pose[3:])
    return [*pose[:3], *(part / length for part in pose[3:])]

"""The quantities that the report plots: reproductions and frame weights."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.layout import POSITION
from tphsmm_ros.model.maths.frames import positions_seen_from, rotations
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.situation import situation
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.symmetry import nearest_sides
from tphsmm_ros.motion.plan import Plan
from tphsmm_ros.motion.planner import Planner


class Reproduction(NamedTuple):
    """The plan for one situation, and the path (T, 3) demonstrated there, if it is known."""

    name: str
    frames: Frames
    plan: Plan
    demonstrated: Array | None = None

    @property
    def keypose_positions(self) -> Array:
        """(C, 3) the plan's position at each keypose, m."""
        return self.plan.poses[[event.step for event in self.plan.schedule.events], POSITION]

    def distances(self, points: Array) -> Array:
        """(N,) metres from each of the points (N, 3) to the demonstrated path."""
        return KDTree(self.demonstrated).query(points)[0]

    def path_in_frames(self, skill: Skill) -> Array:
        """(T, F, 3) the demonstrated path, or else the planned one, in each frame."""
        path = self.plan.poses[:, POSITION] if self.demonstrated is None else self.demonstrated
        return positions_seen_from(skill.frame_poses(self.frames, self.plan.schedule.start), path)


class DominantPhase(NamedTuple):
    """An interval of the task, in seconds, in which one frame has the largest weight."""

    start: float
    end: float
    frame: int


def reproduce_all(skill: Skill, demos: Sequence[Demonstration]) -> list[Reproduction]:
    """Plan for each demonstration or, without any, for each situation stored in the model."""
    planner, reproductions = Planner(skill), []
    for demo in demos:
        trajectory = resample_trajectory(demo, skill.frames)
        frames: Frames = dict(zip(skill.frames, trajectory.frames, strict=False))
        start = situation(demo)[0]
        frames = nearest_sides(skill, frames, start[:7])
        plan = planner.plan(start, frames)
        reproductions.append(
            Reproduction(Path(demo.name).name, frames, plan, trajectory.values[:, POSITION])
        )
    if not demos:
        for index, pose in enumerate(skill.start_poses):
            frames = dict(zip(skill.frames, skill.situations[index], strict=True))
            plan = planner.plan(np.concatenate([pose, np.zeros(9)]), frames)
            reproductions.append(Reproduction(f"situation {index + 1}", frames, plan))
    return reproductions


def frame_weights(skill: Skill, frames: Frames) -> Array:
    """(K, F) the weight of each frame in each state's mean position. Rows sum to 1.

    The product of Gaussians (Eq. 9) weights frame j's mean by the matrix (Σ_i Λ_i)⁻¹ Λ_j, where Λ
    is the position's precision in the base frame. The scalar weight is a third of its trace.
    """
    frame_rotations = rotations(skill.frame_poses(frames)[:, 3:])
    local = np.linalg.inv(skill.covariances[..., POSITION, POSITION])
    precisions = frame_rotations @ local @ frame_rotations.transpose(0, 2, 1)
    return np.einsum("kij,kfji->kf", np.linalg.inv(precisions.sum(axis=1)), precisions) / 3


def dominant_phases(weights: Array, dt: float) -> list[DominantPhase]:
    """Split the weights (T, F), sampled every `dt` seconds, where the dominant frame changes."""
    dominant = weights.argmax(axis=1)
    starts = np.flatnonzero(np.diff(dominant, prepend=-1))
    ends = np.append(starts[1:], len(dominant) - 1)
    return [
        DominantPhase(a * dt, b * dt, int(dominant[a])) for a, b in zip(starts, ends, strict=True)
    ]

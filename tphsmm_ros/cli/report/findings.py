"""The numbers behind the report's pictures."""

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
from tphsmm_ros.motion.plan import Plan
from tphsmm_ros.motion.planner import Planner


class Attempt(NamedTuple):
    """The skill's plan for one situation, and the path (T, 3) that was shown there, if known."""

    name: str
    frames: Frames
    plan: Plan
    shown: Array | None = None

    @property
    def contacts(self) -> Array:
        """(C, 3) where the plan makes each contact."""
        return self.plan.poses[[event.step for event in self.plan.schedule.events], POSITION]

    def gaps(self, points: Array) -> Array:
        """(N,) metres from each of the points (N, 3) to the path that was shown."""
        return KDTree(self.shown).query(points)[0]

    def seen_from_frames(self, skill: Skill) -> Array:
        """(T, F, 3) the path that was shown, or else the planned one, in each frame."""
        path = self.plan.poses[:, POSITION] if self.shown is None else self.shown
        return positions_seen_from(skill.frame_poses(self.frames, self.plan.schedule.start), path)


class Phase(NamedTuple):
    """A stretch of the task, in seconds, in which one frame has the most say."""

    start: float
    end: float
    frame: int


def attempts(skill: Skill, demos: Sequence[Demonstration]) -> list[Attempt]:
    """A plan for each demonstration; without any, for each situation that the model remembers."""
    planner, tried = Planner(skill), []
    for demo in demos:
        track = resample_trajectory(demo, skill.frames)
        frames = dict(zip(skill.frames, track.frames, strict=False))
        plan = planner.plan(situation(demo)[0], frames)
        tried.append(Attempt(Path(demo.name).name, frames, plan, track.values[:, POSITION]))
    if not demos:
        for index, pose in enumerate(skill.start_poses):
            frames = dict(zip(skill.frames, skill.situations[index], strict=True))
            plan = planner.plan(np.concatenate([pose, np.zeros(9)]), frames)
            tried.append(Attempt(f"situation {index + 1}", frames, plan))
    return tried


def frame_shares(skill: Skill, frames: Frames) -> Array:
    """(K, F) each frame's say in each state's position; rows sum to 1.

    The product of Gaussians weighs frame j's mean by the matrix (Σ_i Λ_i)⁻¹ Λ_j, with Λ the
    precision of the position in the base's axes. The share is a third of that matrix's trace.
    """
    turns = rotations(skill.frame_poses(frames)[:, 3:])
    local = np.linalg.inv(skill.covariances[..., POSITION, POSITION])
    precisions = turns @ local @ turns.transpose(0, 2, 1)
    return np.einsum("kij,kfji->kf", np.linalg.inv(precisions.sum(axis=1)), precisions) / 3


def governed_phases(shares: Array, dt: float) -> list[Phase]:
    """The runs of steps over which the same frame has the largest of the shares (T, F)."""
    leaders = shares.argmax(axis=1)
    starts = np.flatnonzero(np.diff(leaders, prepend=-1))
    ends = np.append(starts[1:], len(leaders) - 1)
    return [Phase(a * dt, b * dt, int(leaders[a])) for a, b in zip(starts, ends, strict=True)]

"""Bends a plan away from the edge of the arm's reach, as far as the demonstrations varied there.

To first order, that edge is a plane whose normal is the direction in which the tip is losing its
freedom. Each step beyond it gets a cost w (n·x − d)² in the LQT problem. The model's covariances
bound the shift, so a keypose stays where it is and a loose stretch gives way.
"""

from collections.abc import Callable
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import LEVER, length, pose_error
from tphsmm_ros.motion.planner import Plan, PlaneCosts

_WEIGHT = 1e5  # 1/m²: outweighs the precision of a loose state, but not a keypose's
_MAX_DEVIATIONS = 3.0  # standard deviations by which a step may be shifted
_MIN_SHIFT = 0.001  # m: a smaller one is not worth another check
_MIN_TRANSLATION = 0.3  # of the lost direction. With less, as at the wrist, no shift helps


class ReachEdge(NamedTuple):
    """Where a plan runs into a singularity.

    Attributes:
        step: the last step at which the arm was well clear of it.
        pose: (7,) the planned tip pose there.
        outward: (6,) the unit direction into it, with angles scaled by `LEVER`.
    """

    step: int
    pose: Pose
    outward: Array

    def excess(self, pose: Pose) -> float:
        """How far `pose` (7,) lies beyond the edge, m."""
        error = pose_error(self.pose, pose)
        return float(self.outward[:3] @ error[:3] + LEVER * self.outward[3:] @ error[3:])


class ReachCosts:
    """The shifted steps of one schedule. Shifts are relative to the plan, so they follow frames."""

    def __init__(self) -> None:
        self._shifts: dict[int, tuple[Array, float]] = {}  # by step: a normal, and metres along it

    def pull_in(self, edge: ReachEdge, plan: Plan, nominal: Plan) -> bool:
        """Shift the steps that lie beyond an edge. Returns whether any had freedom left to use.

        Args:
            edge: was found along `plan`.
            plan: the current plan, with the shifts so far.
            nominal: the plan of the whole task without any.
        """
        if (translation := length(edge.outward[:3])) < _MIN_TRANSLATION:
            return False
        normal, shifted, beyond = edge.outward[:3] / translation, False, False
        for step, pose in zip(plan.steps.tolist(), plan.poses, strict=True):
            if step <= edge.step:
                continue
            if (excess := edge.excess(pose) / translation) <= 0 and beyond:
                break
            if beyond := excess > 0:
                covariance = np.linalg.inv(plan.precisions[plan.schedule.states[step]])[:3, :3]
                freedom = _MAX_DEVIATIONS * float(np.sqrt(normal @ covariance @ normal))
                present = float(normal @ (pose[:3] - nominal.poses[step, :3]))
                shift = min(max(present - excess, -freedom), 0.0)
                self._shifts[step] = normal, shift
                shifted |= present - shift > _MIN_SHIFT
        return shifted

    def add_to(self, costs: PlaneCosts | None, nominal: Callable[[], Plan]) -> PlaneCosts | None:
        """Other `costs`, and these. The `nominal` plan is computed only if a step is shifted."""
        if not self._shifts:
            return costs
        steps = np.array(list(self._shifts))
        normals, shifts = map(np.array, zip(*self._shifts.values(), strict=True))
        offsets = np.sum(normals * nominal().poses[steps, :3], axis=1) + shifts
        ours = steps, normals, offsets, np.full(len(steps), _WEIGHT)
        if costs is None:
            return PlaneCosts(*ours)
        return PlaneCosts(*map(np.concatenate, zip(astuple(costs), ours, strict=True)))

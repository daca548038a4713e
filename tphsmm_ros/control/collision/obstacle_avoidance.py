"""Obstacle avoidance inside the LQT problem, by an active set of quadratic costs.

Each step that comes too close to a keep-out is assigned one face of it, and gets the cost w (n·x −
d)², which draws the tip onto a plane beyond that face. The active set is carried from tick to tick,
so each tick solves at most one LQT problem.
"""

from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.collision.clearance import PARTS, Clearance, Polytope
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.motion.planner import Plan, PlaneCosts

_WEIGHT = 1e7  # 1/m²: outweighs the precision of every state except a keypose's
_ESCAPE_SPEED = 0.1  # m/s at which a hand that starts inside a margin is led out of it
_FREE = -1
_EACH_PART = np.arange(len(PARTS))[:, None]
_REACHED_KNOTS = 2  # the next knot is almost reached, so a cost on it would only jerk the hand

# Fractions of a keep-out's margin: the shortfall that adds a cost, the shortfall that is a
# violation, and the clearance at which a cost is dropped.
_ACTIVATION = 0.1
_VIOLATION = 0.3
_DEACTIVATION = 2.0

# Penalties on choosing a face, in metres of detour.
_BENEATH_COST, _CROSSING_COST, _COLLISION_COST = 5.0, 10.0, 20.0
_ALONG = 0.7  # the cosine from which a normal lies along a direction


@dataclass(frozen=True)
class Violation:
    """The first point at which a plan is too close to a keep-out."""

    time: float
    position: Array
    part: str
    name: str

    def __str__(self) -> str:
        where = np.round(self.position, 2).tolist()
        return f"the {self.part} cannot clear '{self.name}' at {where}, {self.time:.1f} s in"


@dataclass(frozen=True, eq=False)
class _PlanGaps:
    """One keep-out against one plan, in metres: `gaps` is (3, N, M), and the rest (3, N).

    `required` is the `allowed` clearance, reduced at first if the hand starts too close.
    """

    polytope: Polytope
    gaps: Array
    clearance: Array
    allowed: Array
    required: Array


class ObstacleAvoidance:
    """Keeps the plans of one schedule clear of the keep-outs.

    Attributes:
        costs: the avoidance costs with which to solve the next plan.
    """

    def __init__(self, clearance: Clearance, loaded: Array) -> None:
        """`loaded` (T,) says whether the gripper holds a payload at each step."""
        self._clearance, self._loaded = clearance, loaded
        self._faces: dict[KeepOut, Array] = {}
        self.costs: PlaneCosts | None = None

    def reset(self) -> None:
        """Clear the active set, because the hand is now somewhere else."""
        self._faces.clear()
        self.costs = None

    def check_clearance(self, plan: Plan, prune: bool) -> Violation | None:
        """Update `costs` from a plan, and return its first violation.

        Costs that are no longer needed are dropped only with `prune`, since dropping them on every
        iteration could cycle.
        """
        near = self._clearance.within_margin(plan.poses)
        measurements = [
            self._measure(polytope, plan)
            for polytope in self._clearance.polytopes
            if polytope in near or polytope.shape in self._faces
        ]
        for measured in measurements:
            self._choose_faces(measured, plan, prune)
        self.costs = self._collect_costs(measurements, plan)
        return _first_violation(measurements, plan)

    def _measure(self, polytope: Polytope, plan: Plan) -> _PlanGaps:
        gaps = self._clearance.gaps(polytope, plan.poses, self._loaded[plan.steps])
        clearance = gaps.max(axis=2)
        escape = np.maximum(clearance[:, :1], 0.0) + _ESCAPE_SPEED * (plan.times - plan.times[0])
        allowed = self._clearance.required(polytope.shape, plan.steps)
        if polytope.shape in self._clearance.allowances:
            # A run that is resumed during a contact must not be pulled out of it sideways.
            deepest = self._clearance.allowances[polytope.shape].min(axis=1, keepdims=True)
            ahead = (each.step for each in plan.schedule.events if each.step >= plan.steps[0])
            segment = plan.steps <= next(ahead, -1)
            current = np.maximum(clearance[:, :1], deepest)
            allowed[:, segment] = np.minimum(allowed[:, segment], current)
        return _PlanGaps(polytope, gaps, clearance, allowed, np.minimum(allowed, escape))

    def _choose_faces(self, measured: _PlanGaps, plan: Plan, prune: bool) -> None:
        shape = measured.polytope.shape
        near = measured.clearance < measured.required - _ACTIVATION * shape.margin
        if shape not in self._faces:
            if not near.any():
                return
            self._faces[shape] = np.full((len(PARTS), len(self._loaded)), _FREE)
        faces = self._faces[shape][:, plan.steps]
        if prune:
            held = measured.gaps[_EACH_PART, np.arange(len(plan.steps)), faces]
            far = measured.clearance > _DEACTIVATION * shape.margin
            faces[(held > measured.required) | far] = _FREE
        near[:, :_REACHED_KNOTS] = False
        faces[:, :_REACHED_KNOTS] = _FREE
        new = near & (faces == _FREE)
        if new.any():
            involved = (near | (faces != _FREE)).any(axis=0)
            edges = np.flatnonzero(np.append(involved, False) != np.append(False, involved))
            for first, end in edges.reshape(-1, 2):
                run = slice(first, end)
                if new[:, run].any():
                    faces[:, run][new[:, run]] = self._best_face(measured, plan, run, near[:, run])
        self._faces[shape][:, plan.steps] = faces
        if faces.max() == _FREE:
            del self._faces[shape]

    def _best_face(self, measured: _PlanGaps, plan: Plan, run: slice, near: Array) -> int:
        """The face that takes a run of violating steps past the keep-out with the least detour."""
        normals, gaps = measured.polytope.normals, measured.gaps
        detour = np.where(near[..., None], measured.required[:, run, None] - gaps[:, run], 0.0)
        shifts = detour.max(axis=0)
        cost = shifts.max(axis=0)
        # A face that the path has to cross only postpones the collision.
        before, after = run.start - 1, min(run.stop, len(plan.times) - 1)
        chord = plan.poses[after, :3] - plan.poses[before, :3]
        crossed = np.abs(normals @ chord) > _ALONG * np.linalg.norm(chord)
        crossed &= np.minimum(gaps[:, before], gaps[:, after])[near.any(axis=1)].min(axis=0) < 0
        cost = cost + _CROSSING_COST * crossed
        # Nor does it help to be displaced into another keep-out, such as the table.
        deepest = run.start + shifts.argmax(axis=0)
        displaced = plan.poses[deepest]
        displaced[:, :3] += normals * shifts.max(axis=0)[:, None]
        loaded = self._loaded[plan.steps[deepest]]
        for other in self._clearance.within_margin(displaced):
            if other is not measured.polytope:
                inside = self._clearance.distances(other, displaced, loaded) < 0
                cost += _COLLISION_COST * inside
        # Scene files often omit the legs of furniture, so avoid passing beneath anything.
        beneath = (normals[:, 2] < -_ALONG) & (gaps[:, before].min(axis=0) < 0)
        return int(np.argmin(cost + _BENEATH_COST * beneath))

    def _collect_costs(self, measurements: list[_PlanGaps], plan: Plan) -> PlaneCosts | None:
        steps, normals, offsets = [], [], []
        for measured in measurements:
            if measured.polytope.shape not in self._faces:
                continue
            faces = self._faces[measured.polytope.shape][:, plan.steps]
            parts, rows = np.nonzero(faces != _FREE)
            chosen = faces[parts, rows]
            # Parts that share a face get one cost, the largest: two would be averaged.
            furthest = np.full(measured.gaps.shape[1:], -np.inf)
            shortfalls = measured.required[parts, rows] - measured.gaps[parts, rows, chosen]
            np.maximum.at(furthest, (rows, chosen), shortfalls)
            rows, chosen = np.nonzero(np.isfinite(furthest))
            normal, shortfall = measured.polytope.normals[chosen], furthest[rows, chosen]
            steps.append(plan.steps[rows])
            normals.append(normal)
            offsets.append(np.sum(normal * plan.poses[rows, :3], axis=1) + shortfall)
        weights = np.full(sum(map(len, steps)), _WEIGHT)
        if not len(weights):
            return None
        return PlaneCosts(
            np.concatenate(steps), np.vstack(normals), np.concatenate(offsets), weights
        )


def _first_violation(measurements: list[_PlanGaps], plan: Plan) -> Violation | None:
    found = []
    for measured in measurements:
        margin = measured.polytope.shape.margin
        at_start = measured.clearance[:, :1]
        floor = np.minimum(measured.allowed - _VIOLATION * margin, at_start - _ACTIVATION * margin)
        rows, parts = np.nonzero((measured.clearance < floor).T)
        if len(rows):
            time, position = float(plan.times[rows[0]]), plan.poses[rows[0], :3]
            found.append(Violation(time, position, PARTS[parts[0]], measured.polytope.shape.name))
    return min(found, key=lambda violation: violation.time, default=None)

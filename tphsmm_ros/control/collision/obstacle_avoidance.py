"""Bends a plan round the keep-outs.

Each step that comes too near is given a face to stay beyond, as one more quadratic cost in the
LQT problem. The set of such steps is carried from tick to tick, so a tick solves once at most.
"""

from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.collision.clearance import PARTS, Clearance, Solid
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.motion.planner import Plan, Pulls

_WEIGHT = 1e7  # 1/m²: outweighs any state but a contact
_ESCAPE_SPEED = 0.1  # m/s at which a hand that starts inside a margin is led out of it
_FREE = -1
_EACH_PART = np.arange(len(PARTS))[:, None]
_REACHED_KNOTS = 2  # the next knot is as good as reached: pulling on it would only jerk the hand

# Shares of a keep-out's margin.
_SHORT_ENOUGH_TO_PULL = 0.1
_SHORT_ENOUGH_TO_INTRUDE = 0.3
_FAR_ENOUGH_TO_FORGET = 2.0

# Metres of detour that each kind of bad face counts for, the worst most.
_COST_OF_PASSING_BENEATH, _COST_OF_CROSSING, _COST_OF_ANOTHER_KEEP_OUT = 5.0, 10.0, 20.0
_ALONG = 0.7  # the cosine from which a normal lies along a direction


@dataclass(frozen=True)
class Intrusion:
    """The first place where a plan is still too near a keep-out."""

    time: float
    position: Array
    part: str
    name: str

    def __str__(self) -> str:
        where = np.round(self.position, 2).tolist()
        return f"the {self.part} cannot clear '{self.name}' at {where}, {self.time:.1f} s in"


@dataclass(frozen=True, eq=False)
class _Survey:
    """One keep-out against one plan: `gaps` (3, N, M), and the rest (3, N).

    `wanted` is the `allowed` clearance, but less at first if the hand starts too near.
    """

    solid: Solid
    gaps: Array
    clearance: Array
    allowed: Array
    wanted: Array


class Bender:
    """Keeps the plans of one schedule clear.

    Attributes:
        pulls: what the next plan is to be solved with.
    """

    def __init__(self, clearance: Clearance, loaded: Array) -> None:
        """`loaded` (T,) tells at which steps the gripper carries something."""
        self._clearance = clearance
        self._loaded = loaded
        self._faces: dict[KeepOut, Array] = {}
        self.pulls: Pulls | None = None

    def forget(self) -> None:
        """Drop the present detours, as the hand is now somewhere else."""
        self._faces.clear()
        self.pulls = None

    def review(self, plan: Plan, let_go: bool) -> Intrusion | None:
        """Renew `pulls` from a plan, and return where that intrudes.

        Only with `let_go` are pulls dropped that have become needless. Doing so on every round
        could cycle.
        """
        near = self._clearance.within_margin(plan.poses)
        surveys = [
            self._survey(solid, plan)
            for solid in self._clearance.solids
            if solid in near or solid.shape in self._faces
        ]
        for survey in surveys:
            self._choose_faces(survey, plan, let_go)
        self.pulls = self._collect_pulls(surveys, plan)
        return _first_intrusion(surveys, plan)

    def _survey(self, solid: Solid, plan: Plan) -> _Survey:
        gaps = self._clearance.gaps(solid, plan.poses, self._loaded[plan.steps])
        clearance = gaps.max(axis=2)
        escape = np.maximum(clearance[:, :1], 0.0) + _ESCAPE_SPEED * (plan.times - plan.times[0])
        allowed = self._clearance.wanted(solid.shape, plan.steps)
        if solid.shape in self._clearance.allowances:
            # A hand that is taken up again in mid-touch is not to be pulled out sideways.
            deepest = self._clearance.allowances[solid.shape].min(axis=1, keepdims=True)
            ahead = (event.step for event in plan.schedule.events if event.step >= plan.steps[0])
            leg = plan.steps <= next(ahead, -1)
            allowed[:, leg] = np.minimum(allowed[:, leg], np.maximum(clearance[:, :1], deepest))
        return _Survey(solid, gaps, clearance, allowed, np.minimum(allowed, escape))

    def _choose_faces(self, survey: _Survey, plan: Plan, let_go: bool) -> None:
        shape = survey.solid.shape
        near = survey.clearance < survey.wanted - _SHORT_ENOUGH_TO_PULL * shape.margin
        if shape not in self._faces:
            if not near.any():
                return
            self._faces[shape] = np.full((len(PARTS), len(self._loaded)), _FREE)
        faces = self._faces[shape][:, plan.steps]
        if let_go:
            held = survey.gaps[_EACH_PART, np.arange(len(plan.steps)), faces]
            far = survey.clearance > _FAR_ENOUGH_TO_FORGET * shape.margin
            faces[(held > survey.wanted) | far] = _FREE
        near[:, :_REACHED_KNOTS] = False
        faces[:, :_REACHED_KNOTS] = _FREE
        new = near & (faces == _FREE)
        if new.any():
            involved = (near | (faces != _FREE)).any(axis=0)
            edges = np.flatnonzero(np.append(involved, False) != np.append(False, involved))
            for first, end in edges.reshape(-1, 2):
                run = slice(first, end)
                if new[:, run].any():
                    faces[:, run][new[:, run]] = self._best_face(survey, plan, run, near[:, run])
        self._faces[shape][:, plan.steps] = faces
        if faces.max() == _FREE:
            del self._faces[shape]

    def _best_face(self, survey: _Survey, plan: Plan, run: slice, near: Array) -> int:
        """The one face beyond which a run of intruding steps gets by with the least detour."""
        normals, gaps = survey.solid.normals, survey.gaps
        detour = np.where(near[..., None], survey.wanted[:, run, None] - gaps[:, run], 0.0)
        shifts = detour.max(axis=0)
        cost = shifts.max(axis=0)
        # A face that the path has to cross only postpones the meeting.
        before, after = run.start - 1, min(run.stop, len(plan.times) - 1)
        chord = plan.poses[after, :3] - plan.poses[before, :3]
        crossed = np.abs(normals @ chord) > _ALONG * np.linalg.norm(chord)
        crossed &= np.minimum(gaps[:, before], gaps[:, after])[near.any(axis=1)].min(axis=0) < 0
        cost = cost + _COST_OF_CROSSING * crossed
        # Nor does it help to dodge into another keep-out, such as under the table.
        deepest = run.start + shifts.argmax(axis=0)
        dodges = plan.poses[deepest]
        dodges[:, :3] += normals * shifts.max(axis=0)[:, None]
        loaded = self._loaded[plan.steps[deepest]]
        for other in self._clearance.within_margin(dodges):
            if other is not survey.solid:
                inside = self._clearance.distances(other, dodges, loaded) < 0
                cost += _COST_OF_ANOTHER_KEEP_OUT * inside
        # Furniture is drawn only as deep as it matters, so never pass beneath anything.
        beneath = (normals[:, 2] < -_ALONG) & (gaps[:, before].min(axis=0) < 0)
        return int(np.argmin(cost + _COST_OF_PASSING_BENEATH * beneath))

    def _collect_pulls(self, surveys: list[_Survey], plan: Plan) -> Pulls | None:
        steps, normals, offsets = [], [], []
        for survey in surveys:
            if survey.solid.shape not in self._faces:
                continue
            faces = self._faces[survey.solid.shape][:, plan.steps]
            parts, rows = np.nonzero(faces != _FREE)
            chosen = faces[parts, rows]
            # Parts that share a face make one pull, the furthest: two would settle between them.
            furthest = np.full(survey.gaps.shape[1:], -np.inf)
            shortfalls = survey.wanted[parts, rows] - survey.gaps[parts, rows, chosen]
            np.maximum.at(furthest, (rows, chosen), shortfalls)
            rows, chosen = np.nonzero(np.isfinite(furthest))
            normal, shortfall = survey.solid.normals[chosen], furthest[rows, chosen]
            steps.append(plan.steps[rows])
            normals.append(normal)
            offsets.append(np.sum(normal * plan.poses[rows, :3], axis=1) + shortfall)
        count = sum(map(len, steps))
        if not count:
            return None
        return Pulls(
            np.concatenate(steps),
            np.concatenate(normals),
            np.concatenate(offsets),
            np.full(count, _WEIGHT),
        )


def _first_intrusion(surveys: list[_Survey], plan: Plan) -> Intrusion | None:
    found = []
    for survey in surveys:
        margin = survey.solid.shape.margin
        floor = np.minimum(
            survey.allowed - _SHORT_ENOUGH_TO_INTRUDE * margin,
            survey.clearance[:, :1] - _SHORT_ENOUGH_TO_PULL * margin,
        )
        rows, parts = np.nonzero((survey.clearance < floor).T)
        if len(rows):
            time, position = float(plan.times[rows[0]]), plan.poses[rows[0], :3]
            found.append(Intrusion(time, position, PARTS[parts[0]], survey.solid.shape.name))
    return min(found, key=lambda intrusion: intrusion.time, default=None)

"""Plan with a skill: adapt it to the task frames, decode its states, and track them by LQT."""

import math

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.decoding import StateSequence, decode
from tphsmm_ros.model.layout import POSE, QUATERNION
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.plan import Event, Plan, PlaneCosts, Schedule
from tphsmm_ros.motion.spline import track

__all__ = ["Event", "Plan", "Planner", "PlaneCosts", "Schedule"]

_ON_A_STEP = 1e-9  # of a step: k * dt / dt can round to just under k


class Planner:
    """Plans trajectories for one skill. It keeps no state between calls."""

    def __init__(self, skill: Skill) -> None:
        self.skill = skill

    def schedule(
        self,
        start: Array,
        frames: Frames,
        *,
        rng: np.random.Generator | None = None,
        from_middle: bool = False,
    ) -> Schedule:
        """Decode the state at each step, and the steps of the keyposes.

        Args:
            start: (16,) the hand's state at step 0.
            frames: the pose of each of the skill's task frames.
            rng: to sample the route and the durations, instead of taking the most likely.
            from_middle: resume the task at the phase that best explains `start`.
        """
        start = _checked(start)
        decoded = decode(self.skill, frames, start, rng=rng, from_middle=from_middle)
        return self._to_schedule(decoded, None if from_middle else start[POSE].copy())

    def plan(
        self,
        start: Array,
        frames: Frames,
        schedule: Schedule | None = None,
        *,
        elapsed: float = 0.0,
        plane_costs: PlaneCosts | None = None,
    ) -> Plan:
        """The LQT optimum (Eq. 5) over the rest of a schedule, ending at rest.

        Each step costs (s - mu)' Q (s - mu) + u' R u, with mu and Q the mean and precision of its
        state adapted to the frames. A skill taught without orientation keeps the start's.

        Planning again from `plan.at(t)` with `elapsed=t` gives the same path if t is on a step.
        Between steps it may change an acceleration that the first plan held, so a hand replanned
        on every tick drifts by millimetres where the states are broad, but not at a keypose.

        Args:
            start: (16,) the state at task time `elapsed`.
            frames: the pose of each of the skill's frames.
            schedule: the timing to keep. By default the most likely one from `start`.
            elapsed: seconds of the schedule that are already done, at least 0.
            plane_costs: extra costs that bend the path.
        """
        start = _checked(start)
        if not 0 <= elapsed < math.inf:
            raise InputError(f"elapsed is {elapsed}; give a task time of 0 s or more")
        adapted = None
        if schedule is None:
            adapted = self.skill.adapt(frames, start[QUATERNION], start=start[POSE])
            decoded = decode(self.skill, frames, start, adapted=adapted)
            schedule = self._to_schedule(decoded, start[POSE].copy())
        last = len(schedule.states) - 1
        passed = min(math.floor(elapsed / schedule.dt + _ON_A_STEP), last)
        steps = np.arange(passed, last + 1)
        times = steps * schedule.dt
        times[0] = elapsed
        # A task may rotate the hand by a full turn, so only the current state fixes the sign.
        current = schedule.states[passed]
        if adapted is None or adapted.means[current, QUATERNION] @ start[QUATERNION] < 0:
            adapted = self.skill.adapt(frames, start[QUATERNION], current, schedule.start)
        targets, precisions = adapted.means, adapted.precisions
        if not self.skill.has_orientation:
            targets[:, QUATERNION] = start[QUATERNION]
        if passed == last:
            return Plan(times, steps, start[None].copy(), targets, precisions, schedule)

        costs = (
            precisions,
            (precisions @ targets[:, :, None])[:, :, 0],
            schedule.states[passed + 1 :],
        )
        if plane_costs is not None:
            costs = _add_plane_costs(*costs, plane_costs, passed + 1)
        states = track(start, *costs, self.skill.control_weights, schedule.dt, times[1] - elapsed)
        return Plan(times, steps, states, targets, precisions, schedule)

    def _to_schedule(self, decoded: StateSequence, start: Pose | None) -> Schedule:
        # A keypose names its state on the most demonstrated route, which may not be this one.
        events = (
            Event(step, keypose.action, keypose.frame, int(decoded.states[step]))
            for step, keypose in decoded.keyposes
        )
        return Schedule(decoded.states, self.skill.dt, tuple(events), start)


def _checked(start: Array) -> Array:
    start = np.asarray(start, dtype=float)
    if start.shape != (16,) or not all(map(math.isfinite, start.tolist())):
        raise InputError(
            "the start must be 16 finite numbers (position, quaternion, gripper, then their "
            f"rates), not {np.array2string(start, threshold=20)}"
        )
    return start


def _add_plane_costs(
    precisions: Array, information: Array, sequence: Array, plane_costs: PlaneCosts, first_step: int
) -> tuple[Array, Array, Array]:
    """Give each step that has a plane cost a row of its own in the table of costs."""
    knots = np.asarray(plane_costs.steps, dtype=int) - first_step
    ahead = (knots >= 0) & (knots < len(sequence))
    if not ahead.any():
        return precisions, information, sequence
    affected = np.bincount(knots[ahead]).nonzero()[0]
    source = np.concatenate([np.arange(len(precisions)), sequence[affected]])
    rows = len(precisions) + affected.searchsorted(knots[ahead])
    precisions, information = precisions[source], information[source]
    normals = plane_costs.normals[ahead]
    weighted = normals * plane_costs.weights[ahead, None]
    np.add.at(precisions[:, :3, :3], rows, weighted[:, :, None] * normals[:, None, :])
    np.add.at(information[:, :3], rows, weighted * plane_costs.offsets[ahead, None])
    sequence = sequence.astype(int)
    sequence[knots[ahead]] = rows
    return precisions, information, sequence

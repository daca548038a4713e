"""Plan with a skill: adapt it to the task frames, decode its states, and track them by LQT."""

import math

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.decoding import StateSequence, blend_information, decode
from tphsmm_ros.model.layout import NEGATED_QUATERNION, POSE, QUATERNION
from tphsmm_ros.model.maths.spline import track
from tphsmm_ros.model.scales import POSE_WEIGHTS
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.symmetry import should_flip
from tphsmm_ros.motion.plan import Event, Plan, PlaneCosts, Schedule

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
        repeat: int | None = None,
        flipped: bool | None = None,
    ) -> Schedule:
        """Decode the state at each step, and the steps of the keyposes.

        Args:
            start: (16,) the hand's state at step 0.
            frames: the pose of each of the skill's task frames.
            rng: to sample the route and the durations, instead of taking the most likely.
            from_middle: resume the task at the phase that best explains `start`.
            repeat: the number of cycles of a repeated motion; by default, the median shown.
            flipped: turn the hand by 180° about its z axis. By default, where the skill has a
                `reversible_hand` and that is easier.
        """
        skill, start = self.skill, _checked(start)
        began = None if from_middle else start[POSE].copy()
        if flipped is None and from_middle and skill.reversible_hand:
            either = [skill.adapt(frames, flipped=flip).means for flip in (False, True)]
            flipped = bool(np.argmin([_distance(means, start) for means in either]))
        elif flipped is None:
            flipped = should_flip(skill, frames, start[POSE])
        adapted = skill.adapt(frames, start[QUATERNION], start=began, flipped=flipped)
        decoded = decode(
            skill, frames, start, rng=rng, from_middle=from_middle, adapted=adapted, repeat=repeat
        )
        return self._to_schedule(decoded, began, flipped)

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
            flipped = should_flip(self.skill, frames, start[POSE])
            adapted = self.skill.adapt(frames, start[QUATERNION], None, start[POSE], flipped)
            decoded = decode(self.skill, frames, start, adapted=adapted)
            schedule = self._to_schedule(decoded, start[POSE].copy(), flipped)
        last = len(schedule.states) - 1
        passed = min(math.floor(elapsed / schedule.dt + _ON_A_STEP), last)
        steps = np.arange(passed, last + 1)
        times = steps * schedule.dt
        times[0] = elapsed
        # A task may rotate the hand by a full turn, so only the current state fixes the sign.
        current = schedule.states[passed]
        if adapted is None or adapted.means[current, QUATERNION] @ start[QUATERNION] < 0:
            adapted = self.skill.adapt(
                frames, start[QUATERNION], current, schedule.start, schedule.flipped
            )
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
        extra = None
        if schedule.blends is not None:
            ahead = schedule.states[passed + 1 :], schedule.blends[passed + 1 :]
            extra = blend_information(self.skill, adapted, *ahead)
        weights = self.skill.control_weights
        states = track(start, *costs, weights, schedule.dt, times[1] - elapsed, extra)
        return Plan(times, steps, states, targets, precisions, schedule)

    def _to_schedule(self, decoded: StateSequence, start: Pose | None, flipped: bool) -> Schedule:
        # A keypose names its state on the most demonstrated route, which may not be this one.
        events = (
            Event(step, keypose.action, keypose.frame, int(decoded.states[step]))
            for step, keypose in decoded.keyposes
        )
        skill, states = self.skill, decoded.states
        waits = (np.flatnonzero(states == state) for state in skill.holds)
        holds = tuple((int(steps[0]), int(steps[-1])) for steps in waits if len(steps))
        closures = _closures(skill, decoded) if skill.closures else None
        return Schedule(
            states, skill.dt, tuple(events), start, holds, closures, flipped, decoded.blends
        )


def _closures(skill: Skill, decoded: StateSequence) -> Array:
    """(T,) the gripper's command. In the state of a grasp or release, it waits for the keypose."""
    closures = np.array(skill.closures)[decoded.states]
    for step, keypose in decoded.keyposes:
        if keypose.action != "touch":
            arrival = int(np.argmax(decoded.states == decoded.states[step]))
            before = closures[arrival - 1] if arrival else float(keypose.action == "open")
            closures[arrival:step] = before
    return closures


def _distance(means: Array, state: Array) -> float:
    """Metres from a state (16,) to the nearest of the means (K, 16), with rotation as an arc."""
    either = np.array([state, state * NEGATED_QUATERNION])[:, None]
    return float(np.linalg.norm((means - either)[..., POSE] * POSE_WEIGHTS, axis=2).min())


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

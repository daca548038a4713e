"""Progress along a skill's state sequence, and the plan from there on.

The state sequence is decoded once (Sec. 2.2 of the paper). Whenever a task frame moves, the model
is adapted to it (Sec. 3.2) and the LQT problem (Sec. 2.3) is solved again from the commanded state.
"""

from collections.abc import Iterator

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.collision.obstacle_avoidance import ObstacleAvoidance, Violation
from tphsmm_ros.control.execution.cycles import earliest_step
from tphsmm_ros.control.execution.reach import ReachCosts
from tphsmm_ros.control.skill_properties import at_rest
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry import poses
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.planner import Event, Plan, Planner

_MAX_ITERATIONS = 30
_TRAVEL_PER_SHIFT = 1.5  # m of travel that the hand needs to absorb a shift of one metre
_STRAIGHT_APPROACH = 0.05  # m before a keypose that are reserved for a straight approach
_SMALL_SHIFT = 0.02  # m: a shift this small is absorbed anywhere
_REJOIN_DISTANCE = 0.02  # m
_FINAL_APPROACH = 0.03  # m before a keypose that define its approach direction


def approach_distance(shift: float = _SMALL_SHIFT) -> float:
    """How far from a keypose the hand must be to absorb a `shift` of it, both in metres."""
    return _TRAVEL_PER_SHIFT * shift + _STRAIGHT_APPROACH


class Replanner:
    """The plan of one run, and the progress along it. Call `restart` to make the first plan.

    Args:
        skill: the model.
        frames: the pose (7,) of each task frame, for which the schedule is decoded.
        start: (7,) the tip pose at which the task begins, at rest.
        loaded: it begins with a payload.
        clearance: the keep-outs to avoid.
        repeat, flipped: as in `Planner.schedule`.

    Attributes:
        skill: the model.
        state: (16,) the commanded state, from which the LQT problem is solved.
        elapsed: the task time, s.
        completed: the number of keyposes that have been made.
        plan: the latest plan.
        violation: where that plan comes too close to a keep-out, if anywhere.
        reach: the costs that keep the plan within the arm's reach.
        loaded_steps: (T,) whether the gripper should hold a payload at each step.
        retreat_needed: if the next keypose has moved too late for the plan to follow, the distance
            to which the hand must first retreat, m; otherwise 0.
    """

    plan: Plan

    def __init__(
        self,
        skill: Skill,
        frames: Frames,
        start: Pose,
        loaded: bool,
        clearance: Clearance,
        repeat: int | None = None,
        flipped: bool | None = None,
    ) -> None:
        self.skill, self._planner = skill, Planner(skill)
        self._start = at_rest(start, loaded)
        self.schedule = self._planner.schedule(self._start, frames, repeat=repeat, flipped=flipped)
        self.loaded_steps = np.full(len(self.schedule.states), loaded)
        for keypose in self.schedule.events:
            if keypose.action != "touch":
                self.loaded_steps[keypose.step + 1 :] = keypose.action == "close"
        self._avoidance = ObstacleAvoidance(clearance, self.loaded_steps)
        self.reach = ReachCosts()
        self._prune = True
        self._nominal: tuple[Frames, Plan] | None = None
        self._offset, self._payload_shift = np.zeros(3), np.zeros(3)
        self._tracked: Pose | None = None
        self._tracked_from = start[:3]
        self.state = self._start.copy()
        self.elapsed = self.retreat_needed = self._remaining = 0.0
        self.completed = 0
        self.violation: Violation | None = None

    @property
    def pose(self) -> Pose:
        """The planned tip pose (7,) at the current task time."""
        pose = poses.normalised(self.state)
        pose[:3] -= self._shift_at(pose)
        return pose

    @property
    def has_begun(self) -> bool:
        """Whether the hand has followed any of the plan."""
        return self.elapsed > 0 or self.completed > 0

    @property
    def segment(self) -> tuple[int, int]:
        """The steps of the last keypose or the start, and of the next keypose or the end."""
        first = self.schedule.events[self.completed - 1].step if self.completed else 0
        keypose = self.next_keypose
        return first, len(self.schedule.states) - 1 if keypose is None else keypose.step

    @property
    def earliest_step(self) -> int:
        """The first step from which the run may continue without repeating a keypose or cycle."""
        first, last = self.segment
        reached = min(max(self.step, first), last)
        return max(first, earliest_step(self.skill, self.schedule.states[: reached + 1]))

    @property
    def target(self) -> str | None:
        """The frame of the next keypose, once the hand is on its final approach to it."""
        if (keypose := self.next_keypose) is None:
            return None
        distance = poses.length(self.plan.targets[keypose.state, :3] - self.state[:3])
        return keypose.frame if distance < approach_distance() else None

    @property
    def step(self) -> int:
        """The step of the schedule that is nearest to the current task time."""
        return min(round(self.elapsed / self.schedule.dt), len(self.schedule.states) - 1)

    @property
    def next_keypose(self) -> Event | None:
        """The first keypose that is not completed, or None after the last."""
        events = self.schedule.events
        return events[self.completed] if self.completed < len(events) else None

    @property
    def loaded(self) -> bool:
        """Whether the gripper should hold a payload now."""
        switches = [e.action for e in self.schedule.events[: self.completed] if e.action != "touch"]
        return switches[-1] == "close" if switches else bool(self.loaded_steps[0])

    @property
    def keypose_time(self) -> float:
        """The task time of the next keypose, or of the end, s."""
        return self.time_of(self.next_keypose)

    def time_of(self, keypose: Event | None) -> float:
        """The task time of a keypose, or of the end for None, s."""
        return self.schedule.duration if keypose is None else keypose.step * self.schedule.dt

    def skip_to(self, elapsed: float, frames: Frames) -> None:
        """Continue from the present state at the task time `elapsed`, s."""
        self.elapsed, self._tracked = elapsed, None
        self.replan(frames)

    def rewind(self, elapsed: float) -> None:
        """Set the task time back to `elapsed` (s), after the arm has retraced its path."""
        self.elapsed = elapsed

    def set_position(self, position: Array) -> None:
        """Continue from `position` (3,), where the hand has made a keypose."""
        self.state[:3] = position + self._shift_at(self.pose)

    def shift_payload(self, shift: Array) -> None:
        """Allow for a payload that has moved by `shift` (3,), m, in the tip's frame.

        The plan then describes where the payload goes, and the tip is offset from it.
        """
        self._payload_shift = self._payload_shift + shift

    def count_keypose(self, made: bool = True) -> None:
        """Count the next keypose as completed, or with `made` false, the last one as failed."""
        self.completed += 1 if made else -1
        self._tracked = None
        if not self.loaded:
            self.state[:3], self._payload_shift = self.pose[:3], np.zeros(3)

    def advance(self, until: float) -> None:
        """Move along the plan to task time `until`."""
        self.state = self.plan.at(until)
        self.state[:3] += self._offset
        self.elapsed = until

    def shift(self, offset: Array) -> None:
        """Translate the plan by `offset` (3,), m, along with a moving frame."""
        self._offset = self._offset + offset
        self.state[:3] += offset
        self._tracked_from = self._tracked_from + offset
        if self._tracked is not None:
            self._tracked[:3] += offset

    def replan(self, frames: Frames) -> None:
        """Adapt the rest of the task to `frames`, unless that sets `retreat_needed`.

        The new plan reuses the avoidance costs of the last one, so call `check_clearance` next.
        """
        if self._can_follow(plan := self._solve(frames)):
            self.plan, self._offset = plan, np.zeros(3)

    def check_clearance(self) -> None:
        """Find the plan's `violation`, and update the avoidance costs for the next plan."""
        self._prune = self.violation is None or not self._prune
        self.violation = self._avoidance.check_clearance(self.plan, self._prune)

    def converge(self, frames: Frames) -> Iterator[None]:
        """Replan until the plan is clear, or the iterations run out. Yields between them."""
        for attempt in range(_MAX_ITERATIONS):
            if attempt:
                yield
            plan = self._solve(frames)
            if (violation := self._avoidance.check_clearance(plan, prune=attempt == 0)) is None:
                break
        if self._can_follow(plan):
            self.plan, self.violation, self._offset = plan, violation, np.zeros(3)

    def snap_to(self, frames: Frames, keypose: Event) -> None:
        """Put the commanded pose exactly on a keypose, undoing any detour or small frame shift."""
        if self._can_follow(plan := self.nominal_plan(frames)):
            target = plan.states[keypose.step]
            self.state = np.concatenate([self._signed(target[:7]), self.state[7:]])

    def nominal_plan(self, frames: Frames) -> Plan:
        """The plan of the whole task from its start, ignoring the keep-outs."""
        if self._nominal is None or self._nominal[0] is not frames:
            self._nominal = frames, self._planner.plan(self._start, frames, self.schedule)
        return self._nominal[1]

    def lead_in(self, frames: Frames, distance: float) -> tuple[float, Pose]:
        """The last task time and pose at least `distance` metres before the next keypose."""
        path, first, last = self._segment(frames)
        distances = np.linalg.norm(path[first : last + 1, :3] - path[last, :3], axis=1)
        far = np.flatnonzero(distances >= min(distance, distances.max()))
        return (first + far[-1]) * self.schedule.dt, path[first + far[-1]]

    def approach_direction(self, frames: Frames) -> Array:
        """The unit vector (3,) along which the hand arrives at the next keypose."""
        path, _, last = self._segment(frames)
        inward = path[last, :3] - self.lead_in(frames, _FINAL_APPROACH)[1][:3]
        return inward / max(poses.length(inward), 1e-3)

    def nearest_time(self, frames: Frames, pose: Pose) -> float:
        """The task time from which a hand that was left at `pose` (7,) should continue.

        This is the nearest point of the path since the last keypose, with two bounds. It is early
        enough for the hand to rejoin the path before the next keypose. It is also no closer to the
        last keypose than the hand is to the path, so a payload is not dragged back to where it was
        lifted. It is never before `earliest_step`.
        """
        path, first, last = self._segment(frames)
        reached = int(np.clip(self.step, first, last))
        angles = 2 * np.arccos(np.minimum(np.abs(path[:, 3:] @ pose[3:]), 1.0))
        distances = np.hypot(np.linalg.norm(path[:, :3] - pose[:3], axis=1), poses.LEVER * angles)
        earliest = self.earliest_step
        nearest = earliest + int(distances[earliest : reached + 1].argmin())
        deviation = float(distances[nearest])
        if self.completed:
            clear = np.linalg.norm(path[:, :3] - path[first, :3], axis=1) >= deviation
            nearest = next((step for step in range(nearest, reached) if clear[step]), reached)
        needed = _TRAVEL_PER_SHIFT * deviation + min(deviation, _REJOIN_DISTANCE)
        latest = max(self.lead_in(frames, needed)[0], earliest * self.schedule.dt)
        return min(nearest * self.schedule.dt, latest)

    def restart(self, frames: Frames, pose: Pose, elapsed: float) -> Iterator[None]:
        """Plan from rest, discarding all detours. Yields like `converge`.

        Args:
            frames: the pose (7,) of each task frame.
            pose: (7,) where the tip rests.
            elapsed: the task time to continue from, s.
        """
        self.state = at_rest(self._signed(pose), self.loaded)
        self.state[:3] += self._shift_at(pose)
        self.elapsed, self._tracked = elapsed, None
        self._avoidance.reset()
        return self.converge(frames)

    def _solve(self, frames: Frames) -> Plan:
        plan = self._planner.plan(
            self.state,
            frames,
            self.schedule,
            elapsed=self.elapsed,
            plane_costs=self.reach.add_to(self._avoidance.costs, lambda: self.nominal_plan(frames)),
        )
        if not np.isfinite(plan.states).all():
            raise Fault(Reason.NOT_FINITE, "The plan is not finite. Learn the skill again.")
        return plan

    def _can_follow(self, plan: Plan) -> bool:
        """Whether the rest of the approach can absorb the next keypose's shift in `plan`."""
        keypose, here, self.retreat_needed = self.next_keypose, self.state[:3].copy(), 0.0
        if keypose is None:
            return True
        target = poses.normalised(plan.targets[keypose.state])
        if self._tracked is None:
            self._tracked = target
        else:
            # The tracked pose trails the keypose by the shift that is not absorbed yet.
            absorbed = poses.length(here - self._tracked_from) / _TRAVEL_PER_SHIFT
            gap = poses.object_distance(self._tracked, target)
            fraction = min(min(absorbed, self._remaining) / max(gap, 1e-9), 1.0)
            step = fraction * poses.pose_error(self._tracked, target)
            self._tracked = poses.displaced(self._tracked, step)
        self._tracked_from, self._remaining = here, poses.object_distance(self._tracked, target)
        needed = approach_distance(self._remaining)
        if self._remaining > _SMALL_SHIFT and poses.length(self._tracked[:3] - here) < needed:
            self.retreat_needed = needed
        return not self.retreat_needed

    def _shift_at(self, tip: Pose) -> Array:
        """The payload's shift (3,) in the base frame, with the hand at `tip` (7,)."""
        shift = self._payload_shift
        return poses.rotation(tip) @ shift if shift.any() else shift

    def _signed(self, pose: Pose) -> Pose:
        """`pose`, with its quaternion in the same hemisphere as the state's."""
        return np.concatenate([pose[:3], pose[3:] * np.copysign(1.0, pose[3:] @ self.state[3:7])])

    def _segment(self, frames: Frames) -> tuple[Array, int, int]:
        """The nominal poses (T, 7), and the steps of the last and of the next keypose."""
        return self.nominal_plan(frames).poses, *self.segment

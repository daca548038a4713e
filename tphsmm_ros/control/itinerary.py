"""The task as it stands: where on its schedule the hand is, and the plan from there on."""

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.bending import Bender, Intrusion
from tphsmm_ros.control.clearance import Clearance
from tphsmm_ros.control.kinematics import LEVER, normalised
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.planner import Event, Plan, Planner, Pulls

_THOROUGH_ROUNDS = 30


class Itinerary:
    """One run of a skill. The schedule is decoded once; the path, whenever a frame moves.

    Attributes:
        state: (16,) the commanded state, on which the LQT runs.
        elapsed: task time, s.
        done: how many of the schedule's events are behind the hand.
        plan: the latest plan.
        intrusion: where that plan is too near a keep-out, if anywhere.
    """

    def __init__(self, skill: Skill, frames: Frames, start: Pose, clearance: Clearance) -> None:
        self._planner = Planner(skill)
        self._start = np.concatenate([start, np.zeros(9)])
        self.schedule = self._planner.schedule(self._start, frames)
        switches = [event for event in self.schedule.events if event.action != "touch"]
        self.uses_gripper = bool(switches)
        self.starts_loaded = self.uses_gripper and switches[0].action == "open"
        self._start[7] = self.starts_loaded
        self._loaded = np.full(len(self.schedule.states), self.starts_loaded)
        for event in switches:
            self._loaded[event.step + 1 :] = event.action == "close"
        self._taken_at = {
            name: self.time_of(self.schedule.events[contact])
            for name, contact in skill.taken_at.items()
        }
        self._bender = Bender(clearance, self._loaded)
        self.state = self._start.copy()
        self.elapsed = 0.0
        self.done = 0
        self.intrusion: Intrusion | None = None
        self.replan(frames, _THOROUGH_ROUNDS)

    @property
    def pose(self) -> Pose:
        """Where the tip is meant to be."""
        return normalised(self.state)

    @property
    def next_event(self) -> Event | None:
        """The first contact still to make."""
        events = self.schedule.events
        return events[self.done] if self.done < len(events) else None

    @property
    def loaded(self) -> bool:
        """The gripper is meant to be carrying something."""
        switches = [e.action for e in self.schedule.events[: self.done] if e.action != "touch"]
        return switches[-1] == "close" if switches else self.starts_loaded

    @property
    def frozen(self) -> list[str]:
        """The frames that the hand has taken: their poses before the grasp are the ones to use."""
        return [name for name, time in self._taken_at.items() if self.elapsed >= time]

    def time_of(self, event: Event | None) -> float:
        """The task time of an event, or of the end, in seconds."""
        return self.schedule.duration if event is None else event.step * self.schedule.dt

    def replan(self, frames: Frames, rounds: int = 2) -> None:
        """Adapt to `frames` and plan the rest of the task, in at most `rounds` solves."""

        def solve(pulls: Pulls | None) -> Plan:
            plan = self._planner.plan(
                self.state, frames, self.schedule, elapsed=self.elapsed, pulls=pulls
            )
            if not np.isfinite(plan.states).all():
                raise Fault(Reason.NOT_FINITE, "The plan is not finite. Learn the skill again.")
            return plan

        self.plan, self.intrusion = self._bender.bend(solve, rounds)

    def keep_up(self, frames: Frames, moved: bool) -> None:
        """Replan, unless nothing is new: no frame `moved`, and the path is clear."""
        if moved or self.intrusion is not None:
            self.replan(frames)

    def advance(self, until: float) -> None:
        """Move along the plan to task time `until`."""
        self.state = self.plan.at(until)
        self.elapsed = until

    def meet(self, frames: Frames, event: Event) -> None:
        """Put the state on a contact, wherever a keep-out or a late move of a frame had left it."""
        contact = self.unbent(frames).states[event.step]
        self.state = np.concatenate([self._signed(contact[:7]), self.state[7:]])

    def unbent(self, frames: Frames) -> Plan:
        """The whole task from its start, as if there were no keep-outs."""
        return self._planner.plan(self._start, frames, self.schedule)

    def lead_in(self, frames: Frames, distance: float) -> tuple[float, Pose]:
        """The task time and pose at which the next contact was last `distance` metres away."""
        path, first, last = self._leg(frames)
        away = np.linalg.norm(path[first : last + 1, :3] - path[last, :3], axis=1)
        far = np.flatnonzero(away >= min(distance, away.max()))
        return (first + far[-1]) * self.schedule.dt, path[first + far[-1]]

    def find_phase(self, frames: Frames, pose: Pose) -> float:
        """The task time from which a hand left at `pose` should go on.

        It is the nearest point of the way so far, never across a contact, and early enough for the
        hand to be back on the path before the next one.
        """
        path, first, last = self._leg(frames)
        reached = int(np.clip(round(self.elapsed / self.schedule.dt), first, last))
        turns = 2 * np.arccos(np.minimum(np.abs(path[:, 3:] @ pose[3:]), 1.0))
        away = np.hypot(np.linalg.norm(path[:, :3] - pose[:3], axis=1), LEVER * turns)
        nearest = first + int(away[first : reached + 1].argmin())
        latest, _ = self.lead_in(frames, 1.5 * away[nearest] + 0.02)
        return min(nearest * self.schedule.dt, latest)

    def restart(self, frames: Frames, pose: Pose, elapsed: float) -> None:
        """Plan afresh from rest at `pose`, at task time `elapsed`."""
        self.state = np.concatenate([self._signed(pose), [self.loaded], np.zeros(8)])
        self.elapsed = elapsed
        self._bender.forget()
        self.replan(frames, _THOROUGH_ROUNDS)

    def _signed(self, pose: Pose) -> Pose:
        """`pose`, its quaternion signed like the state's."""
        return np.concatenate([pose[:3], pose[3:] * np.copysign(1.0, pose[3:] @ self.state[3:7])])

    def _leg(self, frames: Frames) -> tuple[Array, int, int]:
        """The task's poses (T, 7), and the steps of the last and of the next contact."""
        path = self.unbent(frames).poses
        first = self.schedule.events[self.done - 1].step if self.done else 0
        event = self.next_event
        return path, first, len(path) - 1 if event is None else event.step

"""The task as it stands: where on its schedule the hand is, and the plan from there on."""

from collections.abc import Iterator

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.collision.obstacle_avoidance import Bender, Intrusion
from tphsmm_ros.control.skill_properties import at_rest
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import (
    LEVER,
    displaced,
    length,
    normalised,
    object_distance,
    pose_error,
)
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.planner import Event, Plan, Planner

_MOST_ROUNDS = 30
_RUN_PER_SHIFT = 1.5  # m of approach in which the hand makes up one metre sideways
_LAST_STRETCH = 0.05  # m before a contact that are kept for coming in straight
_SMALL_SHIFT = 0.02  # m that are made up anywhere
_REJOINING = 0.02  # m


def room_for(shift: float = _SMALL_SHIFT) -> float:
    """Metres from a contact at which the hand must be, to make up a `shift` before it arrives."""
    return _RUN_PER_SHIFT * shift + _LAST_STRETCH


class Itinerary:
    """One run of a skill. The schedule is decoded once; the path, whenever a frame moves.

    Attributes:
        state: (16,) the commanded state, on which the LQT runs.
        elapsed: task time, s.
        done: how many of the schedule's events are behind the hand.
        plan: the latest plan.
        intrusion: where that plan is too near a keep-out, if anywhere.
        loaded_steps: (T,) at which the gripper is meant to carry something.
        room_needed: if the next contact has moved too late for the plan to follow, the metres by
            which the hand must first withdraw; otherwise 0.
    """

    plan: Plan

    def __init__(
        self, skill: Skill, frames: Frames, start: Pose, loaded: bool, clearance: Clearance
    ) -> None:
        """The task begins at rest at `start`, `loaded` or not. `restart` makes the first plan."""
        self._planner = Planner(skill)
        self._start = at_rest(start, loaded)
        self.schedule = self._planner.schedule(self._start, frames)
        self.loaded_steps = np.full(len(self.schedule.states), loaded)
        for event in self.schedule.events:
            if event.action != "touch":
                self.loaded_steps[event.step + 1 :] = event.action == "close"
        self._bender = Bender(clearance, self.loaded_steps)
        self._let_go = True
        self._unbent: tuple[Frames, Plan] | None = None
        self._carried = np.zeros(3)
        self._aim: Pose | None = None
        self._aimed_from = start[:3]
        self.state = self._start.copy()
        self.elapsed = self.room_needed = self._owed = 0.0
        self.done = 0
        self.intrusion: Intrusion | None = None

    @property
    def pose(self) -> Pose:
        """Where the tip is meant to be."""
        return normalised(self.state)

    @property
    def step(self) -> int:
        """The step of the schedule that is nearest to now."""
        return min(round(self.elapsed / self.schedule.dt), len(self.schedule.states) - 1)

    @property
    def next_event(self) -> Event | None:
        """The first contact still to make."""
        events = self.schedule.events
        return events[self.done] if self.done < len(events) else None

    @property
    def loaded(self) -> bool:
        """The gripper is meant to be carrying something."""
        switches = [e.action for e in self.schedule.events[: self.done] if e.action != "touch"]
        return switches[-1] == "close" if switches else bool(self.loaded_steps[0])

    def time_of(self, event: Event | None) -> float:
        """The task time of an event, or of the end, in seconds."""
        return self.schedule.duration if event is None else event.step * self.schedule.dt

    def count_contact(self, made: bool = True) -> None:
        """The next contact is made; or else the last one turns out to have failed."""
        self.done += 1 if made else -1
        self._aim = None

    def advance(self, until: float) -> None:
        """Move along the plan to task time `until`."""
        self.state = self.plan.at(until)
        self.state[:3] += self._carried
        self.elapsed = until

    def carry(self, offset: Array) -> None:
        """Move the hand by (3,) metres with a moving frame, so that the plan sees it at rest."""
        self._carried = self._carried + offset
        self.state[:3] += offset
        self._aimed_from = self._aimed_from + offset
        if self._aim is not None:
            self._aim[:3] += offset

    def replan(self, frames: Frames) -> None:
        """Adapt the rest of the task to `frames`, unless that leaves `room_needed`.

        The plan has the detours that the last one needed. Follow this with `review`.
        """
        plan = self._solve(frames)
        if self._can_follow(plan):
            self.plan, self._carried = plan, np.zeros(3)

    def review(self) -> None:
        """Find the plan's `intrusion`, and the detours for the next plan."""
        self._let_go = self.intrusion is None or not self._let_go
        self.intrusion = self._bender.review(self.plan, self._let_go)

    def settle(self, frames: Frames) -> Iterator[None]:
        """Replan and review until the plan is clear or will not get so. Yields between rounds."""
        for attempt in range(_MOST_ROUNDS):
            if attempt:
                yield
            plan = self._solve(frames)
            if (intrusion := self._bender.review(plan, let_go=attempt == 0)) is None:
                break
        if self._can_follow(plan):
            self.plan, self.intrusion, self._carried = plan, intrusion, np.zeros(3)

    def meet(self, frames: Frames, event: Event) -> None:
        """Put the state on a contact, wherever a keep-out or a frame's small move had left it."""
        plan = self.unbent(frames)
        if self._can_follow(plan):
            contact = plan.states[event.step]
            self.state = np.concatenate([self._signed(contact[:7]), self.state[7:]])

    def unbent(self, frames: Frames) -> Plan:
        """The whole task from its start, as if there were no keep-outs."""
        if self._unbent is None or self._unbent[0] is not frames:
            self._unbent = frames, self._planner.plan(self._start, frames, self.schedule)
        return self._unbent[1]

    def lead_in(self, frames: Frames, distance: float) -> tuple[float, Pose]:
        """The task time and pose at which the next contact was last `distance` metres away."""
        path, first, last = self._leg(frames)
        away = np.linalg.norm(path[first : last + 1, :3] - path[last, :3], axis=1)
        far = np.flatnonzero(away >= min(distance, away.max()))
        return (first + far[-1]) * self.schedule.dt, path[first + far[-1]]

    def find_phase(self, frames: Frames, pose: Pose) -> float:
        """The task time from which a hand left at `pose` should go on.

        It is the nearest point of the way so far, never across a contact, and early enough for the
        hand to be back on the path before the next one. It is no nearer to the last contact than
        the hand is to the path, so that a load is not swept back to where it was lifted.
        """
        path, first, last = self._leg(frames)
        reached = int(np.clip(self.step, first, last))
        turns = 2 * np.arccos(np.minimum(np.abs(path[:, 3:] @ pose[3:]), 1.0))
        away = np.hypot(np.linalg.norm(path[:, :3] - pose[:3], axis=1), LEVER * turns)
        nearest = first + int(away[first : reached + 1].argmin())
        off = float(away[nearest])
        if self.done:
            left = np.linalg.norm(path[:, :3] - path[first, :3], axis=1) >= off
            nearest = next((step for step in range(nearest, reached) if left[step]), reached)
        latest, _ = self.lead_in(frames, _RUN_PER_SHIFT * off + min(off, _REJOINING))
        return min(nearest * self.schedule.dt, latest)

    def restart(self, frames: Frames, pose: Pose, elapsed: float) -> Iterator[None]:
        """`settle` afresh, from rest at `pose`, at task time `elapsed`."""
        self.state = at_rest(self._signed(pose), self.loaded)
        self.elapsed, self._aim = elapsed, None
        self._bender.forget()
        return self.settle(frames)

    def _solve(self, frames: Frames) -> Plan:
        plan = self._planner.plan(
            self.state, frames, self.schedule, elapsed=self.elapsed, pulls=self._bender.pulls
        )
        if not np.isfinite(plan.states).all():
            raise Fault(Reason.NOT_FINITE, "The plan is not finite. Learn the skill again.")
        return plan

    def _can_follow(self, plan: Plan) -> bool:
        """Whether the rest of the approach can make up how far the next contact has moved."""
        event, here, self.room_needed = self.next_event, self.state[:3].copy(), 0.0
        if event is None:
            return True
        contact = normalised(plan.targets[event.state])
        if self._aim is None:
            self._aim = contact
        else:
            # The aim trails the contact by what the hand has not yet made up.
            made_up = length(here - self._aimed_from) / _RUN_PER_SHIFT
            owed = object_distance(self._aim, contact)
            share = min(made_up, self._owed) / max(owed, 1e-9)
            self._aim = displaced(self._aim, min(share, 1.0) * pose_error(self._aim, contact))
        self._aimed_from, self._owed = here, object_distance(self._aim, contact)
        if self._owed > _SMALL_SHIFT and length(self._aim[:3] - here) < room_for(self._owed):
            self.room_needed = room_for(self._owed)
        return not self.room_needed

    def _signed(self, pose: Pose) -> Pose:
        """`pose`, its quaternion signed like the state's."""
        return np.concatenate([pose[:3], pose[3:] * np.copysign(1.0, pose[3:] @ self.state[3:7])])

    def _leg(self, frames: Frames) -> tuple[Array, int, int]:
        """The task's poses (T, 7), and the steps of the last and of the next contact."""
        path = self.unbent(frames).poses
        first = self.schedule.events[self.done - 1].step if self.done else 0
        event = self.next_event
        return path, first, len(path) - 1 if event is None else event.step

"""Judges a run from the ground truth. These rules hold for every task."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.geometry.poses import local_positions
from tphsmm_ros.sim.tasks.task import GRIPPER, Task
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import World
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_REACHED_DISTANCE = 0.02  # m within which a tip counts as having come to a frame
_RESTING_SPEED = 0.005  # m/s
_DROP_HEIGHT = 0.015  # m that an object may fall once the gripper has let go of it
_SAME_SPOT = 0.03  # m from where a load was picked up
_LIFTED = 0.005  # m: what a load touches before it has risen this far is its support
_SHOVE = 0.015  # m that an object which is not held may be pushed sideways
_SAME_CONTACT = 30  # steps for which a contact may bounce open, and still be the same one

PERSON, UNOBSERVABLE = "person", "unobservable"
"""The excuses: a person caused it, or no sensor could have shown it."""


class Incident(NamedTuple):
    """A collision, or with `is_drop` a drop. Its `excuse` is empty if the arm caused it."""

    text: str
    is_drop: bool
    excuse: str


@dataclass(frozen=True)
class Verdict:
    """The judge's result.

    Attributes:
        success: the task is done, without a collision or a drop.
        placing_error: the distance from the task's goal, m; NaN if the task has no such measure.
        collided: the arm or its payload made a contact that the task does not allow.
        dropped: an object fell from the gripper.
        reason: why the run failed; empty if it succeeded.
        unfinished: what is left undone of the task, whatever the collisions and drops.
        excused: the collisions and drops that the arm did not cause. They fail no run.
        closest: the tip's closest approach to each task frame's initial position, m.
    """

    success: bool
    placing_error: float
    collided: bool
    dropped: bool
    reason: str
    unfinished: str
    excused: tuple[Incident, ...]
    closest: dict[str, float] = field(default_factory=dict)


class Judge:
    """Checks every step of one run.

    Args:
        task: gives the allowed contacts and the test of success.
        situation: the initial conditions.
        world: tells the robot's links from the objects.
        truth: the initial state.

    Attributes:
        excuse: if set, what begins to go wrong now is not held against the arm.
        handled: the objects that a person is moving. If one touches the arm or its load, the
            excuse becomes that person.
        events: the first occurrence of each of the task's events. See `Task.detect_events`.
    """

    def __init__(self, task: Task, situation: Situation, world: World, truth: GroundTruth) -> None:
        self._task, self._situation = task, situation
        self._links = {link.name for link in world.links}
        self._gripper_links = world.gripper_links
        self._allowed = {contact[:2]: contact for contact in task.allowed_contacts}
        touchable = {other for body, other in self._allowed if body == GRIPPER}
        self._manipulated = [b.name for b in world.objects if b.name in touchable - {task.payload}]
        self._frame_positions = {name: pose[:3].tolist() for name, pose in situation.frames.items()}
        self._closest = dict.fromkeys(situation.frames, math.inf)
        self._before = self._truth = truth
        self._movable = [b.name for b in world.objects if b.free and b.name in situation.frames]
        self.excuse = ""
        self.handled: frozenset[str] = frozenset()
        self.events: dict[str, float] = {}
        self._lingering: set[str] = set()
        self._steps = 0
        self._incidents: dict[Incident, None] = {}
        self._ongoing: dict[str, tuple[int, str]] = {}  # an incident's latest step, and its excuse
        self._contacts: dict[str, tuple[int, str]] = {}  # the same, for allowed contacts too
        self._held_heights: dict[str, float] = {}
        self._untouched_poses: dict[str, Pose] = {}
        self._picked_up_at = truth.poses.get(truth.held, truth.tip)
        self._supports: set[str] = set()
        self._grasp_height = -math.inf

    def watch(self, truth: GroundTruth, moved: Collection[str] = ()) -> None:
        """Check one step, in which a person or a conveyor set the poses of the `moved` objects."""
        self._before, self._truth = self._truth, truth
        self._steps += 1
        touching = (pair - self.handled for pair in truth.contacts if pair & self.handled)
        if any(other & self._links or truth.held in other for other in touching):
            self.excuse = PERSON
        tip = truth.tip[:3].tolist()
        for name, position in self._frame_positions.items():
            self._closest[name] = min(self._closest[name], math.dist(tip, position))
        found = self._task.detect_events(truth, self.events)
        self._lingering &= found.keys()
        for name in (name for name in found if name not in self._lingering):
            self.events.setdefault(name, 0.0 if self.excuse == PERSON else found[name])
        for text in filter(None, (*self._collisions(truth, moved), self._task.damage(truth))):
            self._record(text, is_drop=False)
        for text in self._drops(truth, moved):
            self._record(text, is_drop=True)

    def forget_events(self) -> None:
        """Count no event that began before now, such as the press of a button still down."""
        self.events.clear()
        self._lingering = set(self._task.detect_events(self._truth, {}))

    def verdict(self) -> Verdict:
        """Return the verdict on all steps so far."""
        truth, payload = self._truth, self._task.payload
        error, task_failures = self._task.evaluate(truth, self.events)
        failures = (
            (bool(payload) and truth.held != payload, f"The {payload} is not in the gripper."),
            (truth.held not in ("", payload), f"The {truth.held} is still in the gripper."),
            *task_failures,
            *((self._moves(name), f"The {name} is still moving.") for name in self._manipulated),
        )
        unfinished = next((text for found, text in failures if found), self._missed_frames())
        caused = [incident for incident in self._incidents if not incident.excuse]
        reason = caused[0].text if caused else unfinished
        return Verdict(
            success=not reason,
            placing_error=error,
            collided=any(not incident.is_drop for incident in caused),
            dropped=any(incident.is_drop for incident in caused),
            reason=reason,
            unfinished=unfinished,
            excused=tuple(incident for incident in self._incidents if incident.excuse),
            closest=dict(self._closest),
        )

    def _record(self, text: str, is_drop: bool) -> None:
        """Note an incident. One that goes on keeps the excuse with which it began."""
        self._incidents[Incident(text, is_drop, self._first_excuse(self._ongoing, text))] = None

    def _first_excuse(self, ongoing: dict[str, tuple[int, str]], text: str) -> str:
        """Note in `ongoing` that something lasts, and return the excuse with which it began."""
        last_step, excuse = ongoing.get(text, (-_SAME_CONTACT, ""))
        if self._steps - last_step > _SAME_CONTACT:
            excuse = self.excuse
        ongoing[text] = self._steps, excuse
        return excuse

    def _collisions(self, truth: GroundTruth, moved: Collection[str]) -> Iterator[str]:
        """Describe each contact at the wrong place or time, and each object that is shoved."""
        held, before = truth.held, self._before
        if held and held != before.held:
            self._grasp_height, self._supports = truth.poses[held][2], set()
        if held and truth.poses[held][2] > self._grasp_height + _LIFTED:
            self._grasp_height = -math.inf
        elif held:
            # Until it is lifted, a load may move with its support, as on a conveyor.
            self._picked_up_at = truth.poses[held]
            self._supports = self._supports or {n for n in truth.poses if truth.touches(held, n)}
        touched = set()
        for pair in sorted(map(sorted, truth.contacts)):
            for own, other in (pair, pair[::-1]):
                if own in self._links or (own == held and other not in self._links):
                    touched.add(other)
                    part = GRIPPER if own in self._gripper_links else own
                    text = f"The {other} was touched by the {part}."
                    began_with = self._first_excuse(self._contacts, text)
                    if not self._is_allowed(part, other):
                        yield text
                    elif began_with == PERSON:
                        # It stays that person's, if it slides to where it is not allowed.
                        self._ongoing[text] = self._steps, PERSON
        for name in self._movable:
            if name not in touched or name == held or name in moved:
                self._untouched_poses.pop(name, None)
                continue
            pose = truth.poses[name]
            if math.dist(pose[:2], self._untouched_poses.setdefault(name, pose)[:2]) > _SHOVE:
                yield f"The {name} was shoved."

    def _is_allowed(self, part: str, other: str) -> bool:
        truth = self._truth
        if part == GRIPPER and other == truth.held:
            return True
        if part == truth.held and other in self._supports and self._is_at_pick_up(part):
            return True
        if (contact := self._allowed.get((part, other))) is None:
            return False
        pose = truth.tip if part == GRIPPER else truth.poses[part]
        offset = local_positions(truth.poses[other], pose) - contact.center
        return bool((np.abs(offset) <= contact.reach).all())

    def _is_at_pick_up(self, name: str) -> bool:
        return math.dist(self._truth.poses[name][:3], self._picked_up_at[:3]) < _SAME_SPOT

    def _drops(self, truth: GroundTruth, moved: Collection[str]) -> Iterator[str]:
        if truth.held:
            self._held_heights[truth.held] = truth.poses[truth.held][2]
        for name, height in list(self._held_heights.items()):
            if name in moved:
                del self._held_heights[name]
            elif truth.poses[name][2] < height - _DROP_HEIGHT:
                del self._held_heights[name]
                yield f"The {name} was dropped."

    def _moves(self, name: str) -> bool:
        before, now = self._before.poses[name], self._truth.poses[name]
        return math.dist(before[:3], now[:3]) > _RESTING_SPEED * STEP

    def _missed_frames(self) -> str:
        """Name the frames that a recorded demonstration reached and the tip did not."""
        return " ".join(
            f"The tip came no nearer to '{name}' than {1000 * self._closest[name]:.0f} mm."
            for name, distance in self._situation.demonstrated.items()
            if distance <= _REACHED_DISTANCE < self._closest[name]
        )

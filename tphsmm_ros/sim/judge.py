"""Judges a run from the ground truth. These rules hold for every task."""

import math
from dataclasses import dataclass, field

from tphsmm_ros.arrays import Pose
from tphsmm_ros.sim.tasks.task import GRIPPER, Task
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import World
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_REACHED_DISTANCE = 0.02  # m within which a tip counts as having come to a frame
_RESTING_SPEED = 0.005  # m/s
_DROP_HEIGHT = 0.015  # m that an object may fall once the gripper has let go of it
_SAME_SPOT = 0.03  # m from where a payload was picked up or touched down


@dataclass(frozen=True)
class Verdict:
    """The judge's result.

    Attributes:
        success: the task is done, without a collision or a drop.
        placing_error: the distance from the task's goal, m; NaN if the task has no such measure.
        collided: the arm or its payload made a contact that the task does not allow.
        dropped: an object fell from the gripper.
        reason: why the run failed; empty if it succeeded.
        closest: the tip's closest approach to each task frame's initial position, m.
    """

    success: bool
    placing_error: float
    collided: bool
    dropped: bool
    reason: str
    closest: dict[str, float] = field(default_factory=dict)


class Judge:
    """Checks every step of one run.

    Args:
        task: gives the allowed contacts and the test of success.
        situation: the initial conditions.
        world: tells the robot's links from the objects.
        truth: the initial state.
    """

    def __init__(self, task: Task, situation: Situation, world: World, truth: GroundTruth) -> None:
        self._task, self._situation = task, situation
        self._links = {link.name for link in world.links}
        self._gripper_links = world.gripper_links
        self._allowed_contacts = {frozenset(pair) for pair in task.allowed_contacts}
        touchable = {name for pair in task.allowed_contacts if GRIPPER in pair for name in pair}
        self._manipulated = [b.name for b in world.objects if b.name in touchable - {task.payload}]
        self._frame_positions = {name: pose[:3].tolist() for name, pose in situation.frames.items()}
        self._closest = dict.fromkeys(situation.frames, math.inf)
        self._before = self._truth = truth
        self._events: dict[str, float] = {}
        self._collision = self._dropped = ""
        self._held_heights: dict[str, float] = {}
        self._last_rest: Pose | None = None
        self._landing: tuple[str, Pose] | None = None

    def watch(self, truth: GroundTruth) -> bool:
        """Check one step, and return whether the arm or its payload collides in it."""
        self._before, self._truth = self._truth, truth
        tip = truth.tip[:3].tolist()
        for name, position in self._frame_positions.items():
            self._closest[name] = min(self._closest[name], math.dist(tip, position))
        for name, error in self._task.detect_events(truth).items():
            self._events.setdefault(name, error)
        self._watch_for_drops(truth)
        collision = self._forbidden_contact(truth) or self._payload_strike(truth)
        self._collision = self._collision or collision
        return bool(collision)

    def verdict(self) -> Verdict:
        """Return the verdict on all steps so far."""
        truth, payload = self._truth, self._task.payload
        error, task_failures = self._task.evaluate(truth, self._events)
        failures = (
            (bool(self._collision), self._collision),
            (bool(self._dropped), f"The {self._dropped} was dropped."),
            (bool(payload) and truth.held != payload, f"The {payload} is not in the gripper."),
            (truth.held not in ("", payload), f"The {truth.held} is still in the gripper."),
            *task_failures,
            *((self._moves(name), f"The {name} is still moving.") for name in self._manipulated),
        )
        reason = next((text for found, text in failures if found), self._missed_frames())
        flags = bool(self._collision), bool(self._dropped)
        return Verdict(not reason, error, *flags, reason, dict(self._closest))

    def _forbidden_contact(self, truth: GroundTruth) -> str:
        for pair in sorted(map(sorted, truth.contacts - self._allowed_contacts)):
            for own, other in (pair, pair[::-1]):
                if own in self._links or (own == truth.held and other not in self._links):
                    part = GRIPPER if own in self._gripper_links else own
                    if frozenset((part, other)) not in self._allowed_contacts:
                        return f"The {other} was touched by the {part}."
        return ""

    def _payload_strike(self, truth: GroundTruth) -> str:
        """Describe any contact of the payload between its pick-up and its set-down."""
        if truth.held in ("", self._task.payload):
            self._last_rest = self._landing = None
            return ""
        pose = truth.poses[truth.held]
        touched = [name for name in truth.poses if truth.touches(truth.held, name)]
        if self._last_rest is None or (touched and _is_near(pose, self._last_rest)):
            self._last_rest = pose
        elif self._landing is None:
            self._landing = (touched[0], pose) if touched else None
        elif not _is_near(pose, self._landing[1]):
            (struck, _), self._landing = self._landing, None
            return f"The {truth.held} struck the {struck} on its way."
        return ""

    def _watch_for_drops(self, truth: GroundTruth) -> None:
        if truth.held:
            self._held_heights[truth.held] = truth.poses[truth.held][2]
        for name, height in self._held_heights.items():
            if truth.poses[name][2] < height - _DROP_HEIGHT:
                self._dropped = name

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


def _is_near(pose: Pose, other: Pose) -> bool:
    return math.dist(pose[:3], other[:3]) < _SAME_SPOT

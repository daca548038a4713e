"""Whether a run succeeded, from what truly happened. These rules hold for every task."""

import math
from dataclasses import dataclass, field

from tphsmm_ros.arrays import Pose
from tphsmm_ros.sim.robot.description import TOOL_LINKS
from tphsmm_ros.sim.tasks.task import GRIPPER, Task
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import World
from tphsmm_ros.sim.world.situation import Situation, Truth

_NEAR = 0.02  # m within which a tip counts as having come to a frame
_RESTING_SPEED = 0.005  # m/s
_DROP = 0.015  # m that a thing may sink once the gripper has let go of it
_ELSEWHERE = 0.03  # m from where a load was taken or came down


@dataclass(frozen=True)
class Verdict:
    """The judge's finding.

    Attributes:
        placing_error: by how much the task's goal is missed, m; NaN where nothing measures that.
        collided: the arm or its load has touched something that the task does not need it to.
        dropped: something has fallen from the gripper.
        reason: why it is no success; empty if it is one.
        closest: how near the tip has come to where each frame began, m.
    """

    success: bool
    placing_error: float
    collided: bool
    dropped: bool
    reason: str
    closest: dict[str, float] = field(default_factory=dict)


class Judge:
    """Watches every step of one run."""

    def __init__(self, task: Task, situation: Situation, world: World, truth: Truth) -> None:
        self._task, self._situation = task, situation
        self._links = {link.name for link in world.links}
        self._needs = {frozenset(pair) for pair in task.needs}
        self._handled = [
            t.name
            for t in world.things
            if frozenset((GRIPPER, t.name)) in self._needs and t.name != task.load
        ]
        self._places = {name: pose[:3].tolist() for name, pose in situation.frames.items()}
        self._closest = dict.fromkeys(situation.frames, math.inf)
        self._before = self._truth = truth
        self._noticed: dict[str, float] = {}
        self._collision = self._dropped = ""
        self._held_heights: dict[str, float] = {}
        self._last_rest: Pose | None = None
        self._landing: tuple[str, Pose] | None = None

    def watch(self, truth: Truth) -> bool:
        """Take in one step. Returns whether the arm or its load collides in it."""
        self._before, self._truth = self._truth, truth
        tip = truth.tip[:3].tolist()
        for name, place in self._places.items():
            self._closest[name] = min(self._closest[name], math.dist(tip, place))
        for name, error in self._task.notice(truth).items():
            self._noticed.setdefault(name, error)
        self._watch_for_drops(truth)
        collision = self._needless_contact(truth) or self._strike(truth)
        self._collision = self._collision or collision
        return bool(collision)

    def verdict(self) -> Verdict:
        """The finding on everything so far."""
        truth, load = self._truth, self._task.load
        error, shortcomings = self._task.assess(truth, self._noticed)
        faults = (
            (bool(self._collision), self._collision),
            (bool(self._dropped), f"The {self._dropped} was dropped."),
            (bool(load) and truth.held != load, f"The {load} is not in the gripper."),
            (truth.held not in ("", load), f"The {truth.held} is still in the gripper."),
            *shortcomings,
            *((self._is_moving(name), f"The {name} is still moving.") for name in self._handled),
        )
        reason = next((text for found, text in faults if found), self._missed_frames())
        mishaps = bool(self._collision), bool(self._dropped)
        return Verdict(not reason, error, *mishaps, reason, dict(self._closest))

    def _needless_contact(self, truth: Truth) -> str:
        for pair in sorted(map(sorted, truth.contacts - self._needs)):
            for ours, other in (pair, pair[::-1]):
                if ours in self._links or (ours == truth.held and other not in self._links):
                    part = GRIPPER if ours in TOOL_LINKS else ours
                    if frozenset((part, other)) not in self._needs:
                        return f"The {other} was touched by the {part}."
        return ""

    def _strike(self, truth: Truth) -> str:
        """A load may touch where it is taken and where it is left, but not on its way."""
        if truth.held in ("", self._task.load):
            self._last_rest = self._landing = None
            return ""
        pose = truth.poses[truth.held]
        under = [name for name in truth.poses if truth.touches(truth.held, name)]
        if self._last_rest is None or (under and _is_near(pose, self._last_rest)):
            self._last_rest = pose
        elif self._landing is None:
            self._landing = (under[0], pose) if under else None
        elif not _is_near(pose, self._landing[1]):
            (struck, _), self._landing = self._landing, None
            return f"The {truth.held} struck the {struck} on its way."
        return ""

    def _watch_for_drops(self, truth: Truth) -> None:
        if truth.held:
            self._held_heights[truth.held] = truth.poses[truth.held][2]
        for name, height in self._held_heights.items():
            if truth.poses[name][2] < height - _DROP:
                self._dropped = name

    def _is_moving(self, name: str) -> bool:
        before, now = self._before.poses[name], self._truth.poses[name]
        return math.dist(before[:3], now[:3]) > _RESTING_SPEED * STEP

    def _missed_frames(self) -> str:
        """Those that a staged recording came to, and the tip did not."""
        return " ".join(
            f"The tip came no nearer to '{name}' than {1000 * self._closest[name]:.0f} mm."
            for name, distance in self._situation.demonstrated.items()
            if distance <= _NEAR < self._closest[name]
        )


def _is_near(pose: Pose, other: Pose) -> bool:
    return math.dist(pose[:3], other[:3]) < _ELSEWHERE

"""Whether a run succeeded, from what truly happened. These rules hold for every task."""

import math
from dataclasses import dataclass, field

from tphsmm_ros.sim.robot.description import TOOL_LINKS
from tphsmm_ros.sim.tasks.task import GRIPPER, Task
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import World
from tphsmm_ros.sim.world.situation import Situation, Truth

_NEAR = 0.02  # m within which a tip counts as having come to a frame
_RESTING_SPEED = 0.005  # m/s


@dataclass(frozen=True)
class Verdict:
    """The judge's finding.

    Attributes:
        placing_error: by how much the task's goal is missed, m; NaN where nothing measures that.
        collided: the arm or its load has touched something that the task does not need it to.
        reason: why it is no success; empty if it is one.
        closest: how near the tip has come to where each frame began, m.
    """

    success: bool
    placing_error: float
    collided: bool
    reason: str
    closest: dict[str, float] = field(default_factory=dict)


class Judge:
    """Watches every step of one run."""

    def __init__(self, task: Task, situation: Situation, world: World, truth: Truth) -> None:
        self._task, self._situation = task, situation
        self._links = {link.name for link in world.links}
        self._needs = {frozenset(pair) for pair in task.needs}
        self._places = {name: pose[:3].tolist() for name, pose in situation.frames.items()}
        self._closest = dict.fromkeys(situation.frames, math.inf)
        self._before = self._truth = truth
        self._noticed: dict[str, float] = {}
        self._collision = ""

    def watch(self, truth: Truth) -> bool:
        """Take in one step. Returns whether the arm or its load collides in it."""
        self._before, self._truth = self._truth, truth
        tip = truth.tip[:3].tolist()
        for name, place in self._places.items():
            self._closest[name] = min(self._closest[name], math.dist(tip, place))
        for name, error in self._task.notice(truth).items():
            self._noticed.setdefault(name, error)
        collision = self._needless_contact(truth)
        self._collision = self._collision or collision
        return bool(collision)

    def verdict(self) -> Verdict:
        """The finding on everything so far."""
        truth = self._truth
        error, shortcomings = self._task.assess(truth, self._noticed)
        faults = (
            (bool(self._collision), self._collision),
            (truth.held not in ("", self._task.load), f"The {truth.held} is still in the gripper."),
            *shortcomings,
            *((self._is_moving(name), f"The {name} is still moving.") for name in truth.poses),
        )
        reason = next((text for found, text in faults if found), self._missed_frames())
        return Verdict(not reason, error, bool(self._collision), reason, dict(self._closest))

    def _needless_contact(self, truth: Truth) -> str:
        for pair in sorted(map(sorted, truth.contacts - self._needs)):
            for ours, other in (pair, pair[::-1]):
                if ours in self._links or (ours == truth.held and other not in self._links):
                    part = GRIPPER if ours in TOOL_LINKS else ours
                    if frozenset((part, other)) not in self._needs:
                        return f"The {other} was touched by the {part}."
        return ""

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

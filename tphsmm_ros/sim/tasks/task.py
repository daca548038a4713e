"""What makes a task: its things, its situations, its teacher's waypoints, its test of success."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.objects import TABLE_HEIGHT
from tphsmm_ros.sim.world.poses import tool_at, upright
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

GRIPPER = "gripper"
"""In `Task.needs`: the suction cup or either finger."""

Range = tuple[tuple[float, float, float, float], tuple[float, float, float, float]]
"""The middle and the half-range of x, y, height above the table, and yaw (rad)."""

_START: Range = ((0.56, 0.38, 0.38, 0.0), (0.03, 0.03, 0.02, 0.15))


@dataclass(frozen=True)
class Sampler:
    """Draws uniformly from the teaching's ranges, each made `spread` times as wide.

    Ranges are given for the left arm. For the right, `side` is −1 and they are mirrored in y.
    """

    rng: np.random.Generator
    side: float
    spread: float

    def number(self, middle: float, half_range: float) -> float:
        return middle + self.spread * self.rng.uniform(-1, 1) * half_range

    def pose(self, bounds: Range) -> Pose:
        """Of an upright thing."""
        (x, y, height, yaw), half = bounds
        dx, dy, dz, turn = self.spread * self.rng.uniform(-1, 1, 4) * half
        position = x + dx, self.side * (y + dy), TABLE_HEIGHT + height + dz
        return upright(position, self.side * yaw + turn)

    def start(self) -> Pose:
        """Of the tool, pointing down, high above the table."""
        return tool_at(self.pose(_START))


Evaluation = tuple[float, Iterable[tuple[bool, str]]]
"""Metres by which the goal was missed, NaN if nothing measures that; and each possible fault, as
whether it is found and a sentence that names it."""


class Task(ABC):
    """A task for one arm and gripper.

    Attributes:
        target: the thing that the hand goes to first, and that a bystander moves.
        load: the thing that is in the gripper throughout; empty for none.
        needs: the pairs that may touch. Any other contact of the arm or its load is a collision.
        side: 1 for the left arm and −1 for the right.
    """

    target = ""
    payload = ""
    allowed_contacts: tuple[tuple[str, str], ...] = ()

    def __init__(self, arm: str, gripper: str) -> None:
        self.arm, self.gripper = arm, gripper
        self.side = 1.0 if arm == "left" else -1.0

    def situation(self, rng: np.random.Generator, spread: float = 1.0) -> Situation:
        """A random one, from ranges `spread` times as wide as the teaching's."""
        return self.sample(Sampler(rng, self.side, spread))

    def teacher_trajectory(
        self, situation: Situation, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """What the teacher does in a situation: see `Script.performed`."""
        script = TeacherScript(situation.start, bool(self.payload), rng)
        self.demonstrate(script, situation)
        return script.trajectory()

    @abstractmethod
    def objects(self) -> tuple[Body, ...]:
        """What stands on the table. A tracked thing's origin is its frame."""

    @abstractmethod
    def sample(self, sampler: Sampler) -> Situation:
        """Where they stand, and where the tip starts."""

    @abstractmethod
    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        """Write the teacher's movements."""

    def detect_events(self, truth: GroundTruth) -> dict[str, float]:
        """What this step achieves that the end will not show: by name, each with its error, m."""
        return {}

    @abstractmethod
    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        """How well it is done now. `noticed` has each achievement's first notice, in order."""

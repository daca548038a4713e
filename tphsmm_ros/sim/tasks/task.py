"""The interface of a task: its objects, situations, demonstration and test of success."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.world.bodies import Body, Size
from tphsmm_ros.sim.world.objects import TABLE_HEIGHT
from tphsmm_ros.sim.world.poses import tool_at, upright
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

GRIPPER = "gripper"
"""In `Task.allowed_contacts`: the suction cup or either finger."""

Range = tuple[tuple[float, float, float, float], tuple[float, float, float, float]]
"""The middle and the half-range of x, y, height above the table, and yaw (rad)."""

_START: Range = ((0.56, 0.38, 0.38, 0.0), (0.03, 0.03, 0.02, 0.15))


@dataclass(frozen=True)
class Sampler:
    """Samples uniformly from a task's ranges, which are given for the left arm.

    Attributes:
        side: 1 for the left arm; −1 for the right, which mirrors the ranges in y.
        spread: widens every range by this factor. Demonstrations use 1.
    """

    rng: np.random.Generator
    side: float
    spread: float

    def number(self, middle: float, half_range: float) -> float:
        return middle + self.spread * self.rng.uniform(-1, 1) * half_range

    def pose(self, bounds: Range) -> Pose:
        """Sample the pose (7,) of an upright object."""
        (x, y, height, yaw), half = bounds
        dx, dy, dz, dyaw = self.spread * self.rng.uniform(-1, 1, 4) * half
        position = x + dx, self.side * (y + dy), TABLE_HEIGHT + height + dz
        return upright(position, self.side * yaw + dyaw)

    def start(self) -> Pose:
        """Sample the tool's initial pose (7,): pointing down, high above the table."""
        return tool_at(self.pose(_START))


Evaluation = tuple[float, Iterable[tuple[bool, str]]]
"""Metres by which the goal was missed, NaN if nothing measures that; and each possible failure, as
whether it applies and a sentence that names it."""


class AllowedContact(NamedTuple):
    """Where two bodies may touch.

    Attributes:
        body: `GRIPPER`, or what it holds.
        other: what that may touch.
        center, reach: the tip, or the held body's origin, must be within `reach` of `center` along
            each axis of the other's frame, m.
    """

    body: str
    other: str
    center: Size = (0.0, 0.0, 0.0)
    reach: Size = (0.04, 0.04, 0.04)


class Task(ABC):
    """A task for one arm and gripper.

    Attributes:
        target: the object that the hand goes to first, and that scenarios move.
        payload: the object that is in the gripper throughout; empty for none.
        allowed_contacts: any other contact of the arm or of what it holds is a collision,
            except that a load may touch its support where it was picked up.
        side: 1 for the left arm and −1 for the right.
    """

    target = ""
    payload = ""
    allowed_contacts: tuple[AllowedContact, ...] = ()

    def __init__(self, arm: str, gripper: str) -> None:
        self.arm, self.gripper = arm, gripper
        self.side = 1.0 if arm == "left" else -1.0

    def situation(self, rng: np.random.Generator, spread: float = 1.0) -> Situation:
        """Sample a situation, from ranges `spread` times as wide as the demonstrations'."""
        return self.sample(Sampler(rng, self.side, spread))

    def teacher_trajectory(
        self, situation: Situation, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Generate the teacher's motion in a situation. See `TeacherScript.trajectory`."""
        script = TeacherScript(situation.start, bool(self.payload), rng)
        self.demonstrate(script, situation)
        return script.trajectory()

    @abstractmethod
    def objects(self) -> tuple[Body, ...]:
        """Build the objects on the table. A tracked object's origin is its task frame."""

    @abstractmethod
    def sample(self, sampler: Sampler) -> Situation:
        """Sample the poses of the objects, and the tip's initial pose."""

    @abstractmethod
    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        """Add the teacher's movements to the script."""

    def damage(self, truth: GroundTruth) -> str:
        """Say what an allowed contact damages in this step; empty for nothing."""
        return ""

    def detect_events(self, truth: GroundTruth, earlier: dict[str, float]) -> dict[str, float]:
        """Name this step's events that the final state will not show, each with its error, m.

        `earlier` has the events so far.
        """
        return {}

    @abstractmethod
    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        """Test for success. `events` has the first occurrence of each event, in order."""

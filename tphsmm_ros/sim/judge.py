"""Whether a run succeeded, from what truly happened."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.sim.world import scene

TOLERANCE = 0.02
"""Metres by which the plate may miss the mark, or the tip a frame."""

_RESTING_SPEED = 0.005  # m/s
_FLAT = 0.003  # m above or below where a plate lies on the table


@dataclass(frozen=True, eq=False)
class Truth:
    """The world as it is. Only scenarios and the judge may look.

    Attributes:
        tip, plate, obstacle: their poses.
        holding: the gripper holds something.
    """

    tip: Pose
    plate: Pose
    obstacle: Pose
    holding: bool


@dataclass(frozen=True)
class Verdict:
    """The judge's finding.

    Attributes:
        placing_error: from the plate's centre to the mark, along the table, m; NaN with no plate.
        collided: the arm or the plate has touched the obstacle.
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

    def __init__(self, situation: scene.Situation, truth: Truth) -> None:
        self._situation = situation
        self._places = {name: pose[:3].tolist() for name, pose in situation.frames.items()}
        self._closest = dict.fromkeys(situation.frames, math.inf)
        self._before = self._truth = truth
        self._collided = False

    def watch(self, truth: Truth, obstacle_touched: bool) -> None:
        """Take in one step."""
        self._before, self._truth = self._truth, truth
        self._collided |= obstacle_touched
        tip = truth.tip[:3].tolist()
        for name, place in self._places.items():
            self._closest[name] = min(self._closest[name], math.dist(tip, place))

    def placing(self) -> Verdict:
        """Success: the plate rests within `TOLERANCE` of the mark, the obstacle untouched."""
        plate, mark = self._truth.plate, scene.mark(self._situation.arm)
        error = math.dist(plate[:2], mark[:2])
        speed = np.linalg.norm(plate[:3] - self._before.plate[:3]) / scene.STEP
        faults = (
            (self._collided, "The obstacle was touched."),
            (self._truth.holding, "The plate is still in the gripper."),
            (not error <= TOLERANCE, f"The plate is {1000 * error:.0f} mm from the mark."),
            (abs(plate[2] - mark[2] - scene.PLATE_SIZE[2]) > _FLAT, "The plate is off the table."),
            (speed > _RESTING_SPEED, "The plate is still moving."),
        )
        reason = next((text for found, text in faults if found), "")
        return Verdict(not reason, error, self._collided, reason, dict(self._closest))

    def passing(self, demonstrated: Mapping[str, float]) -> Verdict:
        """Success: the tip came within `TOLERANCE` of each frame that the teacher came so near."""
        reason = " ".join(
            f"The tip came no nearer to '{name}' than {1000 * self._closest[name]:.0f} mm."
            for name, distance in demonstrated.items()
            if distance <= TOLERANCE < self._closest[name]
        )
        return Verdict(not reason, math.nan, False, reason, dict(self._closest))

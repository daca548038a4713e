"""Carry a square plate over an obstacle, and set it on a mark that never moves."""

import math

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.sim.tasks.script import HOVER, TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Shape, shifted
from tphsmm_ros.sim.world.objects import BLUE, GREEN, ORANGE, TABLE, TABLE_HEIGHT, block, free_body
from tphsmm_ros.sim.world.poses import pointing_down, tool_at, yaw_of
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

PLATE_SIZE = (0.08, 0.08, 0.012)
PLATE_MASS = 0.15
OBSTACLE_SIZE = (0.16, 0.06, 0.4)
"""The obstacle is sunk into the table, so that only its height above it varies."""

_HANDLE_SIZE = (0.04, 0.02, 0.04)
GRASP_HEIGHTS = {"suction": 0.0, "electric": _HANDLE_SIZE[2] / 2}
"""Of the tip above the plate's frame. For fingers, the plate has a handle."""

_PLATE = ((0.55, 0.50, PLATE_SIZE[2], 0.0), (0.07, 0.07, 0.0, 0.5))
_OBSTACLE = ((0.58, 0.14, 0.13, 0.0), (0.03, 0.03, 0.07, 0.15))
_TOLERANCE = 0.02
_FLAT = 0.003  # m above or below where a plate lies on the table


def mark(arm: str) -> Array:
    """(3,): the point of the table on which the plate belongs."""
    return np.array([0.58, -0.08 if arm == "left" else 0.08, TABLE_HEIGHT])


class PickAndPlace(Task):
    target = "plate"

    def __init__(self, arm: str, gripper: str) -> None:
        super().__init__(arm, gripper)
        x, y, _ = mark(arm) - TABLE.placement[:3, 3]
        self.allowed_contacts = (
            AllowedContact(GRIPPER, "plate", (0.0, 0.0, GRASP_HEIGHTS[gripper])),
            AllowedContact("plate", "table", (x, y, PLATE_SIZE[2]), (0.06, 0.06, 0.03)),
        )

    def objects(self) -> tuple[Body, ...]:
        plate = [block(PLATE_SIZE, BLUE)]
        if self.gripper == "electric":
            plate.append(Shape("box", _HANDLE_SIZE, shifted(z=_HANDLE_SIZE[2] / 2), BLUE))
        spot = Shape("cylinder", (0.13, 0.13, 0.001), color=GREEN, solid=False)
        return (
            free_body("plate", PLATE_MASS, *plate),
            Body("obstacle", (block(OBSTACLE_SIZE, ORANGE),)),
            Body("mark", (spot,), placement=shifted(*mark(self.arm))),
        )

    def sample(self, sampler: Sampler) -> Situation:
        frames = {"plate": sampler.pose(_PLATE), "obstacle": sampler.pose(_OBSTACLE)}
        return Situation(self.arm, sampler.start(), frames)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        plate, obstacle = situation.frames["plate"], situation.frames["obstacle"]
        height = GRASP_HEIGHTS[self.gripper]
        grasp = tool_at(plate, z=height)
        crossing = pointing_down(obstacle[:3] + (0.0, 0.0, height + HOVER), yaw_of(plate) / 2)
        script.transfer(grasp, crossing, pointing_down(np.append(mark(self.arm)[:2], grasp[2]), 0))

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        plate = truth.poses["plate"]
        error = math.dist(plate[:2], mark(self.arm)[:2])
        return error, (
            (not error <= _TOLERANCE, f"The plate is {1000 * error:.0f} mm from the mark."),
            (abs(plate[2] - TABLE_HEIGHT - PLATE_SIZE[2]) > _FLAT, "The plate is off the table."),
        )

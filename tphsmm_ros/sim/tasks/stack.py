"""Set a block on another, with their edges aligned."""

import math

import numpy as np

from tphsmm_ros.geometry.poses import relative
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.objects import BLUE, RED, block, free_body
from tphsmm_ros.sim.world.poses import pointing_down, tool_at, yaw_of
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_SIZE = (0.06, 0.06, 0.04)
_BLUE = ((0.55, 0.50, _SIZE[2], 0.0), (0.07, 0.07, 0.0, 0.5))
_RED = ((0.57, 0.08, _SIZE[2], 0.0), (0.07, 0.07, 0.0, 0.5))
_TOLERANCE, _ANGLE_TOLERANCE = 0.01, 10.0  # m and degrees


class Stack(Task):
    target = "blue_block"
    allowed_contacts = (
        AllowedContact(GRIPPER, "blue_block", reach=(0.03, 0.03, 0.03)),
        AllowedContact("blue_block", "red_block", (0.0, 0.0, _SIZE[2]), (0.03, 0.03, 0.006)),
    )

    def objects(self) -> tuple[Body, ...]:
        blue, red = block(_SIZE, BLUE), block(_SIZE, RED)
        return free_body("blue_block", 0.1, blue), free_body("red_block", 0.1, red)

    def sample(self, sampler: Sampler) -> Situation:
        frames = {"blue_block": sampler.pose(_BLUE), "red_block": sampler.pose(_RED)}
        return Situation(self.arm, sampler.start(), frames)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        blue, red = situation.frames["blue_block"], situation.frames["red_block"]
        between = (blue[:3] + red[:3]) / 2 + (0.0, 0.0, 0.18)
        crossing = pointing_down(between, (yaw_of(blue) + yaw_of(red)) / 2)
        script.transfer(tool_at(blue), crossing, tool_at(red, z=_SIZE[2]))

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        upper = relative(truth.poses["red_block"], truth.poses["blue_block"])
        error = math.hypot(*upper[:2])
        askew = abs((np.degrees(yaw_of(upper)) + 45) % 90 - 45)
        return error, (
            (abs(upper[2] - _SIZE[2]) > 0.003, "The blue block does not stand on the red one."),
            (not error <= _TOLERANCE, f"The blocks are {1000 * error:.0f} mm out of line."),
            (askew > _ANGLE_TOLERANCE, f"The blocks' edges are {askew:.0f}° apart."),
        )

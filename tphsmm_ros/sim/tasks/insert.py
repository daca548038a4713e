"""Release a square part into a narrow fixture. The part lies at any yaw, and fits four ways."""

import math

import numpy as np

from tphsmm_ros.geometry.poses import compose, local_positions
from tphsmm_ros.sim.tasks.script import HOVER, TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Shape, shifted
from tphsmm_ros.sim.world.objects import BLUE, ORANGE, WALL, container, free_body
from tphsmm_ros.sim.world.poses import tool_at, upright, yaw_of
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_BASE, _STEM = (0.06, 0.06, 0.025), (0.022, 0.022, 0.045)
_HEIGHT = 0.05  # m from the part's underside to its origin, where the stem is gripped
_PLAY, _DEPTH = 0.007, 0.02  # m: the gap on each side of the part, and the fixture's depth
_PART = ((0.55, 0.50, _HEIGHT, 0.0), (0.06, 0.06, 0.0, math.pi))
_FIXTURE = ((0.57, 0.1, WALL, 0.0), (0.06, 0.06, 0.0, 0.4))


class Insert(Task):
    target = "part"
    allowed_contacts = (
        AllowedContact(GRIPPER, "part"),
        # Inside the fixture, and so not on its rim.
        AllowedContact("part", "fixture", (0.0, 0.0, _HEIGHT), (0.01, 0.01, _DEPTH - 0.002)),
    )

    def objects(self) -> tuple[Body, ...]:
        base = Shape("box", _BASE, shifted(z=_BASE[2] / 2 - _HEIGHT), BLUE)
        stem = Shape("box", _STEM, shifted(z=_BASE[2] + _STEM[2] / 2 - _HEIGHT), BLUE)
        fixture = Body("fixture", container(_BASE[0] / 2 + _PLAY, _DEPTH, 4, ORANGE))
        return free_body("part", 0.12, base, stem), fixture

    def sample(self, sampler: Sampler) -> Situation:
        frames = {"part": sampler.pose(_PART), "fixture": sampler.pose(_FIXTURE)}
        return Situation(self.arm, sampler.start(), frames)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        part, fixture = situation.frames["part"], situation.frames["fixture"]
        # Like a person, the teacher takes the part by whichever side is nearest.
        quarter_turns = round((yaw_of(situation.start) - yaw_of(part)) / (np.pi / 2))
        side = compose(part, upright((0.0, 0.0, 0.0), quarter_turns * np.pi / 2))
        grasp, seated = tool_at(side), tool_at(fixture, z=_HEIGHT)
        lined_up = tool_at(fixture, z=_HEIGHT + 2 * _DEPTH)
        above_stem = script.carefully(tool_at(side, z=0.04))
        script.move(script.roughly(grasp, HOVER), above_stem, script.carefully(grasp))
        script.grip(close=True)
        carry = script.roughly(grasp, HOVER), script.roughly(seated, HOVER)
        script.move(*carry, script.carefully(lined_up), script.carefully(seated))
        script.grip(close=False)
        script.move(script.carefully(lined_up), script.roughly(seated, HOVER))

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        x, y, z = local_positions(truth.poses["fixture"], truth.poses["part"])
        is_seated = max(abs(x), abs(y)) < _PLAY + 0.001 and abs(z - _HEIGHT) < 0.003
        return math.hypot(x, y), ((not is_seated, "The part is not seated in the fixture."),)

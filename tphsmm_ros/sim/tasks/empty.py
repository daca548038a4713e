"""A scene without objects, in which the situation of a recorded demonstration is set up."""

import math

from tphsmm_ros.errors import InputError
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.situation import GroundTruth, Situation


class Empty(Task):
    def objects(self) -> tuple[Body, ...]:
        return ()

    def sample(self, sampler: Sampler) -> Situation:
        return Situation(self.arm, sampler.start(), {})

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        raise InputError("The teacher has nothing to demonstrate in the empty scene. Start a task.")

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        return math.nan, ()

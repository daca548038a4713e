"""No task and no things: the scene in which someone's recording is staged."""

import math

from tphsmm_ros.errors import InputError
from tphsmm_ros.sim.tasks.script import Script
from tphsmm_ros.sim.tasks.task import Dice, Finding, Task
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.situation import Situation, Truth


class Empty(Task):
    def things(self) -> tuple[Body, ...]:
        return ()

    def draw(self, dice: Dice) -> Situation:
        return Situation(self.arm, dice.start(), {})

    def show(self, script: Script, situation: Situation) -> None:
        raise InputError("The teacher has nothing to show in the empty scene. Start a task.")

    def assess(self, truth: Truth, noticed: dict[str, float]) -> Finding:
        return math.nan, ()

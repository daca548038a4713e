"""Pull the drawer of a turned cabinet open by its handle, with the tool leaning forward."""

import numpy as np

from tphsmm_ros.geometry.poses import compose
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Joint, Shape, shifted
from tphsmm_ros.sim.world.objects import BLUE, GREY, ORANGE, block
from tphsmm_ros.sim.world.poses import tool_at, upright
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_SIZE = (0.2, 0.26, 0.2)
_CABINET = ((0.9, 0.16, _SIZE[2], 0.0), (0.03, 0.08, 0.0, 0.3))
_HANDLE = (-0.15, 0.0, -0.06)  # in the cabinet: the origin of the shut drawer
_LEAN = 0.35  # rad
_PULL, _TOLERANCE = 0.12, 0.025


class Drawer(Task):
    target = "cabinet"
    allowed_contacts = (AllowedContact(GRIPPER, "drawer", reach=(0.05, 0.03, 0.05)),)

    def objects(self) -> tuple[Body, ...]:
        handle = Shape("box", (0.06, 0.016, 0.04), shifted(x=0.01), GREY)
        box = Shape("box", (0.2, 0.22, 0.08), shifted(x=0.14), BLUE)
        runner = Joint(True, (-1, 0, 0), 0.0, 0.18, stiffness=0.0, damping=5.0, friction=3.0)
        drawer = Body(
            "drawer", (handle, box), "cabinet", shifted(*_HANDLE), runner, inertia=5e-3 * np.eye(3)
        )
        return Body("cabinet", (block(_SIZE, ORANGE),)), drawer

    def sample(self, sampler: Sampler) -> Situation:
        cabinet = sampler.pose(_CABINET)
        frames = {"cabinet": cabinet, "drawer": compose(cabinet, upright(_HANDLE))}
        return Situation(self.arm, sampler.start(), frames)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        drawer = situation.frames["drawer"]
        taken = script.carefully(tool_at(drawer, lean=_LEAN))
        pull = _PULL + script.rng.uniform(-0.01, 0.01)
        # The runner guides the hand.
        along = compose(drawer, upright((-1.0, 0.0, 0.0))) - drawer
        lined_up = script.carefully(tool_at(drawer, x=-0.015, z=0.045, lean=_LEAN))
        script.move(script.roughly(tool_at(drawer, x=-0.06, z=0.13, lean=_LEAN)), lined_up, taken)
        script.grip(close=True)
        script.move(taken + pull * along, speed=0.1)
        script.grip(close=False)
        away = script.roughly(tool_at(drawer, x=-pull - 0.04, z=0.14, lean=_LEAN))
        script.move(taken + (pull + 0.02) * along + 0.05 * np.eye(7)[2], away)

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        opening = truth.positions["drawer"]
        error = abs(opening - _PULL)
        fault = f"The drawer is open by {1000 * opening:.0f} mm, not {1000 * _PULL:.0f}."
        return error, ((not error <= _TOLERANCE, fault),)

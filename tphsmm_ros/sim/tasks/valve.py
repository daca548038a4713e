"""Turn a valve's wheel by its knob, from wherever it stands to the mark on the valve."""

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.geometry.poses import compose, relative
from tphsmm_ros.sim.tasks.script import HOVER, TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Joint, Shape, shifted
from tphsmm_ros.sim.world.objects import GREEN, GREY, RED, block
from tphsmm_ros.sim.world.poses import tool_at, upright
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_VALVE = ((0.54, 0.26, 0.1, -0.7), (0.06, 0.08, 0.0, 0.3))
_ANGLE = (1.4, 0.4)  # rad from the mark: the middle and the half-range
_KNOB = (0.07, 0.0, 0.025)  # where it is gripped, in the wheel
_TOLERANCE = 10.0  # degrees


class Valve(Task):
    target = "valve"
    allowed_contacts = (AllowedContact(GRIPPER, "wheel", _KNOB),)

    def objects(self) -> tuple[Body, ...]:
        pipe = Shape("cylinder", (0.05, 0.05, 0.085), shifted(z=-0.0575), GREY)
        mark = Shape("box", (0.13, 0.012, 0.004), shifted(x=0.065, z=-0.02), GREEN)
        disc = block((0.18, 0.18, 0.012), RED, "cylinder")
        knob = Shape("box", (0.04, 0.02, 0.045), shifted(x=_KNOB[0], z=0.0225), GREY)
        spindle = Joint(False, (0, 0, 1), -3.0, 3.0, stiffness=0.0, damping=0.02, friction=0.15)
        wheel = Body("wheel", (disc, knob), "valve", joint=spindle, inertia=3e-3 * np.eye(3))
        return Body("valve", (pipe, mark)), wheel

    def sample(self, sampler: Sampler) -> Situation:
        valve, angle = sampler.pose(_VALVE), self.side * sampler.number(*_ANGLE)
        frames = {"valve": valve, "wheel": _wheel(valve, angle)}
        return Situation(self.arm, sampler.start(), frames, positions={"wheel": angle})

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        valve, wheel = situation.frames["valve"], situation.frames["wheel"]
        knob = tool_at(wheel, *_KNOB)
        taken = script.carefully(knob)
        # The wheel guides the hand.
        angles = np.linspace(situation.positions["wheel"], script.rng.uniform(-0.05, 0.05), 9)
        arc = [compose(_wheel(valve, angle), relative(wheel, taken)) for angle in angles[1:]]
        script.move(script.roughly(knob, HOVER), script.carefully(_raised(knob)), taken)
        script.grip(close=True)
        script.move(*arc, speed=0.1)
        script.grip(close=False)
        script.move(_raised(arc[-1]), script.roughly(arc[-1], HOVER))

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        angle = abs(truth.positions["wheel"])
        fault = f"The wheel is {np.degrees(angle):.0f}° from the mark."
        return angle * _KNOB[0], ((not np.degrees(angle) <= _TOLERANCE, fault),)


def _wheel(valve: Pose, angle: float) -> Pose:
    return compose(valve, upright((0.0, 0.0, 0.0), angle))


def _raised(pose: Pose) -> Pose:
    """With the fingers just clear of the knob."""
    return pose + 0.04 * np.eye(7)[2]

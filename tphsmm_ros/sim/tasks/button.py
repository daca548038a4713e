"""Press two sprung buttons in order, with the idle suction cup."""

import math

from tphsmm_ros.arrays import Pose
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Joint, Shape, shifted
from tphsmm_ros.sim.world.objects import GREEN, GREY, RED, block
from tphsmm_ros.sim.world.poses import tool_at
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_WIDTH = 0.02
_TRAVEL, _CLICK = 0.006, 0.003
_COLORS = {"red": RED, "green": GREEN}
_RANGES = {
    "red": ((0.56, 0.50, 0.06, 0.0), (0.07, 0.07, 0.0, 0.4)),
    "green": ((0.58, 0.14, 0.06, 0.0), (0.07, 0.07, 0.0, 0.4)),
}


class PressButtons(Task):
    """Each button's frame is its housing, with the origin where the top of its cap rests."""

    target = "red_button"
    allowed_contacts = tuple(AllowedContact(GRIPPER, f"{color}_cap") for color in _COLORS)

    def objects(self) -> tuple[Body, ...]:
        spring = Joint(True, (0, 0, -1), 0.0, _TRAVEL, stiffness=300.0, damping=5.0)
        housing = Shape("box", (0.07, 0.07, 0.048), shifted(z=-0.036), GREY)
        objects = []
        for name, color in _COLORS.items():
            cap = block((_WIDTH, _WIDTH, 0.015), color, "cylinder")
            objects.append(Body(f"{name}_button", (housing,)))
            objects.append(Body(f"{name}_cap", (cap,), f"{name}_button", joint=spring, mass=0.05))
        return tuple(objects)

    def sample(self, sampler: Sampler) -> Situation:
        frames = {f"{name}_button": sampler.pose(bounds) for name, bounds in _RANGES.items()}
        return Situation(self.arm, sampler.start(), frames)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        leaving: list[Pose] = []
        for button in situation.frames.values():
            above = tool_at(button, z=0.1)
            pressed = script.carefully(tool_at(button, z=-0.01))
            script.move(*leaving, script.roughly(above), pressed)
            script.pause(0.5)
            leaving = [script.carefully(tool_at(button, z=0.03)), script.roughly(above)]
        script.move(*leaving)

    def detect_events(self, truth: GroundTruth, earlier: dict[str, float]) -> dict[str, float]:
        return {
            name: math.dist(truth.tip[:2], truth.poses[f"{name}_cap"][:2])
            for name in _COLORS
            if truth.positions[f"{name}_cap"] > _CLICK
        }

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        error = max(events.values(), default=math.nan)
        return error, (
            *((name not in events, f"The {name} button was not pressed.") for name in _COLORS),
            (list(events) != list(_COLORS), "The buttons were pressed in the wrong order."),
            (error > _WIDTH / 2, f"A button was pressed {1000 * error:.0f} mm off its centre."),
            (bool(self.detect_events(truth, events)), "A button is still held down."),
        )

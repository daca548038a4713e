"""Empty a cup of balls into a bowl. The fingers hold the cup by its handle throughout."""

import math
from dataclasses import replace

import numpy as np

from tphsmm_ros.geometry.poses import compose, local_positions
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Shape, shifted
from tphsmm_ros.sim.world.objects import BLUE, GREEN, RED, WALL, container, free_body
from tphsmm_ros.sim.world.poses import tool_at, upright
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_BOWL = ((0.88, 0.38, WALL, 0.0), (0.04, 0.08, 0.0, 0.2))
_BOWL_RADIUS, _BOWL_HEIGHT = 0.09, 0.05
_START = ((0.84, 0.67, 0.28, 0.0), (0.03, 0.03, 0.02, 0.15))
_CUP = np.array([0.06, 0.0, -0.045])  # its bottom, from where the handle is gripped
_BALL = 0.016
_BALLS = {"ball_1": (0.011, 0.0), "ball_2": (-0.006, 0.01), "ball_3": (-0.006, -0.01)}
_LEAN, _TIPPING = 1.1, 2.45  # rad
_ANYWHERE = (math.inf,) * 3


class Pour(Task):
    target = "bowl"
    payload = "cup"
    allowed_contacts = (
        AllowedContact(GRIPPER, "cup", reach=_ANYWHERE),
        *(AllowedContact("cup", ball, reach=_ANYWHERE) for ball in _BALLS),
    )

    def objects(self) -> tuple[Body, ...]:
        handle = Shape("box", (0.05, 0.016, 0.04), shifted(*(np.array([0.01, 0, 0]) - _CUP)), BLUE)
        cup = free_body("cup", 0.06, *container(0.022, 0.06, 6, BLUE), handle)
        ball = Shape("sphere", (_BALL, _BALL, _BALL), color=RED)
        return (
            Body("bowl", container(_BOWL_RADIUS, _BOWL_HEIGHT, 8, GREEN)),
            replace(cup, center=np.array([0.0, 0.0, 0.03])),
            *(free_body(name, 0.01, ball) for name in _BALLS),
        )

    def sample(self, sampler: Sampler) -> Situation:
        handle = sampler.pose(_START)
        cup = compose(handle, upright(_CUP))
        balls = {name: compose(cup, upright((*at, _BALL / 2))) for name, at in _BALLS.items()}
        frames, start = {"bowl": sampler.pose(_BOWL)}, tool_at(handle, lean=_LEAN)
        return Situation(self.arm, start, frames, untracked={"cup": cup, **balls}, elbow_up=True)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        bowl, side = situation.frames["bowl"], self.side
        beside = tool_at(bowl, -0.05, 0.15 * side, 0.22, _LEAN)
        over = script.roughly(tool_at(bowl, -0.06, 0.03 * side, 0.17, _LEAN))
        tipping = side * (_TIPPING + script.rng.uniform(-0.1, 0.1))
        tipped = script.carefully(tool_at(bowl, -0.05, 0.02 * side, 0.16, _LEAN))
        tipped = compose(tipped, upright((0.0, 0.0, 0.0), tipping))
        script.move(script.roughly(beside), over)
        script.move(tipped, speed=0.13)
        script.pause(1.0)
        script.move(script.roughly(over, 0.04))
        script.move(script.roughly(beside))

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        balls = np.array([truth.poses[name] for name in _BALLS])
        x, y, z = local_positions(truth.poses["bowl"], balls).T
        inside = np.sum((np.hypot(x, y) < _BOWL_RADIUS) & (z > 0) & (z < _BOWL_HEIGHT))
        fault = f"Only {inside} of the {len(_BALLS)} balls are in the bowl."
        return math.nan, ((inside < len(_BALLS), fault),)

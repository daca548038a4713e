"""Wipe a line off a board of varying height and tilt. Suction holds the sponge throughout."""

import math

import numpy as np

from tphsmm_ros.geometry.poses import compose, local_positions
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Shape, shifted
from tphsmm_ros.sim.world.objects import GREY, ORANGE, RED, block, free_body
from tphsmm_ros.sim.world.poses import rotated, tool_at, upright, yaw_of
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_BOARD = ((0.58, 0.2, 0.12, 0.0), (0.05, 0.05, 0.04, 0.25))
_TILT = 0.12  # rad, about each level axis
_SPONGE = (0.08, 0.06, 0.03)
_LINE = np.linspace((0.0, -0.11, 0.0), (0.0, 0.11, 0.0), 12)  # the spots to wipe, on the board
_MAX_PRESS = 0.015  # m of compression, beyond which the sponge is crushed
_PRESS = 0.007  # m by which the teacher compresses the cup's bellows


class Wipe(Task):
    target = "board"
    payload = "sponge"
    allowed_contacts = (
        AllowedContact(GRIPPER, "sponge"),
        AllowedContact("sponge", "board", (0.0, 0.0, _SPONGE[2]), (0.11, 0.19, 0.012)),
    )

    def objects(self) -> tuple[Body, ...]:
        line = Shape("box", (0.008, 0.22, 0.001), color=RED, solid=False)
        stand = Shape("cylinder", (0.05, 0.05, 0.18), shifted(z=-0.11), GREY)
        board = Body("board", (block((0.22, 0.38, 0.02), (0.55, 0.65, 0.75)), line, stand))
        return board, free_body("sponge", 0.05, block(_SPONGE, ORANGE))

    def sample(self, sampler: Sampler) -> Situation:
        board, start = sampler.pose(_BOARD), sampler.start()
        tilt = np.array([sampler.number(0, _TILT), sampler.number(0, _TILT), 0])
        board[3:] = rotated(board[3:], tilt)
        sponge = upright(start[:3], yaw_of(start))
        return Situation(self.arm, start, {"board": board}, untracked={"sponge": sponge})

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        board, rng = situation.frames["board"], script.rng
        # The teacher feels how hard the sponge presses, but only sees where it goes.
        stroke = [
            tool_at(
                compose(board, upright((0.0, self.side * y, 0.0), rng.normal(0, 0.03))),
                *rng.normal((0.0, 0.0, _SPONGE[2] - _PRESS), (0.004, 0.004, 0.001)),
            )
            for y in (0.11, 0.04, -0.04, -0.11)
        ]
        script.move(script.roughly(stroke[0], 0.1), stroke[0])
        script.pause(0.3)
        script.move(*stroke[1:], speed=0.1)
        script.pause(0.2)
        script.move(script.roughly(stroke[-1], 0.12))

    def detect_events(self, truth: GroundTruth, earlier: dict[str, float]) -> dict[str, float]:
        if not truth.touches("sponge", "board"):
            return {}
        sponge, board = truth.poses["sponge"], truth.poses["board"]
        under = np.abs(_LINE - local_positions(board, sponge))[:, :2] < np.array(_SPONGE[:2]) / 2
        return {f"spot {index}": 0.0 for index in np.flatnonzero(under.all(axis=1))}

    def damage(self, truth: GroundTruth) -> str:
        is_crushed = truth.touches("sponge", "board") and truth.joints[-1] < -_MAX_PRESS
        return "The sponge was pressed harder than the cup can give." if is_crushed else ""

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        fault = f"Only {len(events)} of the line's {len(_LINE)} spots were wiped."
        return math.nan, ((len(events) < len(_LINE), fault),)

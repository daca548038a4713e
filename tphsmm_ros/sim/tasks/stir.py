"""Stir a pot three to five times round, with a spoon that the fingers hold throughout."""

import math

import numpy as np

from tphsmm_ros.geometry.poses import compose, local_positions
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body, Shape, shifted
from tphsmm_ros.sim.world.objects import GREY, ORANGE, WALL, container, free_body
from tphsmm_ros.sim.world.poses import tool_at, upright, yaw_of
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_POT = ((0.58, 0.22, WALL, 0.0), (0.05, 0.08, 0.0, 0.3))
_POT_RADIUS, _POT_HEIGHT = 0.1, 0.06
_SPOON_LENGTH = 0.1  # m beyond the fingers
_CIRCLE_RADIUS, _CIRCLE_HEIGHT = 0.05, 0.025  # of the spoon's end, m
_MIN_RADIUS = 0.7 * _CIRCLE_RADIUS  # m: a smaller circle does not stir
_FEWEST_TURNS, _MOST_TURNS = 3, 5
_WAYPOINTS_PER_TURN = 12


class Stir(Task):
    target = "pot"
    payload = "spoon"
    allowed_contacts = (AllowedContact(GRIPPER, "spoon"),)

    def objects(self) -> tuple[Body, ...]:
        size = (0.024, 0.016, _SPOON_LENGTH + 0.02)
        spoon = Shape("box", size, shifted(z=size[2] / 2 - _SPOON_LENGTH), ORANGE)
        pot = Body("pot", container(_POT_RADIUS, _POT_HEIGHT, 4, GREY))
        return pot, free_body("spoon", 0.04, spoon)

    def sample(self, sampler: Sampler) -> Situation:
        pot, start = sampler.pose(_POT), sampler.start()
        spoon = upright(start[:3], yaw_of(start))
        return Situation(self.arm, start, {"pot": pot}, untracked={"spoon": spoon})

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        pot, rng = situation.frames["pot"], script.rng
        turns = rng.integers(_FEWEST_TURNS, _MOST_TURNS + 1)
        angles = np.linspace(0, 2 * np.pi * turns, _WAYPOINTS_PER_TURN * turns + 1)
        angles += rng.uniform(-0.4, 0.4)
        radii = _CIRCLE_RADIUS + rng.normal(0, 0.002) + rng.normal(0, 0.001, len(angles))
        circles = [
            tool_at(pot, r * math.cos(angle), r * math.sin(angle), _CIRCLE_HEIGHT + _SPOON_LENGTH)
            for r, angle in zip(radii, angles, strict=True)
        ]
        above = tool_at(pot, _CIRCLE_RADIUS / 2, 0.0, _POT_HEIGHT + _SPOON_LENGTH + 0.07)
        script.move(script.roughly(above), circles[0])
        script.move(*circles[1:], speed=0.15)
        script.move(script.roughly(above))

    def detect_events(self, truth: GroundTruth, earlier: dict[str, float]) -> dict[str, float]:
        """The spoon's end passes the pot's next diagonal, anticlockwise and below the rim.

        Going back past a diagonal undoes a quarter. Once stirring has begun, each place of the
        pot, to a centimetre, is an event too.
        """
        end = compose(truth.poses["spoon"], upright((0.0, 0.0, -_SPOON_LENGTH)))
        x, y, z = local_positions(truth.poses["pot"], end)
        found = []
        for way, offset in ("forward", 0.5), ("back", -1.5):
            diagonal = (_quarters(earlier) + offset) * np.pi / 2
            if x * math.cos(diagonal) + y * math.sin(diagonal) > _MIN_RADIUS:
                found.append(f"{way} {_count(earlier, way)}")
        is_inside = max(abs(x), abs(y)) < _POT_RADIUS and z < _POT_HEIGHT - 0.01
        places = [f"pot at {np.round(truth.poses['pot'][:2], 2)}"] * bool(is_inside or earlier)
        return dict.fromkeys(found * bool(is_inside) + places, 0.0)

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        turns = _quarters(events) // 4
        # A turn in which the pot was moved may be made again.
        most = _MOST_TURNS + 2 * (_count(events, "pot") > 1)
        fault = f"The pot was stirred {turns} times round, not {_FEWEST_TURNS} to {_MOST_TURNS}."
        is_in_pot = truth.poses["spoon"][2] - _SPOON_LENGTH < truth.poses["pot"][2] + _POT_HEIGHT
        return math.nan, (
            (not _FEWEST_TURNS <= turns <= most, fault),
            (is_in_pot, "The spoon is still in the pot."),
        )


def _quarters(events: dict[str, float]) -> int:
    return _count(events, "forward") - _count(events, "back")


def _count(events: dict[str, float], kind: str) -> int:
    return sum(name.startswith(kind) for name in events)

"""Three like blocks and three trays. The teacher clears only the first block onto its tray.

The same skill, given the other frames, does the rest.
"""

import math

import numpy as np

from tphsmm_ros.geometry.poses import local_positions
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.objects import BLUE, GREEN, WALL, block, free_body
from tphsmm_ros.sim.world.poses import pointing_down, tool_at
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_SIZE, _TRAY_SIZE = (0.05, 0.05, 0.04), (0.11, 0.11, WALL)
_TRAYS = {f"block_{number}": f"tray_{number}" for number in (1, 2, 3)}
_BLOCK_PLACES = ((0.46, 0.44), (0.65, 0.44), (0.55, 0.62))
_TRAY_PLACES = ((0.48, 0.12), (0.66, 0.12), (0.57, -0.06))
_SCATTER = (0.015, 0.015, 0.0, 0.3)


class ThreeBlocks(Task):
    target = "block_1"
    allowed_contacts = (
        *(AllowedContact(GRIPPER, name, reach=(0.025, 0.025, 0.03)) for name in _TRAYS),
        *(AllowedContact(name, tray, (0.0, 0.0, _SIZE[2])) for name, tray in _TRAYS.items()),
    )

    def objects(self) -> tuple[Body, ...]:
        blocks = (free_body(name, 0.08, block(_SIZE, BLUE)) for name in _TRAYS)
        return *blocks, *(Body(name, (block(_TRAY_SIZE, GREEN),)) for name in _TRAYS.values())

    def sample(self, sampler: Sampler) -> Situation:
        frames = {}
        for names, places, height in (
            (_TRAYS.keys(), _BLOCK_PLACES, _SIZE[2]),
            (_TRAYS.values(), _TRAY_PLACES, _TRAY_SIZE[2]),
        ):
            for name, (x, y) in zip(names, sampler.rng.permutation(places), strict=True):
                frames[name] = sampler.pose(((x, y, height, 0.0), _SCATTER))
        return Situation(self.arm, sampler.start(), frames)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        first, tray = situation.frames["block_1"], situation.frames["tray_1"]
        crossing = pointing_down((first[:3] + tray[:3]) / 2 + (0.0, 0.0, 0.22), 0.0)
        script.transfer(tool_at(first), crossing, tool_at(tray, z=_SIZE[2]))

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        errors, faults = [], []
        for name, tray in _TRAYS.items():
            offset = local_positions(truth.poses[tray], truth.poses[name]) - (0.0, 0.0, _SIZE[2])
            errors.append(math.hypot(*offset[:2]))
            on_tray = np.all(np.abs(offset) < (0.03, 0.03, 0.003))
            faults.append((not on_tray, f"The {name} does not stand on {tray}."))
        return max(errors), faults

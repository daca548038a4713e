"""Put a tall carton into the near bin, then a tin into the far one, past the carton."""

import numpy as np

from tphsmm_ros.geometry.poses import local_positions
from tphsmm_ros.sim.tasks.script import TeacherScript
from tphsmm_ros.sim.tasks.task import GRIPPER, AllowedContact, Evaluation, Sampler, Task
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.objects import BLUE, GREEN, ORANGE, RED, WALL, block, container, free_body
from tphsmm_ros.sim.world.poses import pointing_down, tool_at
from tphsmm_ros.sim.world.situation import GroundTruth, Situation

_SIZES = {"carton": (0.06, 0.06, 0.12), "tin": (0.06, 0.06, 0.05)}
_BINS = {"carton": "near_bin", "tin": "far_bin"}
_BIN_RADIUS, _BIN_HEIGHT = 0.07, 0.03
_RANGES = {
    "carton": ((0.53, 0.44, _SIZES["carton"][2], 0.0), (0.05, 0.03, 0.0, 0.4)),
    "tin": ((0.53, 0.68, _SIZES["tin"][2], 0.0), (0.05, 0.03, 0.0, 0.4)),
    "near_bin": ((0.56, 0.19, WALL, 0.0), (0.04, 0.03, 0.0, 0.2)),
    "far_bin": ((0.56, -0.10, WALL, 0.0), (0.04, 0.03, 0.0, 0.2)),
}


class Sort(Task):
    target = "carton"
    allowed_contacts = (
        *(AllowedContact(GRIPPER, name, reach=(0.03, 0.03, 0.03)) for name in _BINS),
        # On the bin's floor, and so not on its rim or against the outside of its wall.
        *(
            AllowedContact(name, _BINS[name], (0.0, 0.0, size[2]), (_BIN_RADIUS, _BIN_RADIUS, 0.01))
            for name, size in _SIZES.items()
        ),
    )

    def objects(self) -> tuple[Body, ...]:
        return (
            free_body("carton", 0.2, block(_SIZES["carton"], ORANGE)),
            free_body("tin", 0.15, block(_SIZES["tin"], BLUE)),
            Body("near_bin", container(_BIN_RADIUS, _BIN_HEIGHT, 4, RED)),
            Body("far_bin", container(_BIN_RADIUS, _BIN_HEIGHT, 4, GREEN)),
        )

    def sample(self, sampler: Sampler) -> Situation:
        frames = {name: sampler.pose(bounds) for name, bounds in _RANGES.items()}
        return Situation(self.arm, sampler.start(), frames)

    def demonstrate(self, script: TeacherScript, situation: Situation) -> None:
        frames = situation.frames
        crossings = {
            "carton": (frames["carton"][:3] + frames["near_bin"][:3]) / 2 + (0.0, 0.0, 0.22),
            "tin": frames["near_bin"][:3] + (0.0, 0.0, 0.32),
        }
        for name, bin_name in _BINS.items():
            place = tool_at(frames[bin_name], z=_SIZES[name][2])
            script.transfer(tool_at(frames[name]), pointing_down(crossings[name], 0.0), place)

    def evaluate(self, truth: GroundTruth, events: dict[str, float]) -> Evaluation:
        errors, faults = [], []
        for name, bin_name in _BINS.items():
            x, y, z = local_positions(truth.poses[bin_name], truth.poses[name])
            inside = max(abs(x), abs(y)) < _BIN_RADIUS and abs(z - _SIZES[name][2]) < 0.003
            errors.append(float(np.hypot(x, y)))
            faults.append((not inside, f"The {name} does not stand in the {bin_name}."))
        return max(errors), faults

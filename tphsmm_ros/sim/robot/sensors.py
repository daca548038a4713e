"""What the simulated robot and its camera report at each step, flaws and faults included."""

import math
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.sim.robot.camera import Camera
from tphsmm_ros.sim.robot.grippers import GripperReport
from tphsmm_ros.sim.stage import Stage

ENCODER_STEP = 2 * np.pi / 16384  # rad
CLOCK_SKEW = -1.5  # s
_STEPS_PER_GRIPPER_REPORT = 5


@dataclass(frozen=True, eq=False)
class Reports:
    """What arrives during one step. None marks what does not.

    Attributes:
        joints: (7,) encoder readings, rad. While they are None the whole robot is silent.
        tip: where the robot, which knows how it was built, computes the tip from them.
        gripper: its state, at a fifth of the rate.
        frames: the camera's measurements.
    """

    joints: Array | None
    tip: Pose | None
    gripper: GripperReport | None
    frames: dict[str, Pose]


class Sensors:
    """Reads a stage once a step. Joint readings arrive one step late.

    Attributes:
        silent_until: the robot reports nothing before this time, s.
        frames_until: the camera reports nothing after this time, s.
        clock_skew: seconds by which every stamp is ahead.
        frame_shift: (3,) metres by which the camera misplaces every frame.
    """

    def __init__(self, stage: Stage, rng: np.random.Generator) -> None:
        self._stage = stage
        self._camera = Camera(rng, perfect=stage.is_empty)
        self._joints = stage.joints
        self._count = 0
        self.silent_until = -math.inf
        self.frames_until = math.inf
        self.clock_skew = CLOCK_SKEW
        self.frame_shift = np.zeros(3)

    def read(self) -> Reports:
        """Call it after each step."""
        stage, truth = self._stage, self._stage.truth()
        seen = self._camera.look(stage.time, stage.frames(), truth.tip)
        frames = {
            name: np.concatenate([pose[:3] + self.frame_shift, pose[3:]])
            for name, pose in seen.items()
            if stage.time <= self.frames_until
        }
        earlier, self._joints = self._joints, stage.joints
        self._count += 1
        if stage.time < self.silent_until:
            return Reports(None, None, None, frames)
        joints = np.rint(earlier[:7] / ENCODER_STEP) * ENCODER_STEP
        due = self._count % _STEPS_PER_GRIPPER_REPORT == 1
        gripper = stage.gripper.report(stage.time) if due else None
        return Reports(joints, stage.kinematics.forward(joints), gripper, frames)

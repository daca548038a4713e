"""What the simulated robot and its camera report at each step, flaws and faults included."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import relative
from tphsmm_ros.sim.robot.camera import Camera, Habits, Picture, hand_camera
from tphsmm_ros.sim.robot.grippers import GripperReport
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world import STEP

ENCODER_STEP = 2 * np.pi / 16384  # rad
CLOCK_SKEW = -1.5  # s
_STEPS_PER_GRIPPER_REPORT = 5


class Transform(NamedTuple):
    """One link of TF: the child's pose in its parent, as it was `age` seconds ago."""

    parent: str
    child: str
    pose: Pose
    age: float


@dataclass(frozen=True, eq=False)
class Reports:
    """What arrives during one step. None marks what does not.

    Attributes:
        joints: (7,) encoder readings, rad. While they are None the whole robot is silent.
        tip: where the robot, which knows how it was built, computes the tip from them.
        gripper: its state, at a fifth of the rate.
        transforms: the camera's detections, and where it is if it rides on the hand.
    """

    joints: Array | None
    tip: Pose | None
    gripper: GripperReport | None
    transforms: list[Transform]


class Sensors:
    """Reads a stage once a step. Joint readings arrive one step late.

    Attributes:
        silent_until: the robot reports nothing before this time, s.
        frames_until: the camera reports nothing after this time, s.
        clock_skew: seconds by which every stamp is ahead.
        frame_shift: (3,) metres by which the camera misplaces every frame.
    """

    def __init__(self, stage: Simulation, habits: Habits, rng: np.random.Generator) -> None:
        self._stage = stage
        self._camera = Camera(habits, stage.kinematics.tip_length, rng)
        self._camera_frame = f"{stage.arm}_hand_camera" if habits.on_hand else ""
        self._joints = stage.joints
        self._count = 0
        self.silent_until = -math.inf
        self.frames_until = math.inf
        self.clock_skew = CLOCK_SKEW
        self.frame_shift = np.zeros(3)

    def read(self) -> Reports:
        """Call it after each step."""
        stage = self._stage
        picture = self._camera.look(stage.time, stage.frames(), stage.truth().tip)
        is_alive = stage.time <= self.frames_until
        transforms = self._detections(picture) if picture and is_alive else []
        earlier, self._joints = self._joints, stage.joints
        self._count += 1
        if stage.time < self.silent_until:
            return Reports(None, None, None, transforms)
        joints = np.rint(earlier[:7] / ENCODER_STEP) * ENCODER_STEP
        due = self._count % _STEPS_PER_GRIPPER_REPORT == 1
        gripper = stage.gripper.report(stage.time) if due else None
        tip = stage.kinematics.forward(joints)
        if self._camera_frame:
            viewpoint = hand_camera(tip, stage.kinematics.tip_length)
            transforms.insert(0, Transform("base", self._camera_frame, viewpoint, STEP))
        return Reports(joints, tip, gripper, transforms)

    def _detections(self, picture: Picture) -> list[Transform]:
        detections = []
        for name, pose in picture.frames.items():
            pose = np.concatenate([pose[:3] + self.frame_shift, pose[3:]])
            if self._camera_frame:
                pose = relative(picture.viewpoint, pose)
            age = self._stage.time - picture.time
            detections.append(Transform(self._camera_frame or "base", name, pose, age))
        return detections

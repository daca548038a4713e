"""What the joint encoders and the camera report at each step, with their errors and faults."""

import math
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.geometry.poses import relative
from tphsmm_ros.sim.camera import Camera, CameraModel, Detections, hand_camera_pose
from tphsmm_ros.sim.robot_interface import RobotDescription
from tphsmm_ros.sim.world import STEP


class ReportedTransform(NamedTuple):
    """One edge of the TF tree: the child's pose (7,) in its parent, `age` seconds ago."""

    parent: str
    child: str
    pose: Pose
    age: float


class SensorReadings(NamedTuple):
    """What arrives during one step.

    Attributes:
        joints: (J,) encoder readings, rad; None while the robot is silent.
        tip: (7,) pose that the robot computes from them, by its actual kinematics; or None.
        transforms: the camera's detections, and the pose of a hand camera.
    """

    joints: Array | None
    tip: Pose | None
    transforms: list[ReportedTransform]


class Sensors:
    """The joint encoders, whose readings arrive one step late, and the camera.

    Args:
        robot: gives the encoders' resolution, the hand camera's mount and the clock skew.
        kinematics: the arm's actual kinematics.
        camera: the camera's rate, delay and errors.
        joints: (J,) initial joint angles, rad.
        rng: the source of the camera's noise.

    Attributes:
        silent_until: the robot reports nothing before this time, s.
        frames_until: the camera reports nothing after this time, s.
        absent: the frames whose objects have been taken away.
        clock_skew: how far every stamp is ahead, s.
        frame_shift: (3,) bias of every detected position, m.
    """

    def __init__(
        self,
        robot: RobotDescription,
        kinematics: Kinematics,
        camera: CameraModel,
        joints: Array,
        rng: np.random.Generator,
    ) -> None:
        self._robot, self._kinematics, self._joints = robot, kinematics, joints
        self._camera, self._on_hand = Camera(camera, robot.camera_offset, rng), camera.on_hand
        self.silent_until, self.frames_until = -math.inf, math.inf
        self.clock_skew, self.frame_shift = robot.clock_skew, np.zeros(3)
        self.absent: set[str] = set()

    def read(self, now: float, joints: Array, tip: Pose, frames: Frames) -> SensorReadings:
        """Measure the step that has just ended.

        Args:
            now: simulated time, s.
            joints: (J,) true joint angles, rad.
            tip: (7,) true pose of the tip.
            frames: true poses of the task frames.
        """
        frames = {name: pose for name, pose in frames.items() if name not in self.absent}
        robot, detections = self._robot, self._camera.detect(now, frames, tip)
        is_alive = now <= self.frames_until
        transforms = self._transforms(detections, now) if detections and is_alive else []
        earlier, self._joints = self._joints, joints
        if now < self.silent_until:
            return SensorReadings(None, None, transforms)
        measured = np.rint(earlier / robot.encoder_step) * robot.encoder_step
        measured_tip = self._kinematics.forward(measured)
        if self._on_hand:
            pose = hand_camera_pose(measured_tip, robot.camera_offset)
            mount = ReportedTransform(robot.base_frame, robot.camera_frame, pose, STEP)
            transforms.insert(0, mount)
        return SensorReadings(measured, measured_tip, transforms)

    def _transforms(self, detections: Detections, now: float) -> list[ReportedTransform]:
        parent = self._robot.camera_frame if self._on_hand else self._robot.base_frame
        transforms = []
        for name, pose in detections.frames.items():
            pose = np.concatenate([pose[:3] + self.frame_shift, pose[3:]])
            if self._on_hand:
                pose = relative(detections.camera_pose, pose)
            transforms.append(ReportedTransform(parent, name, pose, now - detections.time))
        return transforms

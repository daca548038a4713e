"""A simulated marker tracker, with noise, delay, occlusion, outliers and dropouts."""

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.geometry.poses import displaced, local_positions, rotation
from tphsmm_ros.sim.world.poses import rotated, upright

POSITION_NOISE = 0.002  # m, on each axis
ANGLE_NOISE = np.radians(1.0)  # about each axis
OCCLUSION_RADIUS = 0.06  # m
OCCLUSION_HEIGHT = 0.15  # m

_FIXED_POSE = upright((0.2, 0.0, 0.75))
_HALF_FIELD_OF_VIEW = np.tan(np.radians([45.0, 57.0]))  # tangents, along the hand camera's x and y
_OUTLIER_DISTANCE = (0.04, 0.2)  # m
_PARTIAL_OCCLUSION_SCALE = 1.5  # size of the zone of partial occlusion, over that of full
_PARTIAL_OCCLUSION_RISK = 8.0  # how much likelier an outlier is in that zone
_DROPOUT_SECONDS = (0.1, 0.6)  # s


@dataclass(frozen=True)
class CameraModel:
    """The timing and the errors of a camera.

    Attributes:
        rate: the frame rate, Hz.
        delay: from an image to its detections, s.
        perfect: it has no noise and no occlusion.
        outlier_rate: the fraction of detections that are far off or flipped.
        dropout_rate: how often it loses each marker for a while, 1/s.
        on_hand: it is mounted on the wrist, and sees only what lies in its field of view.
    """

    rate: float = 30.0
    delay: float = 0.04
    perfect: bool = False
    outlier_rate: float = 0.0
    dropout_rate: float = 0.0
    on_hand: bool = False


_ROUGH = CameraModel(rate=15.0, delay=0.15, outlier_rate=0.03, dropout_rate=0.1)
CAMERA_MODELS = {"clean": CameraModel(), "rough": _ROUGH, "hand": replace(_ROUGH, on_hand=True)}


class Detections(NamedTuple):
    """The `frames` in one image and the `camera_pose`, in the base frame; and its `time`, s."""

    frames: dict[str, Pose]
    time: float
    camera_pose: Pose


class Camera:
    """Takes images at its own rate, and delivers their detections after a delay.

    Args:
        model: its timing and errors.
        offset: (3,) position of a hand camera in the tip's frame, m.
        rng: the source of its noise.
    """

    def __init__(self, model: CameraModel, offset: Array, rng: np.random.Generator) -> None:
        self._model, self._offset, self._rng = model, offset, rng
        self._next_image_time = -np.inf
        self._in_flight: deque[Detections] = deque()
        self._lost_until: dict[str, float] = {}

    def detect(self, now: float, frames: Frames, tip: Pose) -> Detections | None:
        """Return the detections that arrive in this step, or None.

        Args:
            now: simulated time, s.
            frames: true poses of the task frames.
            tip: (7,) true pose of the tip, which occludes what lies under it.
        """
        model = self._model
        if now >= self._next_image_time:
            period = 1 / model.rate
            self._next_image_time = max(self._next_image_time + period, now + period / 2)
            camera_pose = hand_camera_pose(tip, self._offset) if model.on_hand else _FIXED_POSE
            exact = model.perfect or not frames
            detected = dict(frames) if exact else self._measure(now, frames, tip, camera_pose)
            self._in_flight.append(Detections(detected, now, camera_pose))
        if self._in_flight and self._in_flight[0].time + model.delay - 1e-6 <= now:
            return self._in_flight.popleft()
        return None

    def _measure(self, now: float, frames: Frames, tip: Pose, camera_pose: Pose) -> dict[str, Pose]:
        model, rng, poses = self._model, self._rng, np.array(list(frames.values()))
        visible = ~is_occluded(poses, tip)
        if model.on_hand:
            visible &= is_in_view(poses, camera_pose)
        detected = {}
        for name, pose, is_visible in zip(frames, blurred(poses, rng), visible, strict=True):
            if model.dropout_rate and rng.random() < model.dropout_rate / model.rate:
                self._lost_until[name] = now + rng.uniform(*_DROPOUT_SECONDS)
            if not is_visible or now < self._lost_until.get(name, now):
                continue
            partly_occluded = is_occluded(pose, tip, _PARTIAL_OCCLUSION_SCALE)
            risk = model.outlier_rate * _PARTIAL_OCCLUSION_RISK**partly_occluded
            is_outlier = risk and rng.random() < risk
            detected[name] = _outlier(pose, camera_pose, rng) if is_outlier else pose
        return detected


def hand_camera_pose(tip: Pose, offset: Array) -> Pose:
    """Return the pose (7,) of a camera at `offset` (3,) metres from the tip, facing along it."""
    return np.concatenate([tip[:3] + rotation(tip) @ offset, tip[3:]])


def is_in_view(frames: Array, camera_pose: Pose) -> Array:
    """Return whether each of `frames` (..., 3 or 7) is in the hand camera's field of view."""
    points = local_positions(camera_pose, frames)
    return np.asarray((np.abs(points[..., :2]) < _HALF_FIELD_OF_VIEW * points[..., 2:]).all(-1))


def is_occluded(frame: Array, tip: Array, scale: float = 1.0) -> Array:
    """Return whether the hand occludes a marker, which it does from close above.

    Args:
        frame: (..., 3 or 7) position or pose of the marker, m.
        tip: (..., 3 or 7) position or pose of the tip, m.
        scale: enlarges the zone of occlusion.
    """
    x, y, z = (tip[..., :3] - frame[..., :3]).T / scale
    return np.asarray((x * x + y * y < OCCLUSION_RADIUS**2) & (z > -0.03) & (z < OCCLUSION_HEIGHT))


def blurred(poses: Array, rng: np.random.Generator) -> Array:
    """Add the camera's Gaussian noise to poses (..., 7)."""
    shape = (*poses.shape[:-1], 3)
    position = poses[..., :3] + rng.normal(0, POSITION_NOISE, shape)
    orientation = rotated(poses[..., 3:], rng.normal(0, ANGLE_NOISE, shape))
    return np.concatenate([position, orientation], axis=-1)


def _outlier(pose: Pose, camera_pose: Pose, rng: np.random.Generator) -> Pose:
    """Return a pose that is far off, or the second solution of a planar marker's pose."""
    if rng.random() < 0.5:
        direction = rng.normal(size=3)
        shift = rng.uniform(*_OUTLIER_DISTANCE) * direction / np.linalg.norm(direction)
        return displaced(pose, np.append(shift, rng.normal(0, 0.2, 3)))
    # The second solution has the marker's normal mirrored in the line of sight.
    line_of_sight = camera_pose[:3] - pose[:3]
    half_turn = Rotation.from_rotvec(np.pi * line_of_sight / np.linalg.norm(line_of_sight))
    flipped = half_turn * Rotation.from_quat(pose[3:]) * Rotation.from_rotvec((0.0, 0.0, np.pi))
    return np.concatenate([pose[:3], flipped.as_quat()])

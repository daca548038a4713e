"""A camera that tracks the task frames, with the flaws of a real marker tracker."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.geometry.poses import displaced, local_positions, rotation
from tphsmm_ros.sim.world.poses import turned, upright

POSITION_NOISE = 0.002  # m, on each axis
ANGLE_NOISE = np.radians(1.0)  # about each axis
COVER_RADIUS = 0.06  # m
COVER_HEIGHT = 0.15  # m

_ON_THE_HEAD = upright((0.2, 0.0, 0.75))
_ON_THE_HAND = np.array([0.038, 0.012, 0.015])  # m, as on Baxter
_FIELD = np.tan(np.radians([45.0, 57.0]))  # of the hand's camera: half of it, along x and y
_OUTLIER = (0.04, 0.2)  # m
_BRINK = 1.5  # the zone in which the hand half covers a marker, over that in which it hides it
_BRINK_RISK = 8.0  # how much likelier a blunder is there
_DROPOUT = (0.1, 0.6)  # s


@dataclass(frozen=True)
class Habits:
    """How a camera errs.

    Attributes:
        rate: of its pictures, Hz.
        delay: from a picture to its detections, s.
        perfect: it has no noise, and sees through the hand.
        blunders: the share of detections that are gross outliers or flips.
        dropouts: how often it loses each marker for a while, 1/s.
        on_hand: it rides on the wrist, and sees only what lies in its field of view.
    """

    rate: float = 30.0
    delay: float = 0.04
    perfect: bool = False
    blunders: float = 0.0
    dropouts: float = 0.0
    on_hand: bool = False


_ROUGH = Habits(rate=15.0, delay=0.15, blunders=0.03, dropouts=0.1)
HABITS = {"clean": Habits(), "rough": _ROUGH, "hand": replace(_ROUGH, on_hand=True)}


@dataclass(frozen=True, eq=False)
class Picture:
    """The frames as measured, in the base frame; when that was, s; and where the camera was."""

    frames: dict[str, Pose]
    time: float
    viewpoint: Pose


class Camera:
    """Takes pictures at its own rate, and delivers each one late."""

    def __init__(self, habits: Habits, tip_length: float, rng: np.random.Generator) -> None:
        self._habits, self._tip_length, self._rng = habits, tip_length, rng
        self._next_picture = -np.inf
        self._pictures: deque[Picture] = deque()
        self._lost_until: dict[str, float] = {}

    def look(self, now: float, frames: Frames, tip: Pose) -> Picture | None:
        """The picture whose detections arrive at this step: usually none."""
        habits = self._habits
        if now >= self._next_picture:
            self._next_picture = max(self._next_picture + 1 / habits.rate, now + 0.5 / habits.rate)
            viewpoint = hand_camera(tip, self._tip_length) if habits.on_hand else _ON_THE_HEAD
            exact = habits.perfect or not frames
            seen = dict(frames) if exact else self._measure(now, frames, tip, viewpoint)
            self._pictures.append(Picture(seen, now, viewpoint))
        if self._pictures and self._pictures[0].time + habits.delay - 1e-6 <= now:
            return self._pictures.popleft()
        return None

    def _measure(self, now: float, frames: Frames, tip: Pose, viewpoint: Pose) -> dict[str, Pose]:
        habits, rng, poses = self._habits, self._rng, np.array(list(frames.values()))
        visible = ~is_covered(poses, tip)
        if habits.on_hand:
            visible &= is_in_view(poses, viewpoint)
        seen = {}
        for name, pose, is_visible in zip(frames, blurred(poses, rng), visible, strict=True):
            if habits.dropouts and rng.random() < habits.dropouts / habits.rate:
                self._lost_until[name] = now + rng.uniform(*_DROPOUT)
            if not is_visible or now < self._lost_until.get(name, now):
                continue
            risk = habits.blunders and habits.blunders * _BRINK_RISK ** is_covered(
                pose, tip, _BRINK
            )
            seen[name] = _blunder(pose, viewpoint, rng) if risk and rng.random() < risk else pose
        return seen


def hand_camera(tip: Pose, tip_length: float) -> Pose:
    """Its pose: beside the tool, and looking along it."""
    offset = rotation(tip) @ (_ON_THE_HAND - (0.0, 0.0, tip_length))
    return np.concatenate([tip[:3] + offset, tip[3:]])


def is_in_view(frames: Array, viewpoint: Pose) -> Array:
    """Whether frames (..., 3+) lie in the field of the hand's camera."""
    points = local_positions(viewpoint, frames)
    return np.asarray(np.all(np.abs(points[..., :2]) < _FIELD * points[..., 2:], axis=-1))


def is_covered(frame: Array, tip: Array, scale: float = 1.0) -> Array:
    """Whether a tip (..., 3+) is close enough above a frame (..., 3+) for the hand to hide it."""
    x, y, z = (tip[..., :3] - frame[..., :3]).T / scale
    return np.asarray((x * x + y * y < COVER_RADIUS**2) & (z > -0.03) & (z < COVER_HEIGHT))


def blurred(poses: Array, rng: np.random.Generator) -> Array:
    """Poses (..., 7) as the camera measures them."""
    shape = (*poses.shape[:-1], 3)
    position = poses[..., :3] + rng.normal(0, POSITION_NOISE, shape)
    orientation = turned(poses[..., 3:], rng.normal(0, ANGLE_NOISE, shape))
    return np.concatenate([position, orientation], axis=-1)


def _blunder(pose: Pose, viewpoint: Pose, rng: np.random.Generator) -> Pose:
    """A gross outlier, or the other pose that explains a flat marker's corners."""
    if rng.random() < 0.5:
        direction = rng.normal(size=3)
        shift = rng.uniform(*_OUTLIER) * direction / np.linalg.norm(direction)
        return displaced(pose, np.append(shift, rng.normal(0, 0.2, 3)))
    # That pose has the marker's normal mirrored in the line of sight.
    sight = viewpoint[:3] - pose[:3]
    about_sight = Rotation.from_rotvec(np.pi * sight / np.linalg.norm(sight))
    flipped = about_sight * Rotation.from_quat(pose[3:]) * Rotation.from_rotvec((0.0, 0.0, np.pi))
    return np.concatenate([pose[:3], flipped.as_quat()])

"""The trajectory of a synthetic teacher, with a person's errors, hesitation and tremor."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.poses import rotated

FREE_ERROR = (0.010, 0.030)  # m
CONTACT_ERROR = (0.002, 0.003)  # m
TIMING_ERROR = 0.2
HOVER = 0.12  # m above what the hand approaches or crosses
_SPEED = 0.2  # m/s, on average over a stroke
_TURNING_RADIUS = 0.15  # m: a radian of turning takes as long as this much travel
_HESITATION_CHANCE = 0.4
_TREMOR = 0.0004  # m
_WOBBLE = 0.015  # rad


class TeacherScript:
    """Builds a trajectory movement by movement.

    Args:
        start: (7,) initial pose of the tip.
        closed: whether the gripper starts closed.
        rng: the source of the teacher's errors.
    """

    def __init__(self, start: Pose, closed: bool, rng: np.random.Generator) -> None:
        self.rng = rng
        self._pose, self._closed = start, closed
        self._parts: list[tuple[Array, bool]] = []

    def roughly(self, pose: Pose, above: float = 0.0) -> Pose:
        """Return a waypoint `above` metres over `pose`, with the teacher's free-space error."""
        error = self.rng.uniform(*FREE_ERROR) * _direction(self.rng, 3)
        return _offset_pose(pose, error + (0.0, 0.0, above), self.rng.normal(0, 0.06))

    def carefully(self, pose: Pose) -> Pose:
        """Return `pose` with the small error that the teacher makes at a contact."""
        # The teacher feels the surface, so the error lies mostly along it.
        direction = np.append(_direction(self.rng, 2), self.rng.uniform(-0.4, 0.0))
        error = self.rng.uniform(*CONTACT_ERROR) * direction / np.linalg.norm(direction)
        return _offset_pose(pose, error, self.rng.normal(0, 0.02))

    def move(self, *waypoints: Pose, speed: float = _SPEED) -> None:
        """One stroke through the waypoints, from rest to rest, at about `speed` m/s."""
        poses = _movement(np.array([self._pose, *waypoints]), speed, self.rng)
        self._parts.append((poses, self._closed))
        self._pose = waypoints[-1]

    def pause(self, seconds: float) -> None:
        """Keep still for about so long."""
        steps = round(seconds * self.rng.uniform(0.8, 1.4) / STEP)
        self._parts.append((np.tile(self._pose, (steps, 1)), self._closed))

    def grip(self, close: bool) -> None:
        """Close or open the gripper, with a pause before and after."""
        self.pause(0.4)
        self._closed = close
        self.pause(0.6)

    def transfer(self, grasp: Pose, crossing: Pose, place: Pose) -> None:
        """Pick an object up from above, carry it, set it down, and withdraw.

        Args:
            grasp: (7,) pose of the tip at the grasp.
            crossing: (7,) waypoint at the top of the carry.
            place: (7,) pose of the tip at the release.
        """
        lift = 0.75 * (crossing[2] - grasp[2])
        lowering = 0.75 * (crossing[2] - place[2])
        taken, left = self.carefully(grasp), self.carefully(place)
        carry = self.roughly(grasp, lift), self.roughly(crossing), self.roughly(place, lowering)
        end = self.roughly(place, 1.3 * HOVER)
        self.pause(0.2)
        self.move(self.roughly(grasp, HOVER), taken)
        self.grip(close=True)
        self.move(*carry, left)
        self.grip(close=False)
        self.move(_offset_pose(left, np.array([0.0, 0.0, HOVER / 3]), 0.0), end)

    def trajectory(self) -> tuple[Array, Array]:
        """Return the tip's pose (T, 7) and whether the gripper is closed (T,), at each step."""
        self.pause(0.3)
        poses = np.concatenate([rows for rows, _ in self._parts])
        closed = np.concatenate([np.full(len(rows), wanted) for rows, wanted in self._parts])
        poses[:, :3] += _TREMOR * _smooth_noise(self.rng, len(poses), 0.03)
        poses[:, 3:] = rotated(poses[:, 3:], _WOBBLE * _smooth_noise(self.rng, len(poses), 0.5))
        return poses, closed


def _offset_pose(pose: Pose, shift: Array, yaw: float) -> Pose:
    rotation = Rotation.from_rotvec((0.0, 0.0, yaw)) * Rotation.from_quat(pose[3:])
    return np.concatenate([pose[:3] + shift, rotation.as_quat()])


def _movement(waypoints: Array, speed: float, rng: np.random.Generator) -> Array:
    """(T, 7): one movement from rest to rest, at an uneven pace and perhaps with a hesitation."""
    first = Rotation.from_quat(waypoints[0, 3:])
    rotations = (Rotation.from_quat(waypoints[:, 3:]) * first.inv()).as_rotvec()
    lengths = np.maximum(
        np.linalg.norm(np.diff(waypoints[:, :3], axis=0), axis=1),
        np.linalg.norm(np.diff(rotations, axis=0), axis=1) * _TURNING_RADIUS,
    )
    along = np.concatenate([[0.0], np.cumsum(lengths)]) / lengths.sum()
    seconds = (0.6 + lengths.sum() / speed) * (1 + TIMING_ERROR * rng.uniform(-1, 1))
    hesitation = rng.uniform(0.3, 0.8) if rng.random() < _HESITATION_CHANCE else 0.0
    time = np.arange(0.0, seconds + hesitation, STEP)
    speed_profile = np.abs(np.sin(np.pi * time / time[-1])) ** 1.5
    speed_profile *= np.exp(TIMING_ERROR / 2 * _smooth_noise(rng, len(time), 0.4)[:, 0])
    if hesitation:
        moment = rng.uniform(0.3, 0.7) * time[-1]
        speed_profile *= 1 - np.exp(-(((time - moment) / (0.55 * hesitation)) ** 4))
    points = np.hstack([waypoints[:, :3], rotations])
    path = PchipInterpolator(along, points)(np.cumsum(speed_profile) / speed_profile.sum())
    return np.hstack([path[:, :3], (Rotation.from_rotvec(path[:, 3:]) * first).as_quat()])


def _direction(rng: np.random.Generator, dimensions: int) -> Array:
    vector = rng.normal(size=dimensions)
    return vector / np.linalg.norm(vector)


def _smooth_noise(rng: np.random.Generator, count: int, seconds: float) -> Array:
    """(count, 3): noise of unit variance that changes over about `seconds`, and starts at zero."""
    width = seconds / STEP
    noise = gaussian_filter1d(rng.normal(size=(count, 3)), width, axis=0, mode="wrap")
    onset = np.minimum(np.arange(count) / width, 1.0)[:, None]
    return np.array(noise * np.sqrt(2 * np.sqrt(np.pi) * width) * onset)

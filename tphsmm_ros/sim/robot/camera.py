"""A camera that tracks the task frames, with the flaws of a real marker tracker."""

from collections import deque

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.sim.world.poses import turned

RATE = 30.0  # Hz
DELAY = 0.04  # s
POSITION_NOISE = 0.002  # m, on each axis
ANGLE_NOISE = np.radians(1.0)  # about each axis
COVER_RADIUS = 0.06  # m
COVER_HEIGHT = 0.15  # m


def is_covered(frame: Array, tip: Array) -> Array:
    """Whether a tip (..., 3+) is close enough above a frame (..., 3+) for the hand to hide it."""
    x, y, z = (tip[..., :3] - frame[..., :3]).T
    return np.asarray((x * x + y * y < COVER_RADIUS**2) & (z > -0.03) & (z < COVER_HEIGHT))


def blurred(poses: Array, rng: np.random.Generator) -> Array:
    """Poses (..., 7) as the camera measures them."""
    shape = (*poses.shape[:-1], 3)
    position = poses[..., :3] + rng.normal(0, POSITION_NOISE, shape)
    orientation = turned(poses[..., 3:], rng.normal(0, ANGLE_NOISE, shape))
    return np.concatenate([position, orientation], axis=-1)


class Camera:
    """Takes pictures at its own rate, and delivers each one late. A perfect one has no flaws."""

    def __init__(self, rng: np.random.Generator, perfect: bool) -> None:
        self._rng = rng
        self._perfect = perfect
        self._next_picture = -np.inf
        self._pictures: deque[tuple[float, dict[str, Pose]]] = deque()

    def look(self, now: float, frames: Frames, tip: Pose) -> dict[str, Pose]:
        """The frames whose measurement arrives at this step: usually none."""
        if now >= self._next_picture:
            self._next_picture = max(self._next_picture + 1 / RATE, now + 0.5 / RATE)
            seen = dict(frames)
            if frames and not self._perfect:
                poses = np.array(list(frames.values()))
                measured = zip(
                    frames, blurred(poses, self._rng), is_covered(poses, tip), strict=True
                )
                seen = {name: pose for name, pose, covered in measured if not covered}
            self._pictures.append((now + DELAY - 1e-6, seen))
        if self._pictures and self._pictures[0][0] <= now:
            return self._pictures.popleft()[1]
        return {}

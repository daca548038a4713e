"""The pick-and-place scene: a table, a square plate, an obstacle and a mark.

Lengths are metres in the robot's base frame. The layout is given for the left arm, and mirrored
in y for the right. The frames `plate` and `obstacle` lie at the centre of each one's top face.
"""

from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.baxter.arm import joint_names

STEP = 0.01
"""Seconds of one simulation step."""

FLOOR_HEIGHT = -0.92
TABLE_HEIGHT = -0.15
TABLE_SIZE = (0.75, 1.7, 0.04)
TABLE_CENTER = (0.675, 0.0, TABLE_HEIGHT - TABLE_SIZE[2] / 2)
PLATE_SIZE = (0.08, 0.08, 0.012)
PLATE_MASS = 0.15
HANDLE_SIZE = (0.04, 0.02, 0.04)
"""The plate has this handle on top when the gripper has fingers."""
OBSTACLE_SIZE = (0.16, 0.06, 0.4)
"""The obstacle is sunk into the table, so that only its height above it varies."""
TIP_LENGTH = 0.15
"""From the hand to the cup's lip, or to the point between the fingertips."""
GRASP_HEIGHTS = {"suction": 0.0, "electric": HANDLE_SIZE[2] / 2}
"""Of the tip above the plate's frame, for each gripper."""

_MARK = (0.58, -0.08)
# The middle and the half-range of x, y, height above the table, and yaw (rad).
_PLATE = ((0.55, 0.50, PLATE_SIZE[2], 0.0), (0.07, 0.07, 0.0, 0.5))
_OBSTACLE = ((0.58, 0.14, 0.13, 0.0), (0.03, 0.03, 0.07, 0.15))
_START = ((0.56, 0.38, 0.38, 0.0), (0.03, 0.03, 0.02, 0.15))


@dataclass(frozen=True, eq=False)
class Situation:
    """Where everything is before the arm moves.

    Attributes:
        arm: `left` or `right`.
        start: the tip's pose.
        frames: the task frames by name.
        posture: (7,) joint angles, rad, near which the arm starts; None for its usual ones.
        demonstrated: for a recording's situation, how near its tip came to each frame, m.
    """

    arm: str
    start: Pose
    frames: dict[str, Pose]
    posture: Array | None = None
    demonstrated: dict[str, float] = field(default_factory=dict)


def random_situation(rng: np.random.Generator, arm: str = "left") -> Situation:
    """A plate, obstacle and start drawn uniformly from their ranges."""

    def draw(middle: tuple[float, ...], half_range: tuple[float, ...]) -> Pose:
        x, y, height, yaw = middle + rng.uniform(-1, 1, 4) * half_range
        return upright(np.array([x, _mirror(arm) * y, TABLE_HEIGHT + height]), yaw)

    frames = {"plate": draw(*_PLATE), "obstacle": draw(*_OBSTACLE)}
    start = draw(*_START)
    return Situation(arm, pointing_down(start[:3], yaw_of(start)), frames)


def mark(arm: str) -> Array:
    """(3,): the point of the table on which the plate belongs."""
    return np.array([_MARK[0], _mirror(arm) * _MARK[1], TABLE_HEIGHT])


def upright(position: Array, yaw: float) -> Pose:
    """A pose with z up, turned by `yaw` radians."""
    return np.array([*position, 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2)])


def pointing_down(position: Array, yaw: Array | float) -> Array:
    """(..., 7): tool poses with z down, at positions (..., 3) and turned by `yaw` (...) radians."""
    half = np.asarray(yaw) / 2
    quaternion = np.stack([-np.sin(half), np.cos(half), 0 * half, 0 * half], axis=-1)
    return np.concatenate([position, quaternion], axis=-1)


def yaw_of(pose: Pose) -> float:
    """The heading of a pose's y axis, less a quarter turn: the `yaw` of either function above."""
    x, y, z, w = pose[3:]
    return float(np.arctan2(2 * (w * z - x * y), 1 - 2 * (x * x + z * z)))


def _mirror(arm: str) -> float:
    joint_names(arm)  # refuses any other side
    return 1.0 if arm == "left" else -1.0

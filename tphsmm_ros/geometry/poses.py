"""Poses as arrays of shape (7,): composition, differences and distances.

These run many times in each control tick, so they compute on plain floats.
"""

import math
from operator import mul

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.quaternions import product
from tphsmm_ros.geometry.transforms import composed, inverse

LEVER = 0.3
"""Metres of the tip's position that weigh as much as one radian of its orientation."""

OBJECT_LEVER = 0.1
"""Metres per radian by which an object's rotation is counted as a distance.

It is the radius of a handheld object, so the distance is how far a point on its rim moves.
"""


def length(vector: Array) -> float:
    """The Euclidean norm of a short vector."""
    return math.hypot(*vector.tolist())


def normalised(state: Array) -> Pose:
    """The pose in the first seven numbers of `state`, with its quaternion at unit length."""
    return np.concatenate([state[:3], state[3:7] / length(state[3:7])])


def compose(frame: Pose, local: Pose) -> Pose:
    """The pose in the base frame of `local`, which is given in the coordinates of `frame`."""
    return normalised(np.array(composed(frame.tolist(), local.tolist())))


def relative(frame: Pose, pose: Pose) -> Pose:
    """`pose` in the coordinates of `frame`: the inverse of `compose`."""
    return normalised(np.array(composed(inverse(frame.tolist()), pose.tolist())))


def rotation(pose: Pose) -> Array:
    """The rotation matrix (3, 3) of `pose`: its axes as columns, in the base frame."""
    x, y, z, w = pose[3:7].tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def local_positions(frame: Pose, points: Array) -> Array:
    """The positions (..., 3) in `frame` of points (..., 3) or poses (..., 7), in metres."""
    return (points[..., :3] - frame[:3]) @ rotation(frame)


def pose_error(pose: Pose, target: Pose) -> Array:
    """The translation (m) and rotation vector (rad) from `pose` to `target`: (6,), in base axes."""
    x, y, z, i, j, k, w = pose.tolist()
    goal_x, goal_y, goal_z, *orientation = target.tolist()
    i, j, k, w = product(orientation, (-i, -j, -k, w))
    sine = math.hypot(i, j, k)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return np.array([goal_x - x, goal_y - y, goal_z - z, i * scale, j * scale, k * scale])


def displaced(pose: Pose, change: Array) -> Pose:
    """`pose` moved by a translation (m) and rotation vector (rad): the inverse of `pose_error`."""
    x, y, z, *orientation = pose.tolist()
    dx, dy, dz, a, b, c = change.tolist()
    angle = math.hypot(a, b, c)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    i, j, k, w = product((a * scale, b * scale, c * scale, math.cos(angle / 2)), orientation)
    norm = math.hypot(i, j, k, w)
    return np.array([x + dx, y + dy, z + dz, i / norm, j / norm, k / norm, w / norm])


def pose_distance(pose: Pose, target: Pose) -> float:
    """The distance between two tip poses in metres, counting a radian as `LEVER` metres."""
    x, y, z, a, b, c = pose_error(pose, target).tolist()
    return math.hypot(x, y, z, LEVER * math.hypot(a, b, c))


def object_distance(pose: Pose, target: Pose) -> float:
    """The distance between two object poses in metres, counting a radian as `OBJECT_LEVER`."""
    first, second = pose.tolist(), target.tolist()
    angle = 2 * math.acos(min(abs(sum(map(mul, first[3:], second[3:]))), 1.0))
    return math.hypot(math.dist(first[:3], second[:3]), OBJECT_LEVER * angle)

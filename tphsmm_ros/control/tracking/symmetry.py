"""Frames whose object looks the same, and is grasped the same, after a rotation about z."""

import math

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.workspace import ROUND
from tphsmm_ros.geometry.quaternions import product


def nearest_equivalent(pose: Pose, reference: Pose, order: int) -> Pose:
    """The symmetric equivalent of `pose` whose orientation is nearest to `reference`.

    Args:
        pose: (7,) the observed pose.
        reference: (7,) the pose to compare with.
        order: rotations about z by multiples of 2π / `order` are equivalent; any are for `ROUND`.
    """
    values, (a, b, c, d) = pose.tolist(), reference[3:].tolist()
    _, _, z, w = product((-a, -b, -c, d), values[3:])
    angle = 2 * math.atan2(z, w)
    if order != ROUND:
        angle = round(angle * order / math.tau) * math.tau / order
    back = 0.0, 0.0, -math.sin(angle / 2), math.cos(angle / 2)
    return np.array([*values[:3], *product(values[3:], back)])

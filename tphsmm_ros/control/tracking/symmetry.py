"""Frames that look the same, and can be grasped the same, after a turn about their z axis."""

import math

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.geometry.quaternions import product

ROUND = 0
"""The order of a frame that any turn leaves the same."""


def nearest_equivalent(pose: Pose, reference: Pose, order: int) -> Pose:
    """`pose`, turned by that multiple of 2π / `order` which makes it most like `reference`."""
    values, (a, b, c, d) = pose.tolist(), reference[3:].tolist()
    _, _, z, w = product((-a, -b, -c, d), values[3:])
    turn = 2 * math.atan2(z, w)
    if order != ROUND:
        turn = round(turn * order / math.tau) * math.tau / order
    back = 0.0, 0.0, -math.sin(turn / 2), math.cos(turn / 2)
    return np.array([*values[:3], *product(values[3:], back)])

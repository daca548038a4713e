"""Rigid transforms as tuples of floats. For one transform at a time, these beat numpy."""

import math
from collections.abc import Sequence
from typing import Any

from tphsmm_ros.geometry.quaternions import product

Values = tuple[float, ...]
"""A transform: x, y, z in metres, then a unit quaternion x, y, z, w."""

IDENTITY: Values = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def pose_values(position: Any, orientation: Any) -> Values:
    """The seven numbers of a ROS position message and a quaternion message."""
    q = orientation
    return position.x, position.y, position.z, q.x, q.y, q.z, q.w


def composed(outer: Sequence[float], inner: Sequence[float]) -> Values:
    """The transform `inner` followed by `outer`: (p, q) ∘ (r, s) = (p + q r q*, q ⊗ s)."""
    px, py, pz, x, y, z, w = outer
    rx, ry, rz = inner[:3]
    tx, ty, tz = 2 * (y * rz - z * ry), 2 * (z * rx - x * rz), 2 * (x * ry - y * rx)
    return (
        px + rx + w * tx + y * tz - z * ty,
        py + ry + w * ty + z * tx - x * tz,
        pz + rz + w * tz + x * ty - y * tx,
        *product(outer[3:], inner[3:]),
    )


def inverse(transform: Sequence[float]) -> Values:
    """The inverse transform: (p, q)⁻¹ = (−q* p q, q*)."""
    px, py, pz, x, y, z, w = transform
    return composed((0.0, 0.0, 0.0, -x, -y, -z, w), (-px, -py, -pz, 0.0, 0.0, 0.0, 1.0))


def interpolate(start: Values, end: Values, fraction: float) -> Values:
    """Interpolate linearly in position, and by SLERP in orientation.

    Args:
        start, end: the transforms at `fraction` 0 and 1.
        fraction: how far from `start` to `end`, from 0 to 1.
    """
    cosine = sum(a * b for a, b in zip(start[3:], end[3:], strict=True))
    angle = max(math.acos(min(abs(cosine), 1.0)), 1e-9)
    of_start = math.sin((1 - fraction) * angle) / math.sin(angle)
    of_end = math.copysign(math.sin(fraction * angle) / math.sin(angle), cosine)
    return (
        *(a + fraction * (b - a) for a, b in zip(start[:3], end[:3], strict=True)),
        *(of_start * a + of_end * b for a, b in zip(start[3:], end[3:], strict=True)),
    )

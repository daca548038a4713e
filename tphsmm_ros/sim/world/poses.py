"""Poses (..., 7) of objects and of the tool."""

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import compose
from tphsmm_ros.geometry.quaternions import multiply, normalised

_DOWN = Rotation.from_quat((0.0, 1.0, 0.0, 0.0))


def upright(position: Array | tuple[float, ...], yaw: float = 0.0) -> Pose:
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


def tool_at(frame: Pose, x: float = 0.0, y: float = 0.0, z: float = 0.0, lean: float = 0.0) -> Pose:
    """Return the tool's pose (7,) at a point of a frame, with its fingers closing along y.

    Args:
        frame: (7,) pose of the frame.
        x, y, z: the point in that frame, m.
        lean: the tool's tilt from the frame's −z axis toward its x axis, rad.
    """
    orientation = Rotation.from_euler("Y", -lean) * _DOWN
    return compose(frame, np.array([x, y, z, *orientation.as_quat()]))


def rotated(quaternions: Array, rotation_vectors: Array) -> Array:
    """Rotate quaternions (..., 4) by small rotation vectors (..., 3), rad, to first order."""
    pure = np.concatenate([rotation_vectors, np.zeros_like(rotation_vectors[..., :1])], axis=-1)
    return normalised(quaternions + multiply(pure, quaternions) / 2)

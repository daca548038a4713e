"""Baxter's arms: the nominal geometry and limits of Rethink Robotics' robot description."""

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.arm_model import ArmModel
from tphsmm_ros.errors import InputError

SIDES = ("left", "right")
JOINTS = ("s0", "s1", "e0", "e1", "w0", "w1", "w2")

_QUARTER = np.pi / 2
# Position (m) and roll, pitch, yaw (rad) of each joint in its parent, then of the hand.
_ORIGINS = (
    (0.055695, 0, 0.011038, 0, 0, 0),
    (0.069, 0, 0.27035, -_QUARTER, 0, 0),
    (0.102, 0, 0, _QUARTER, 0, _QUARTER),
    (0.069, 0, 0.26242, -_QUARTER, -_QUARTER, 0),
    (0.10359, 0, 0, _QUARTER, 0, _QUARTER),
    (0.01, 0, 0.2707, -_QUARTER, -_QUARTER, 0),
    (0.115975, 0, 0, _QUARTER, 0, _QUARTER),
    (0, 0, 0.11355, 0, 0, 0),
)
_LOWER = (-1.70168, -2.147, -3.05418, -0.05, -3.059, -1.5708, -3.059)
_UPPER = (1.70168, 1.047, 3.05418, 2.618, 3.059, 2.094, 3.059)
_MAX_SPEED = (1.5, 1.5, 1.5, 1.5, 4.0, 4.0, 4.0)
_UNTUCKED_LEFT = (-0.08, -1.0, -1.19, 1.94, 0.67, 1.03, -0.50)


def joint_names(side: str) -> tuple[str, ...]:
    """The seven joints of the `left` or `right` arm, from shoulder to wrist."""
    if side not in SIDES:
        raise InputError(f"There is no arm '{side}'. Use 'left' or 'right'.")
    return tuple(f"{side}_{joint}" for joint in JOINTS)


def chain(side: str) -> ArmModel:
    """The `left` or `right` arm, from the frame `base` to the hand."""
    names = joint_names(side)
    mirror = 1.0 if side == "left" else -1.0
    origins = np.array([_transform(*origin) for origin in _ORIGINS])
    mount = _transform(0.024645, mirror * 0.219645, 0.118588, 0, 0, mirror * 0.7854)
    origins[0] = mount @ origins[0]
    rest = np.array(_UNTUCKED_LEFT)
    rest[::2] *= mirror
    return ArmModel(names, origins, np.array(_LOWER), np.array(_UPPER), np.array(_MAX_SPEED), rest)


def _transform(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", (roll, pitch, yaw)).as_matrix()
    matrix[:3, 3] = x, y, z
    return matrix

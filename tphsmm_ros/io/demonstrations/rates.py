"""Velocities by finite differences: the second half of the paper's 16-dimensional state."""

from dataclasses import replace
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration

_HALF_WINDOW_SECONDS = 0.02
"""Encoder quantisation and stamp jitter make the difference of adjacent samples too noisy."""


def from_poses(time: Array, poses: Array, gripper: Array | None, **fields: Any) -> Demonstration:
    """Build a demonstration that starts at time zero, with its velocities.

    Args:
        time: (T,) seconds on any clock.
        poses: (T, 7) the tip, metres and quaternions of any sign.
        gripper: (T,) 0 open to 1 closed, or None.
        **fields: the demonstration's `frames`, `joints` and `name`.
    """
    orientation = quaternions.continuous(quaternions.normalised(poses[:, 3:]))
    gripper = None if gripper is None else np.clip(gripper, 0.0, 1.0)
    demo = Demonstration(time - time[0], poses[:, :3], orientation, gripper, **fields)
    return replace(demo, rates=derived_rates(demo))


def derived_rates(demo: Demonstration) -> Array:
    """(T, 8) time derivatives of position, quaternion and gripper, by central differences.

    A channel that the demonstration lacks gets zeros.
    """
    time = demo.time
    values = np.zeros((len(time), layout.VALUES.stop))
    if len(time) < 2:
        return values
    values[:, layout.POSITION] = demo.position
    if demo.orientation is not None:
        values[:, layout.QUATERNION] = quaternions.continuous(demo.orientation)
    if demo.gripper is not None:
        values[:, layout.GRIPPER] = demo.gripper
    before = np.maximum(time - _HALF_WINDOW_SECONDS, time[0])
    after = np.minimum(time + _HALF_WINDOW_SECONDS, time[-1])
    changes = [np.interp(after, time, row) - np.interp(before, time, row) for row in values.T]
    rates = np.column_stack(changes) / (after - before)[:, None]
    if demo.orientation is not None:
        agreement = np.sum(values[:, layout.QUATERNION] * demo.orientation, axis=1, keepdims=True)
        rates[:, layout.QUATERNION] *= np.sign(agreement)
    return rates

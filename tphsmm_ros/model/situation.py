"""Where the hand and the task frames were when a demonstration began."""

import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.scales import NEAR_METRES


def hand_at_start(demonstration: Demonstration) -> Array:
    """The hand's state (16,) in the first row. Rates that were not recorded are zero."""
    start = np.zeros(layout.DIMENSIONS)
    start[layout.POSITION] = demonstration.position[0]
    start[layout.QUATERNION] = quaternions.IDENTITY
    if demonstration.orientation is not None:
        start[layout.QUATERNION] = quaternions.normalised(demonstration.orientation[0])
    if demonstration.gripper is not None:
        start[layout.GRIPPER] = demonstration.gripper[0]
    if demonstration.rates is not None:
        start[layout.RATES] = np.nan_to_num(demonstration.rates[0])
    return start


def situation(demonstration: Demonstration) -> tuple[Array, Frames]:
    """The hand's state (16,) in the first row, and each frame's first observation.

    A frame without orientation gets the base's, and one that was never seen is left out.
    """
    frames = {}
    for name, poses in demonstration.frames.items():
        _, seen = observations(poses)
        if len(seen):
            frames[name] = seen[0]
    return hand_at_start(demonstration), frames


def observations(poses: Array) -> tuple[Array, Array]:
    """The rows (N,) of poses (T, 7) in which a frame was seen, and its poses (N, 7) there.

    Some trackers report a lost marker at the origin. That is no observation of a frame that is seen
    elsewhere, and never near there.
    """
    known, ranges = np.isfinite(poses), np.linalg.norm(poses[:, :3], axis=1)
    if (ranges > 0).any() and ranges[ranges > 0].min() > NEAR_METRES:
        known[ranges == 0] = False
    oriented = known.all(axis=1)
    rows = np.flatnonzero(oriented if oriented.any() else known[:, :3].all(axis=1))
    seen = poses[rows].astype(float)
    seen[:, 3:] = quaternions.normalised(seen[:, 3:]) if oriented.any() else quaternions.IDENTITY
    return rows, seen

"""A situation: the hand's state and the task frames' poses at the start of a demonstration."""

import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.scales import NEAR_METRES


def hand_at_start(demo: Demonstration) -> Array:
    """The hand's state (16,) in the first row. Rates that were not recorded are zero."""
    start = np.zeros(layout.DIMENSIONS)
    start[layout.POSITION] = demo.position[0]
    start[layout.QUATERNION] = quaternions.IDENTITY
    if demo.orientation is not None:
        start[layout.QUATERNION] = quaternions.normalised(demo.orientation[0])
    if demo.gripper is not None:
        start[layout.GRIPPER] = demo.gripper[0]
    if demo.rates is not None:
        start[layout.RATES] = np.nan_to_num(demo.rates[0])
    return start


def situation(demo: Demonstration) -> tuple[Array, Frames]:
    """The hand's state (16,) in the first row, and each frame's first observation.

    A frame without orientation gets the base's, and one that was never seen is left out.
    """
    frames = {}
    for name, poses in demo.frames.items():
        _, seen = observations(poses)
        if len(seen):
            frames[name] = seen[0]
    return hand_at_start(demo), frames


def observations(poses: Array) -> tuple[Array, Array]:
    """The rows (N,) of poses (T, 7) in which a frame was observed, and its poses (N, 7) there.

    Some trackers report a lost marker at the origin. Such rows are dropped if the frame is also
    observed elsewhere, and never near the origin.
    """
    known, ranges = np.isfinite(poses), np.linalg.norm(poses[:, :3], axis=1)
    if (ranges > 0).any() and ranges[ranges > 0].min() > NEAR_METRES:
        known[ranges == 0] = False
    oriented = known.all(axis=1)
    rows = np.flatnonzero(oriented if oriented.any() else known[:, :3].all(axis=1))
    seen = poses[rows].astype(float)
    seen[:, 3:] = quaternions.normalised(seen[:, 3:]) if oriented.any() else quaternions.IDENTITY
    return rows, seen

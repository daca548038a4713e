"""Where the hand and the task frames were when a demonstration began."""

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.model import layout, quaternions
from tphsmm_ros.model.demonstration import Demonstration

_MOVED_METRES = 0.015
_MOVED_CHORD = 0.09
"""The distance between the unit quaternions of two rotations 10 degrees apart."""

_SETTLED_SIGHTINGS = 5


def situation(demonstration: Demonstration) -> tuple[Array, Frames]:
    """The hand's state (16,) in the first row, and each frame's first sighting.

    Rates that were not recorded are zero. A frame without orientation gets the base's, and one
    that was never seen is left out.
    """
    start = np.zeros(layout.DIMENSIONS)
    start[layout.POSITION] = demonstration.position[0]
    start[layout.QUATERNION] = quaternions.IDENTITY
    if demonstration.orientation is not None:
        start[layout.QUATERNION] = quaternions.normalised(demonstration.orientation[0])
    if demonstration.gripper is not None:
        start[layout.GRIPPER] = demonstration.gripper[0]
    if demonstration.rates is not None:
        start[layout.RATES] = np.nan_to_num(demonstration.rates[0])
    frames = {}
    for name, poses in demonstration.frames.items():
        _, seen = sightings(poses)
        if len(seen):
            frames[name] = seen[0]
    return start, frames


def sightings(poses: Array) -> tuple[Array, Array]:
    """The rows (N,) of poses (T, 7) in which a frame was seen, and its poses (N, 7) there."""
    known = np.isfinite(poses)
    oriented = known.all(axis=1)
    rows = np.flatnonzero(oriented if oriented.any() else known[:, :3].all(axis=1))
    seen = poses[rows].astype(float)
    seen[:, 3:] = quaternions.normalised(seen[:, 3:]) if oriented.any() else quaternions.IDENTITY
    return rows, seen


def resting_pose(poses: Array) -> Pose:
    """A frame's pose before anything moved it: the trimmed mean of its sightings until then."""
    _, seen = sightings(poses)
    early = seen[: 2 * _SETTLED_SIGHTINGS - 1]
    anchor = early[np.argmin([_gaps(early, pose).sum() for pose in early])]
    jitter = np.median(_gaps(seen[1:], seen[:-1]), axis=0) if len(seen) > 1 else np.zeros(2)
    tolerances = np.maximum([_MOVED_METRES, _MOVED_CHORD], 3 * jitter)
    away = np.any(_gaps(seen, anchor) > tolerances, axis=1)
    gone = np.convolve(away, np.ones(_SETTLED_SIGHTINGS))[: len(away)] == _SETTLED_SIGHTINGS
    resting = seen[~away & (np.cumsum(gone) == 0)]
    if not len(resting):
        return anchor
    resting[:, 3:] *= quaternions.signs(resting[:, 3:] @ anchor[3:])[:, None]
    pose = anchor
    for _ in range(2):
        gaps = _gaps(resting, pose)
        close = gaps <= 2 * np.median(gaps, axis=0)
        turn = quaternions.normalised(resting[close[:, 1], 3:].mean(axis=0))
        pose = np.concatenate([resting[close[:, 0], :3].mean(axis=0), turn])
    return pose


def _gaps(poses: Array, others: Array) -> Array:
    """(N, 2) the distances in position and between quaternions of like sign."""
    turns, other_turns = poses[:, 3:], others[..., 3:]
    alike = quaternions.signs(np.sum(turns * other_turns, axis=1, keepdims=True)) * other_turns
    return np.column_stack(
        [
            np.linalg.norm(poses[:, :3] - others[..., :3], axis=1),
            np.linalg.norm(turns - alike, axis=1),
        ]
    )

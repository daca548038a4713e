"""Robust estimation of a task frame's pose before the hand moves it."""

import numpy as np
from scipy.spatial.distance import cdist

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.scales import NEAR_METRES
from tphsmm_ros.model.situation import observations

_MIN_OBSERVATIONS, _MAX_CANDIDATES = 9, 200


def resting_pose(demo: Demonstration, name: str) -> Pose:
    """The consensus of a frame's observations, up to the hand's arrival or the first gripper event.

    It ignores outliers and marker flips that make up less than half, at any rate of observation.
    """
    rows, seen = observations(demo.frames[name])
    distances = np.linalg.norm(seen[:, :3] - demo.position[rows], axis=1)
    # The hand may start right beside the frame, so use at least a fifth of the demonstration.
    end = max(rows[np.argmax(distances < distances.min() + NEAR_METRES)], len(demo.time) // 5)
    if demo.gripper is not None:
        change = np.abs(demo.gripper - demo.gripper[0])
        end = np.min(np.flatnonzero(change > change.max() / 2), initial=end)
    early = seen[: max(np.searchsorted(rows, end), _MIN_OBSERVATIONS)]
    quats = early[:, 3:] * quaternions.agreeing_signs(early[:, 3:])[:, None]
    return np.concatenate([_consensus(early[:, :3]), quaternions.normalised(_consensus(quats))])


def _consensus(points: Array) -> Array:
    """A robust mean (D,) of points (N, D): least median distance, then two trimmed means."""
    subset = points[:: len(points) // _MAX_CANDIDATES + 1]
    centre = subset[np.sort(cdist(subset, subset), axis=1)[:, len(subset) // 2].argmin()]
    for _ in range(2):
        distances = np.linalg.norm(points - centre, axis=1)
        centre = points[distances <= 2 * np.median(distances)].mean(axis=0)
    return centre

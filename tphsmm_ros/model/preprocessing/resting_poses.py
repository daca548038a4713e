"""Where a task frame lay before the hand moved it, from a camera that is sometimes wrong."""

import numpy as np
from scipy.spatial.distance import cdist

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.scales import NEAR_METRES
from tphsmm_ros.model.situation import observations

_LEAST_OBSERVATIONS, _MOST_VOTERS = 9, 200


def resting_pose(demonstration: Demonstration, name: str) -> Pose:
    """The pose that most observations agree on, until the hand arrives or the gripper first works.

    Outliers and a marker's flips are outvoted, however long each lasts and at any rate of observation.
    """
    rows, seen = observations(demonstration.frames[name])
    gaps = np.linalg.norm(seen[:, :3] - demonstration.position[rows], axis=1)
    # A hand may begin right beside a frame, and must still leave time for a vote.
    end = max(rows[np.argmax(gaps < gaps.min() + NEAR_METRES)], len(demonstration.time) // 5)
    if demonstration.gripper is not None:
        change = np.abs(demonstration.gripper - demonstration.gripper[0])
        end = np.min(np.flatnonzero(change > change.max() / 2), initial=end)
    early = seen[: max(np.searchsorted(rows, end), _LEAST_OBSERVATIONS)]
    turns = early[:, 3:] * quaternions.agreeing_signs(early[:, 3:])[:, None]
    return np.concatenate([_consensus(early[:, :3]), quaternions.normalised(_consensus(turns))])


def _consensus(points: Array) -> Array:
    """The mean (D,) of those points (N, D) that lie with the tightest half of them."""
    voters = points[:: len(points) // _MOST_VOTERS + 1]
    centre = voters[np.sort(cdist(voters, voters), axis=1)[:, len(voters) // 2].argmin()]
    for _ in range(2):
        gaps = np.linalg.norm(points - centre, axis=1)
        centre = points[gaps <= 2 * np.median(gaps)].mean(axis=0)
    return centre

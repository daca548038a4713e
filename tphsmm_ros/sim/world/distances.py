"""Approximate distances, by which scenarios check for clearance."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import local_positions
from tphsmm_ros.sim.world.bodies import Body


def distances(points: Array, body: Body, pose: Pose) -> Array:
    """Compute the distances (...,) from points to a body, m. A cylinder counts as its box.

    Args:
        points: (..., 3) in the base frame, m.
        body: only its solid shapes count.
        pose: (7,) of the body.
    """
    local = local_positions(pose, points)
    gaps = [np.full(points.shape[:-1], np.inf)]
    for shape in body.shapes:
        if shape.solid:
            inside = (local - shape.placement[:3, 3]) @ shape.placement[:3, :3]
            beyond = np.maximum(np.abs(inside) - np.array(shape.size) / 2, 0.0)
            gaps.append(np.linalg.norm(beyond, axis=-1))
    return np.array(np.min(gaps, axis=0))

"""Rough distances, for scenarios that must know what room there is."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import local_positions
from tphsmm_ros.sim.world.bodies import Body


def distances(points: Array, body: Body, pose: Pose) -> Array:
    """(...,) metres from points (..., 3) to a thing at `pose`. A cylinder counts as its box."""
    local = local_positions(pose, points)
    gaps = [np.full(points.shape[:-1], np.inf)]
    for shape in body.shapes:
        if shape.solid:
            inside = (local - shape.placement[:3, 3]) @ shape.placement[:3, :3]
            beyond = np.maximum(np.abs(inside) - np.array(shape.size) / 2, 0.0)
            gaps.append(np.linalg.norm(beyond, axis=-1))
    return np.array(np.min(gaps, axis=0))

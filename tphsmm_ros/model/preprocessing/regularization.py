"""How wide each frame's Gaussians are made, so that their product gives each frame its share."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.gaussians import diagonals, outer

LEAST_DEVIATIONS = np.array([0.001, 0.003, 0.3, 0.01, 0.02, 3.0])
"""Of each block: m, quaternion, gripper, and their rates per second."""

_LEAST_SHARE = 1e-5
_CONTACT_METRES, _MOST_NARROWING = 0.0007, 0.01


def block_means(squares: Array) -> Array:
    """(..., 6) the mean of (..., 16) over each run of coordinates that share a unit."""
    starts = np.cumsum((0, *layout.BLOCK_SIZES[:-1]))
    return np.add.reduceat(squares, starts, axis=-1) / layout.BLOCK_SIZES


def floors_for(variances: Array) -> Array:
    """(..., 16) to add to a scatter: half of some variances (..., 16), alike in every direction.

    A few demonstrations leave a scatter thin in most directions by chance, and a plan would believe
    exactly those.
    """
    blocks = block_means(variances) / 2 + LEAST_DEVIATIONS**2
    return np.repeat(blocks, layout.BLOCK_SIZES, axis=-1)


def widths(shares: Array) -> Array:
    """(..., 16) the factor on a frame's variances that gives it these shares (..., 16) of the say.

    Every frame sees the same gripper, so none is preferred there.
    """
    factors = 1 / np.clip(shares, _LEAST_SHARE, 1.0)
    factors[..., [layout.GRIPPER, layout.GRIPPER_RATE]] = 1.0
    return factors


def widened(scatters: Array, factors: Array) -> Array:
    """Scatters (..., 16, 16) with their variances multiplied by `widths`.

    Those between place and turn stay, or a frame that fixes one would leak into the other.
    """
    quantities = np.repeat([0, 1, 2] * 2, layout.BLOCK_SIZES)
    return scatters * (1 + outer(np.sqrt(factors - 1)) * (quantities[:, None] == quantities))


def stiffened(covariances: Array, at_contact: Array) -> Array:
    """Covariances (K, F, 16, 16) with each contact's narrowed, by one factor for all frames.

    The product's mean stays, but a plan can no longer trade the contact for a smoother approach.
    """
    best = diagonals(covariances)[..., layout.POSITION].mean(axis=2).min(axis=1)
    factors = np.where(at_contact, np.clip(_CONTACT_METRES**2 / best, _MOST_NARROWING, 1.0), 1.0)
    return covariances * factors[:, None, None, None]

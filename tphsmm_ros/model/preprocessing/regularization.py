"""Covariance regularization, and the control weights of the LQT cost.

A block is a run of coordinates with one unit: position, quaternion, gripper, or one of their rates.
"""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.gaussians import diagonals, outer

MIN_DEVIATIONS = np.array([0.001, 0.003, 0.3, 0.01, 0.02, 3.0])
"""The least standard deviation of each block: m, quaternion, gripper, then each per second."""

_MIN_WEIGHT = 1e-5
_KEYPOSE_METRES, _MIN_FACTOR = 0.0007, 0.01
_STROKE_FACTOR = 0.05


def block_means(squares: Array) -> Array:
    """(..., 6) the mean of (..., 16) over each block."""
    starts = np.cumsum((0, *layout.BLOCK_SIZES[:-1]))
    return np.add.reduceat(squares, starts, axis=-1) / layout.BLOCK_SIZES


def variance_floors(variances: Array) -> Array:
    """(..., 16) to add to a scatter's diagonal: half of each block's mean variance, plus a minimum.

    The scatter of a few demonstrations is nearly singular in most directions by chance, and the
    product of Gaussians would trust exactly those directions.
    """
    blocks = block_means(variances) / 2 + MIN_DEVIATIONS**2
    return np.repeat(blocks, layout.BLOCK_SIZES, axis=-1)


def inflation(weights: Array) -> Array:
    """(..., 16) the factor 1/w on the variances of a frame with weights w (..., 16).

    All frames observe the same gripper, so its factor is 1.
    """
    factors = 1 / np.clip(weights, _MIN_WEIGHT, 1.0)
    factors[..., [layout.GRIPPER, layout.GRIPPER_RATE]] = 1.0
    return factors


def inflate(scatters: Array, factors: Array) -> Array:
    """Scatters (..., 16, 16) with their variances multiplied by the factors from `inflation`.

    Position, orientation and gripper are made independent. Otherwise frames that disagree about the
    orientation would shift the position of their product, through correlations that are chance.
    """
    quantities = np.repeat([0, 1, 2] * 2, layout.BLOCK_SIZES)
    return scatters * outer(np.sqrt(factors)) * (quantities[:, None] == quantities)


def narrow_keyposes(covariances: Array, at_keypose: Array) -> Array:
    """Scale each keypose's covariances (K, F, 16, 16) down, by one factor for all frames.

    The product's mean is unchanged, but LQT can no longer trade the keypose for smoothness.
    """
    best = diagonals(covariances)[..., layout.POSITION].mean(axis=2).min(axis=1)
    factors = np.where(at_keypose, np.clip(_KEYPOSE_METRES**2 / best, _MIN_FACTOR, 1.0), 1.0)
    return covariances * factors[:, None, None, None]


def narrow_strokes(covariances: Array, in_stroke: Array) -> Array:
    """Scale down the covariances (K, F, 16, 16) of the states (K,) whose shape must be kept.

    LQT damps a stroke by about R ω⁴ / (Q + R ω⁴), which is much where demonstrations scatter.
    """
    return covariances * np.where(in_stroke, _STROKE_FACTOR, 1.0)[:, None, None, None]


def control_weights(states: Array, dt: float) -> Array:
    """(8,) the diagonal of R in Eq. 5: 1 / the mean squared acceleration in states (M, T, 16).

    An acceleration is then weighed like any other deviation, by its demonstrated variance.
    """
    squares = np.mean(np.gradient(states[..., layout.RATES], dt, axis=1) ** 2, axis=(0, 1))
    squares = block_means(np.tile(squares, 2))[:3] + (MIN_DEVIATIONS[3:] / (10 * dt)) ** 2
    return np.repeat(1 / squares, layout.BLOCK_SIZES[:3])

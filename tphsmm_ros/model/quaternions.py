"""Quaternions x, y, z, w as signed vectors, which SciPy's rotations do not promise to keep."""

import numpy as np

from tphsmm_ros.arrays import Array

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])

_SOURCE = np.array([[3, 2, 1, 0], [2, 3, 0, 1], [1, 0, 3, 2], [0, 1, 2, 3]])
_SIGN = np.array([[1.0, -1, 1, 1], [1, 1, -1, 1], [-1, 1, 1, 1], [-1, -1, -1, 1]])
_CONJUGATE = np.array([-1.0, -1, -1, 1])


def left_matrix(quaternion: Array) -> Array:
    """E(q), shape (..., 4, 4), such that E(q) p = q ⊗ p."""
    return quaternion[..., _SOURCE] * _SIGN


def multiply(left: Array, right: Array) -> Array:
    """left ⊗ right, broadcast over leading axes."""
    return (left_matrix(left) @ right[..., None])[..., 0]


def conjugate(quaternion: Array) -> Array:
    """The inverse of a unit quaternion."""
    return quaternion * _CONJUGATE


def normalised(quaternions: Array) -> Array:
    """The same directions at unit length."""
    return quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)


def signs(values: Array) -> Array:
    """-1 where negative, else 1: never 0."""
    return np.where(values < 0, -1.0, 1.0)


def continuous(quaternions: Array) -> Array:
    """The same (T, 4) rotations, signed so that no row jumps away from the one before."""
    flips = signs(np.sum(quaternions[1:] * quaternions[:-1], axis=1))
    return quaternions * np.cumprod(np.append(1.0, flips))[:, None]


def agreeing_signs(rows: Array) -> Array:
    """Signs (M,) that turn each of the (M, n) rows towards their principal direction.

    The signed rows are the same whichever rows came negated.
    """
    direction = np.linalg.svd(rows, full_matrices=False)[2][0]
    return signs(rows @ direction * direction[np.argmax(np.abs(direction))])

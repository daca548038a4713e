"""Quaternions (x, y, z, w) as signed vectors.

q and −q are the same rotation, but the model averages quaternions as vectors, so their sign
matters. SciPy's `Rotation` does not promise to keep it.
"""

from collections.abc import Sequence

import numpy as np

from tphsmm_ros.arrays import Array


def product(left: Sequence[float], right: Sequence[float]) -> tuple[float, ...]:
    """The Hamilton product left ⊗ right of two quaternions, on plain floats."""
    (a, b, c, d), (i, j, k, w) = left, right
    return (
        d * i + a * w + b * k - c * j,
        d * j - a * k + b * w + c * i,
        d * k + a * j - b * i + c * w,
        d * w - a * i - b * j - c * k,
    )


NORM_TOLERANCE = 0.05
"""How far from 1 the norm of an input quaternion may be: enough for one typed with one decimal."""

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])

_CONJUGATE = np.array([-1.0, -1, -1, 1])
# The product is bilinear, so each entry of its matrix is one component of q, with a sign.
_BASIS = np.eye(4).tolist()
_TERMS = np.array([[product(a, b) for a in _BASIS] for b in _BASIS]).transpose(2, 0, 1)
_SOURCE, _SIGN = np.abs(_TERMS).argmax(axis=-1), _TERMS.sum(axis=-1)


def left_matrix(quaternion: Array) -> Array:
    """The matrices E(q), shape (..., 4, 4), such that E(q) p = q ⊗ p, for q of shape (..., 4)."""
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
    """Signs (M,) that give each of the (M, n) rows a positive part along their principal axis.

    The signed rows are the same whichever rows came negated.
    """
    direction = np.linalg.svd(rows, full_matrices=False)[2][0]
    return signs(rows @ direction * direction[np.argmax(np.abs(direction))])

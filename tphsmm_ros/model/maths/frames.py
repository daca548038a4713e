"""Task frames as affine maps of the 16-D state: ξ = A ξ_local + b."""

from functools import cache

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry.quaternions import IDENTITY, conjugate, left_matrix
from tphsmm_ros.model import layout

BASE_LABEL = "(base)"
BASE_POSE = np.concatenate([np.zeros(3), IDENTITY])

# R(q) is quadratic in q: column c is the vector part of q ⊗ e_c ⊗ q*.
_UNITS = left_matrix(np.eye(4))
_ROTATION_TERMS = np.einsum("aij,cjk,bk->abic", _UNITS, _UNITS, conjugate(np.eye(4)))[
    ..., :3, :3
].reshape(16, 9)


def rotations(quaternions: Array) -> Array:
    """R, shape (..., 3, 3), of unit quaternions (..., 4), at a fraction of SciPy's overhead."""
    batch = quaternions.shape[:-1]
    products = quaternions[..., :, None] * quaternions[..., None, :]
    return (products.reshape(*batch, 16) @ _ROTATION_TERMS).reshape(*batch, 3, 3)


def frame_matrices(quaternions: Array, turn_hand: bool = True) -> Array:
    """A = blockdiag(R, E, 1, R, E, 1), shape (..., 16, 16), which is orthogonal.

    Without `turn_hand`, E = I: a hand recorded without orientation has none to turn.
    """
    batch = quaternions.shape[:-1]
    products = (quaternions[..., :, None] * quaternions[..., None, :]).reshape(*batch, 16)
    terms = np.concatenate([products, quaternions, np.ones((*batch, 1))], axis=-1)
    return (terms @ _matrix_terms(turn_hand)).reshape(*batch, layout.DIMENSIONS, layout.DIMENSIONS)


@cache
def _matrix_terms(turn_hand: bool) -> Array:
    """(21, 256) what each product of q's components, each component, and 1 add to A."""
    half = np.zeros((21, 8, 8))
    half[:16, layout.POSITION, layout.POSITION] = _ROTATION_TERMS.reshape(16, 3, 3)
    half[16:20, layout.QUATERNION, layout.QUATERNION] = _UNITS * turn_hand
    half[20, layout.QUATERNION, layout.QUATERNION] = np.eye(4) * (not turn_hand)
    half[20, layout.GRIPPER, layout.GRIPPER] = 1.0
    return np.kron(np.eye(2), half).reshape(21, -1)


def seen_from(poses: Array, states: Array, turn_hand: bool = True) -> Array:
    """Aᵀ(ξ − b): states (..., T, 16) in each of the frames (..., F, 7), as (..., T, F, 16)."""
    shifted = np.repeat(states[..., None, :, :], poses.shape[-2], axis=-3)
    shifted[..., layout.POSITION] -= poses[..., None, :3]
    return np.swapaxes(shifted @ frame_matrices(poses[..., 3:], turn_hand), -2, -3)


def positions_seen_from(poses: Array, positions: Array) -> Array:
    """Rᵀ(x − p): positions (T, 3) in each of the frames (F, 7), as (T, F, 3)."""
    return np.swapaxes((positions - poses[:, None, :3]) @ rotations(poses[:, 3:]), 0, 1)


def without_orientation(poses: Array, ignored: Array) -> Array:
    """Poses (..., F, 7) in which the frames marked in `ignored` (F,) have the base's axes."""
    poses = poses.copy()
    poses[..., ignored, 3:] = IDENTITY
    return poses

"""Task frames as affine maps of the 16-D state: ξ = A ξ_local + b (Section 3.1)."""

from functools import cache

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry.quaternions import IDENTITY, conjugate, left_matrix
from tphsmm_ros.model import layout

BASE_LABEL = "(base)"
BASE_POSE = np.concatenate([np.zeros(3), IDENTITY])

# R(q) is quadratic in q: column c is the vector part of q ⊗ e_c ⊗ q*.
_UNITS = left_matrix(np.eye(4))
_SANDWICH = np.einsum("aij,cjk,bk->abic", _UNITS, _UNITS, conjugate(np.eye(4)))
_ROTATION_TERMS = _SANDWICH[..., :3, :3].reshape(16, 9)


def rotations(quaternions: Array) -> Array:
    """R, shape (..., 3, 3), of unit quaternions (..., 4), at a fraction of SciPy's overhead."""
    batch = quaternions.shape[:-1]
    products = quaternions[..., :, None] * quaternions[..., None, :]
    return (products.reshape(*batch, 16) @ _ROTATION_TERMS).reshape(*batch, 3, 3)


def frame_matrices(quaternions: Array, rotate_hand: bool = True) -> Array:
    """A = blockdiag(R, E, 1, R, E, 1), shape (..., 16, 16), for unit quaternions (..., 4).

    R is the rotation matrix and E the matrix of left multiplication by the quaternion, so A is
    orthogonal. This is Eq. 13, reordered and sized to fit the state. Without `rotate_hand`, E = I.
    """
    batch = quaternions.shape[:-1]
    products = (quaternions[..., :, None] * quaternions[..., None, :]).reshape(*batch, 16)
    terms = np.concatenate([products, quaternions, np.ones((*batch, 1))], axis=-1)
    return (terms @ _matrix_terms(rotate_hand)).reshape(*batch, -1, layout.DIMENSIONS)


@cache
def _matrix_terms(rotate_hand: bool) -> Array:
    """(21, 256) what each product of q's components, each component, and 1 add to A."""
    half = np.zeros((21, 8, 8))
    half[:16, layout.POSITION, layout.POSITION] = _ROTATION_TERMS.reshape(16, 3, 3)
    half[16:20, layout.QUATERNION, layout.QUATERNION] = _UNITS * rotate_hand
    half[20, layout.QUATERNION, layout.QUATERNION] = np.eye(4) * (not rotate_hand)
    half[20, layout.GRIPPER, layout.GRIPPER] = 1.0
    return np.kron(np.eye(2), half).reshape(21, -1)


def seen_from(poses: Array, states: Array, rotate_hand: bool = True) -> Array:
    """Aᵀ(ξ − b): the states as observed from each frame, shape (..., T, F, 16).

    Args:
        poses: (..., F, 7) the frames, in the base frame.
        states: (..., T, 16) in the base frame.
        rotate_hand: False to leave the quaternions alone, where no orientation was recorded.
    """
    shifted = np.repeat(states[..., None, :, :], poses.shape[-2], axis=-3)
    shifted[..., layout.POSITION] -= poses[..., None, :3]
    return np.swapaxes(shifted @ frame_matrices(poses[..., 3:], rotate_hand), -2, -3)


def positions_seen_from(poses: Array, positions: Array) -> Array:
    """Rᵀ(x − p): positions (T, 3) in each of the frames (F, 7), as (T, F, 3)."""
    return np.swapaxes((positions - poses[:, None, :3]) @ rotations(poses[:, 3:]), 0, 1)


def about_z(angle: float) -> Array:
    """The quaternion (4,) of a rotation about the z axis, in radians."""
    return np.array([0.0, 0.0, np.sin(angle / 2), np.cos(angle / 2)])


def without_orientation(poses: Array, ignored: Array) -> Array:
    """Poses (..., F, 7) in which the frames marked in `ignored` (F,) have the base's axes."""
    poses = poses.copy()
    poses[..., ignored, 3:] = IDENTITY
    return poses

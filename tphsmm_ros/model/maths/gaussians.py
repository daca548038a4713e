"""Gaussians in several frames: their densities and their product."""

import numpy as np

from tphsmm_ros.arrays import Array


def transposed(matrices: Array) -> Array:
    """Each matrix of a stack, transposed."""
    return np.swapaxes(matrices, -1, -2)


def symmetric(matrices: Array) -> Array:
    """Each matrix of a stack, with the asymmetry of rounding removed."""
    return (matrices + transposed(matrices)) / 2


def diagonals(matrices: Array) -> Array:
    """The diagonals (..., D) of matrices (..., D, D)."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrices(entries: Array) -> Array:
    """Matrices (..., D, D) with the given diagonals (..., D)."""
    return entries[..., None] * np.eye(entries.shape[-1])


def outer(vectors: Array) -> Array:
    """v vᵀ for each vector of a stack."""
    return vectors[..., :, None] * vectors[..., None, :]


def log_densities(points: Array, means: Array, covariances: Array) -> Array:
    """Σ_j log N(x_tj | μ_kj, Σ_kj), shape (T, K): the log emissions of Eq. 7.

    Args:
        points: (T, F, D) the samples x in each frame.
        means: (K, F, D).
        covariances: (K, F, D, D).
    """
    roots = np.linalg.cholesky(covariances)
    whiteners = transposed(np.linalg.inv(roots))
    by_frame = np.swapaxes(points, 0, 1)
    distances = [
        np.sum(((by_frame - mean[:, None]) @ whitener) ** 2, axis=(0, 2))
        for mean, whitener in zip(means, whiteners, strict=True)
    ]
    log_normalizers = np.log(diagonals(roots) * np.sqrt(2 * np.pi)).sum(axis=(1, 2))
    return -0.5 * np.transpose(distances) - log_normalizers


def product(
    means: Array, precisions: Array, matrices: Array, offsets: Array
) -> tuple[Array, Array, Array]:
    """Multiply, for each state, the frames' Gaussians N(A μ + b, A Σ Aᵀ) (Eqs. 8 and 9).

    Args:
        means: (K, F, D) in each frame.
        precisions: (K, F, D, D), the inverses of Σ.
        matrices: (F, D, D) the orthogonal A.
        offsets: (F, D) the b.

    Returns:
        The means (K, D), the precisions (K, D, D), and the frames' disagreement (K,): the sum of
        the squared Mahalanobis distances from the product's mean to each frame's.
    """
    states, _, size = means.shape
    inverses = matrices.swapaxes(1, 2).copy()
    halves = precisions @ inverses
    # With the frames side by side, one product per state also sums over them.
    precision = inverses.reshape(-1, size).T @ halves.reshape(states, -1, size)
    in_base = means.swapaxes(0, 1) @ inverses + offsets[:, None]
    information = (halves.swapaxes(0, 1) @ in_base[..., None])[..., 0] @ inverses
    mean = np.linalg.solve(precision, information.sum(axis=0)[..., None])[..., 0]
    return mean, precision, ((in_base - mean) * information).sum(axis=(0, 2))

"""Gaussians seen from several frames: densities, moments and their product."""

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
    """Σ_j log N(x_tj | μ_kj, Σ_kj), shape (T, K).

    Args:
        points: (T, F, D). means: (K, F, D). covariances: (K, F, D, D).
    """
    roots = np.linalg.cholesky(covariances)
    whiteners = transposed(np.linalg.inv(roots))
    by_frame = np.swapaxes(points, 0, 1)
    distances = [
        np.sum(((by_frame - mean[:, None]) @ whitener) ** 2, axis=(0, 2))
        for mean, whitener in zip(means, whiteners, strict=True)
    ]
    volumes = np.log(diagonals(roots) * np.sqrt(2 * np.pi)).sum(axis=(1, 2))
    return -0.5 * np.transpose(distances) - volumes


def product(
    means: Array, precisions: Array, matrices: Array, offsets: Array
) -> tuple[Array, Array, Array]:
    """Multiply, for each state, the frames' Gaussians N(A μ + b, A Σ Aᵀ).

    Args:
        means: (K, F, D) in each frame. precisions: (K, F, D, D), the inverses of Σ.
        matrices: (F, D, D) the orthogonal A. offsets: (F, D) the b.

    Returns:
        The means (K, D), the precisions (K, D, D), and the frames' disagreement (K,): the sum of
        the squared Mahalanobis distances from the product's mean to each frame's.
    """
    states, _, size = means.shape
    turned = matrices.swapaxes(1, 2).copy()
    halves = precisions @ turned
    # With the frames side by side, one product per state also sums over them.
    precision = turned.reshape(-1, size).T @ halves.reshape(states, -1, size)
    placed = means.swapaxes(0, 1) @ turned + offsets[:, None]
    pulls = (halves.swapaxes(0, 1) @ placed[..., None])[..., 0] @ turned
    mean = np.linalg.solve(precision, pulls.sum(axis=0)[..., None])[..., 0]
    return mean, precision, ((placed - mean) * pulls).sum(axis=(0, 2))

"""Covariance structures (Section 4). Each is the M step for one family of covariance matrices."""

from abc import ABC, abstractmethod

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, diagonals, symmetric, transposed


class CovarianceStructure(ABC):
    """A family of covariances. An instance serves one run of EM, and may warm-start each M step.

    Args:
        rank: the dimension of each state's subspace, for the families that have one.
    """

    has_rank = False

    def __init__(self, rank: int = 0) -> None:
        self.rank = rank

    @abstractmethod
    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        """Covariances Σ (K, F, D, D) that reduce Σ_k N_k (log|Σ_k| + tr Σ_k⁻¹ S_k).

        Args:
            scatters: S, (K, F, D, D), with the floors already on the diagonal.
            weights: N, (K,) samples in each state.
            floors: (K, F, D) variance floors, which also give each coordinate its scale.
        """


class Full(CovarianceStructure):
    """Σ = S."""

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        return scatters


class Diagonal(CovarianceStructure):
    """Σ = diag S."""

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        return diagonal_matrices(diagonals(scatters))


def principal_components(scatters: Array, floors: Array, ranks: Array | int) -> tuple[Array, Array]:
    """Probabilistic PCA: the most likely Σ = ΛΛᵀ + σ² diag(floors) (Tipping and Bishop, 1999).

    Args:
        scatters: (K, F, D, D) the sample covariances.
        floors: (K, F, D) variances that give each coordinate its scale.
        ranks: the rank of Λ, as one number or (K, F).

    Returns:
        Λ (K, F, D, D), zero beyond each rank, and the diagonal noise (K, F, D).
    """
    units = np.sqrt(floors)[..., None]
    values, vectors = np.linalg.eigh(scatters / units / transposed(units))
    values, vectors = np.maximum(values[..., ::-1], 1.0), vectors[..., ::-1]
    kept = np.broadcast_to(np.arange(values.shape[-1]) < np.asarray(ranks)[..., None], values.shape)
    noise = np.sum(values * ~kept, axis=-1, keepdims=True) / np.sum(~kept, axis=-1, keepdims=True)
    lengths = np.sqrt(np.maximum(values - noise, 0.0)) * kept
    return units * vectors * lengths[..., None, :], noise * floors


def factored(loadings: Array, noise: Array) -> Array:
    """ΛΛᵀ + diag(noise)."""
    return symmetric(loadings @ transposed(loadings)) + diagonal_matrices(noise)


class PrincipalComponents(CovarianceStructure):
    """Mixture of probabilistic PCA: Eq. 10 with Ψ = σ² diag(floors), in closed form."""

    has_rank = True

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        return factored(*principal_components(scatters, floors, self.rank))


class FactorAnalysers(CovarianceStructure):
    """Mixture of factor analysers (Eq. 10): Σ = ΛΛᵀ + Ψ with Ψ diagonal, started from PPCA.

    With β = ΛᵀΣ⁻¹, a sweep is Λ' = Sβᵀ(I − βΛ + βSβᵀ)⁻¹ and Ψ' = diag(S − Λ'βS).
    """

    has_rank = True
    _SWEEPS = 5
    _factors: tuple[Array, Array] | None = None

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        if self._factors is None:
            loadings, noise = principal_components(scatters, floors, self.rank)
            self._factors = loadings[..., : self.rank], noise
        loadings, noise = self._factors
        for _ in range(self._SWEEPS):
            beta = transposed(np.linalg.solve(factored(loadings, noise), loadings))
            projected = beta @ scatters
            moments = np.eye(self.rank) - beta @ loadings + projected @ transposed(beta)
            loadings = transposed(np.linalg.solve(moments, projected))
            noise = np.maximum(diagonals(scatters - loadings @ projected), floors)
        self._factors = loadings, noise
        return factored(loadings, noise)


class SemiTied(CovarianceStructure):
    """Semi-tied covariances (Eq. 12): Σ_k = H diag(σ²_k) Hᵀ, with one H per frame.

    The rows of H⁻¹ are updated in turn (Gales, 1999).
    """

    _SWEEPS = 3
    _rows: Array | None = None

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        _, frames, dimensions, _ = scatters.shape
        rows = np.tile(np.eye(dimensions), (frames, 1, 1)) if self._rows is None else self._rows
        for _ in range(self._SWEEPS):
            variances = np.sum(rows @ scatters * rows, axis=-1)
            shares = weights[:, None, None] / weights.sum() / variances
            pooled = np.einsum("kfj,kfab->jfab", shares, scatters)
            for row in range(dimensions):
                cofactors = np.linalg.inv(rows)[:, :, row]
                direction = np.linalg.solve(pooled[row], cofactors[..., None])[..., 0]
                rows[:, row] = direction / np.sqrt(np.sum(direction * cofactors, axis=1))[:, None]
        self._rows = rows
        basis = np.linalg.inv(rows)
        variances = np.sum(rows @ scatters * rows, axis=-1)
        return symmetric(basis * variances[..., None, :] @ transposed(basis))


STRUCTURES: dict[str, type[CovarianceStructure]] = {
    "full": Full,
    "diagonal": Diagonal,
    "mfa": FactorAnalysers,
    "mppca": PrincipalComponents,
    "semi-tied": SemiTied,
}
ONLINE = "sva"
COVARIANCES = (*STRUCTURES, ONLINE)


def parameter_count(covariance: str, ranks: Array, dimensions: int) -> int:
    """The size of a model as the paper counts it: K² + 3K for the HSMM, plus the Gaussians.

    Args:
        covariance: one of `COVARIANCES`.
        ranks: (K, F) the subspace dimensions.
        dimensions: D.
    """
    (states, frames), size, loadings = ranks.shape, dimensions, dimensions * int(ranks.sum())
    gaussians = {
        "full": states * frames * (size + size * (size + 1) // 2),
        "diagonal": states * frames * 2 * size,
        "mfa": states * frames * 2 * size + loadings,
        "mppca": states * frames * (size + 1) + loadings,
        "semi-tied": frames * (size**2 + 2 * states * size),
        ONLINE: states * frames * size + loadings,
    }
    return states**2 + 3 * states + gaussians[covariance]

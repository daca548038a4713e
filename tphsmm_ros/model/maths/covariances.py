"""Covariance structures: each is the M step of the one EM, for its own family of matrices."""

from abc import ABC, abstractmethod

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, diagonals, symmetric, transposed


class Structure(ABC):
    """A family of covariances. An instance serves one fit, and may carry its last answer over.

    Args:
        rank: the dimension of each state's subspace, for the families that have one.
    """

    has_rank = False

    def __init__(self, rank: int = 0) -> None:
        self.rank = rank

    @abstractmethod
    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        """Covariances Σ (K, F, D, D) that lower Σ_k N_k (log|Σ| + tr Σ⁻¹S) from the last call's.

        Args:
            scatters: S, (K, F, D, D), with the floors already on the diagonal.
            weights: N, (K,) samples in each state.
            floors: (K, F, D) variances, which also give each coordinate its unit.
        """

    @staticmethod
    @abstractmethod
    def parameter_count(ranks: Array, dimensions: int) -> int:
        """The numbers in all means and covariances, given ranks (K, F), as the paper counts."""


class Full(Structure):
    """Σ = S."""

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        return scatters

    @staticmethod
    def parameter_count(ranks: Array, dimensions: int) -> int:
        return ranks.size * (dimensions + dimensions * (dimensions + 1) // 2)


class Diagonal(Structure):
    """Σ = diag S."""

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        return diagonal_matrices(diagonals(scatters))

    @staticmethod
    def parameter_count(ranks: Array, dimensions: int) -> int:
        return ranks.size * 2 * dimensions


def principal_components(scatters: Array, floors: Array, ranks: Array | int) -> tuple[Array, Array]:
    """The most likely Σ = ΛΛᵀ + σ² diag(floors) with Λ of the given ranks, a number or (K, F).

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


class PrincipalComponents(Structure):
    """MPPCA: Σ = ΛΛᵀ + σ²I in the floors' units, in closed form (Tipping and Bishop)."""

    has_rank = True

    def fit(self, scatters: Array, weights: Array, floors: Array) -> Array:
        return factored(*principal_components(scatters, floors, self.rank))

    @staticmethod
    def parameter_count(ranks: Array, dimensions: int) -> int:
        return ranks.size * (dimensions + 1) + dimensions * int(ranks.sum())


class FactorAnalysers(Structure):
    """MFA: Σ = ΛΛᵀ + Ψ with Ψ diagonal, started from the principal components.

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

    @staticmethod
    def parameter_count(ranks: Array, dimensions: int) -> int:
        return dimensions * (2 * ranks.size + int(ranks.sum()))


class SemiTied(Structure):
    """Σ_k = H diag(σ²_k) Hᵀ with one H per frame, by Gales's update of the rows of B = H⁻¹."""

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

    @staticmethod
    def parameter_count(ranks: Array, dimensions: int) -> int:
        return ranks.shape[1] * dimensions**2 + 2 * ranks.size * dimensions


STRUCTURES: dict[str, type[Structure]] = {
    "full": Full,
    "diagonal": Diagonal,
    "mfa": FactorAnalysers,
    "mppca": PrincipalComponents,
    "semi-tied": SemiTied,
}
ONLINE = "sva"
COVARIANCES = (*STRUCTURES, ONLINE)


def parameter_count(covariance: str, ranks: Array, dimensions: int) -> int:
    """The paper's count for a whole model: K² + 3K for the chain, plus the Gaussians'."""
    chain = len(ranks) ** 2 + 3 * len(ranks)
    if covariance == ONLINE:
        return chain + dimensions * (ranks.size + int(ranks.sum()))
    return chain + STRUCTURES[covariance].parameter_count(ranks, dimensions)

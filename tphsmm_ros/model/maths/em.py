"""Expectation-maximisation for a task-parameterized HMM of any dimension and number of frames.

The objective is the log-likelihood with each emission lowered by ½ tr(Σ⁻¹ diag floor), which is
the mean log density of a sample blurred by the floor. Its exact M step is the scatter plus the
floor, so flooring never makes the objective fall.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths import hmm
from tphsmm_ros.model.maths.covariances import Structure
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, diagonals, outer

Progress = Callable[[int, float], None]

# Large enough to rule a state out, small enough that sums of it keep their precision.
_FORBIDDEN = -1e6
_LEAST_WEIGHT = 1e-12


class Model(NamedTuple):
    """priors (K,), transitions (K, K), means (K, F, D) and covariances (K, F, D, D)."""

    priors: Array
    transitions: Array
    means: Array
    covariances: Array


class Problem:
    """What stays fixed during EM.

    A log density is linear in the products of a sample's coordinates, and so are the moments.
    With those made once, the E step's table and the M step's sums are one matrix product each.

    Args:
        samples: (M, T, F, D) each sequence, seen from each frame.
        floors: variances added to each scatter, broadcastable to (K, F, D).
        allowed: (M, T, K) which states may explain which sample. By default, all.
    """

    def __init__(self, samples: Array, floors: Array | float, allowed: Array | None = None) -> None:
        self.samples, self.floors = samples, floors
        self._barred = 0.0 if allowed is None else np.where(allowed, 0.0, _FORBIDDEN)
        points = samples.reshape(-1, *samples.shape[2:])
        self._centre = np.median(points, axis=0)
        padded = np.concatenate([points - self._centre, np.ones((*points.shape[:2], 1))], axis=2)
        self._rows, self._columns = np.triu_indices(padded.shape[2])
        # Filled in place: fresh memory of this size costs more than the arithmetic.
        products = np.empty((*padded.shape[:2], len(self._rows)))
        for row, first in enumerate(np.flatnonzero(self._rows == self._columns)):
            block = products[..., first : first + padded.shape[2] - row]
            np.multiply(padded[..., row, None], padded[..., row:], out=block)
        self._products = products.reshape(len(points), -1)

    def log_emissions(self, model: Model) -> Array:
        """The objective's log emissions, shape (M, T, K)."""
        states, frames, size = model.means.shape
        precisions = np.linalg.inv(model.covariances)
        means = model.means - self._centre
        pulls = (precisions @ means[..., None])[..., 0]
        spreads = 2 * np.log(diagonals(np.linalg.cholesky(model.covariances))) + np.log(2 * np.pi)
        form = np.empty((states, frames, size + 1, size + 1))
        form[..., :size, :size] = precisions
        form[..., :size, size] = -pulls
        form[..., size, size] = np.sum(
            means * pulls + spreads + diagonals(precisions) * self.floors, axis=2
        )
        weights = form[..., self._rows, self._columns]
        weights *= np.where(self._rows == self._columns, -0.5, -1.0)
        table = self._products @ weights.reshape(states, -1).T
        return table.reshape(*self.samples.shape[:2], states) + self._barred

    def gaussians(self, memberships: Array, structure: Structure) -> tuple[Array, Array]:
        """The means and covariances that best explain samples weighted by (M, T, K)."""
        states, (frames, size) = memberships.shape[2], self._centre.shape
        sums = memberships.reshape(-1, states).T @ self._products
        moments = np.empty((states, frames, size + 1, size + 1))
        moments[..., self._rows, self._columns] = moments[..., self._columns, self._rows] = (
            sums.reshape(states, frames, -1)
        )
        weights = np.maximum(moments[:, 0, size, size], _LEAST_WEIGHT)
        moments /= weights[:, None, None, None]
        means = moments[..., :size, size]
        floors = np.broadcast_to(self.floors, means.shape)
        scatters = moments[..., :size, :size] - outer(means) + diagonal_matrices(floors)
        return means + self._centre, structure.fit(scatters, weights, floors)


def row_shares(counts: Array) -> Array:
    """Transition probabilities from counts (K, K). A state that was never left stays."""
    counts = counts + np.diag(counts.sum(axis=1) < _LEAST_WEIGHT)
    return counts / counts.sum(axis=1, keepdims=True)


def from_paths(problem: Problem, paths: Array, structure: Structure) -> Model:
    """The model that best explains the samples if their states are `paths` (M, T)."""
    memberships = np.eye(paths.max() + 1)[paths]
    moves = np.einsum("mti,mtj->ij", memberships[:, :-1], memberships[:, 1:], optimize=True)
    return _maximise(problem, memberships, moves, structure)


def _maximise(problem: Problem, memberships: Array, moves: Array, structure: Structure) -> Model:
    means, covariances = problem.gaussians(memberships, structure)
    return Model(memberships[:, 0].mean(axis=0), row_shares(moves), means, covariances)


def iterate(problem: Problem, model: Model, structure: Structure) -> tuple[Model, hmm.Posterior]:
    """One E and one M step: the better model, and the posterior under the given one."""
    posterior = hmm.smooth(model.priors, model.transitions, problem.log_emissions(model))
    return _maximise(problem, posterior.states, posterior.moves, structure), posterior


def fit(
    problem: Problem,
    model: Model,
    structure: Structure,
    *,
    tolerance: float,
    iterations: int,
    progress: Progress | None = None,
) -> tuple[Model, float]:
    """Iterate until the objective per sample gains less than `tolerance`; return both."""
    objective = -np.inf
    for iteration in range(1, iterations + 1):
        model, posterior = iterate(problem, model, structure)
        previous = objective
        objective = float(posterior.log_likelihoods.mean()) / problem.samples.shape[1]
        if progress is not None:
            progress(iteration, objective)
        if objective - previous < tolerance:
            break
    return model, objective


def segment(problem: Problem, model: Model) -> Array:
    """The most likely state of each sample, shape (M, T)."""
    return hmm.most_likely_paths(model.priors, model.transitions, problem.log_emissions(model))

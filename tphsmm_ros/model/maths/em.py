"""Expectation-maximisation for a task-parameterized HMM of any dimension and number of frames.

The objective is the log-likelihood with each emission lowered by ½ tr(Σ⁻¹ diag floor), which is
the mean log density of a sample blurred by the floor. Its exact M step is the scatter plus the
floor, so flooring never makes the objective fall.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths import hmm
from tphsmm_ros.model.maths.covariances import Structure
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, diagonals, outer, transposed

Progress = Callable[[int, float], None]

# A squared distance that rules a state out, and is small enough that sums keep their precision.
_FORBIDDEN = 2e6
_LEAST_WEIGHT = 1e-12


class Model(NamedTuple):
    """priors (K,), transitions (K, K), means (K, F, D) and covariances (K, F, D, D)."""

    priors: Array
    transitions: Array
    means: Array
    covariances: Array


class Problem:
    """What stays fixed during EM.

    With a 1 appended to each sample, a state's whitening and its moments are one matrix product
    each, over just the samples that the state may explain.

    Args:
        samples: (M, T, F, D) each sequence, seen from each frame.
        floors: variances added to each scatter, broadcastable to (K, F, D).
        allowed: (M, T, K) which states may explain which sample. By default, all.
    """

    def __init__(self, samples: Array, floors: Array | float, allowed: Array | None = None) -> None:
        self.samples, self.floors = samples, floors
        points = samples.reshape(-1, *samples.shape[2:])
        self._centre = points.mean(axis=0)
        self._points = np.ones((points.shape[1], points.shape[2] + 1, len(points)))
        self._points[:, :-1] = (points - self._centre).transpose(1, 2, 0)
        self._allowed = None if allowed is None else allowed.reshape(len(points), -1).T.copy()

    def log_emissions(self, model: Model) -> Array:
        """The objective's log emissions, shape (M, T, K)."""
        roots = np.linalg.cholesky(model.covariances)
        inverses = np.array([[dtrtri(root, lower=True)[0] for root in row] for row in roots])
        blurs = np.einsum("kfij,kfij->kfj", inverses, inverses) * self.floors
        peaks = -0.5 * np.sum(np.log(2 * np.pi * diagonals(roots) ** 2) + blurs, axis=(1, 2))
        shifts = inverses @ (self._centre - model.means)[..., None]
        squares = np.full((len(peaks), self._points.shape[2]), _FORBIDDEN)
        for state, whitener in enumerate(np.concatenate([inverses, shifts], axis=3)):
            used = slice(None) if self._allowed is None else self._allowed[state]
            white = whitener @ self._points[..., used]
            squares[state, used] = np.einsum("fdn,fdn->n", white, white)
        return (peaks - squares.T / 2).reshape(*self.samples.shape[:2], -1)

    def gaussians(self, memberships: Array, structure: Structure) -> tuple[Array, Array]:
        """The means and covariances that best explain samples weighted by (M, T, K)."""
        by_state = np.moveaxis(memberships, 2, 0).reshape(memberships.shape[2], -1)
        weights = np.maximum(by_state.sum(axis=1), _LEAST_WEIGHT)
        frames, size, _ = self._points.shape
        moments = np.empty((len(weights), frames, size, size))
        for state, roots in enumerate(np.sqrt(by_state / weights[:, None])):
            # A state holds a short stretch of each sequence. The rest would be lost in rounding.
            (used,) = (roots > _LEAST_WEIGHT).nonzero()
            weighted = self._points.take(used, axis=2) * roots[used]
            moments[state] = weighted @ transposed(weighted)
        means = moments[..., :-1, -1]
        floors = np.broadcast_to(self.floors, means.shape)
        scatters = moments[..., :-1, :-1] - outer(means) + diagonal_matrices(floors)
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

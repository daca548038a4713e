"""Expectation-maximization for a task-parameterized HMM (Section 3.1, Eqs. 7 and 15).

The paper's objective is the log-likelihood. Ours lowers each log emission by ½ tr(Σ⁻¹ diag floor),
which gives the expected log density of a sample with added noise of variance `floor`. The exact M
step is then the scatter plus the floor, so regularization never makes the objective fall.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths import hmm
from tphsmm_ros.model.maths.covariances import CovarianceStructure
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, diagonals, outer, transposed

Progress = Callable[[int, float], None]

# A squared distance that rules a state out, and is small enough that sums keep their precision.
_FORBIDDEN = 2e6
_MIN_WEIGHT = 1e-12


class HmmParameters(NamedTuple):
    """priors (K,), transitions (K, K), means (K, F, D) and covariances (K, F, D, D)."""

    priors: Array
    transitions: Array
    means: Array
    covariances: Array


class Problem:
    """The data of an EM problem.

    With a 1 appended to each sample, a state's whitening and its moments are one matrix product
    each, over just the samples that the state may explain.

    Args:
        samples: (M, T, F, D) each sequence, as observed from each frame.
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

    def log_emissions(self, model: HmmParameters) -> Array:
        """(M, T, K) the log of the product over frames in Eq. 7, less the floor's penalty."""
        roots = np.linalg.cholesky(model.covariances)
        inverses = np.array([[dtrtri(root, lower=True)[0] for root in row] for row in roots])
        penalties = np.einsum("kfij,kfij->kfj", inverses, inverses) * self.floors
        peaks = -0.5 * np.sum(np.log(2 * np.pi * diagonals(roots) ** 2) + penalties, axis=(1, 2))
        shifts = inverses @ (self._centre - model.means)[..., None]
        squares = np.full((len(peaks), self._points.shape[2]), _FORBIDDEN)
        for state, whitener in enumerate(np.concatenate([inverses, shifts], axis=3)):
            used = slice(None) if self._allowed is None else self._allowed[state]
            white = whitener @ self._points[..., used]
            squares[state, used] = np.einsum("fdn,fdn->n", white, white)
        return (peaks - squares.T / 2).reshape(*self.samples.shape[:2], -1)

    def gaussians(self, gammas: Array, structure: CovarianceStructure) -> tuple[Array, Array]:
        """The M step for the means and covariances, given the responsibilities γ (M, T, K)."""
        by_state = np.moveaxis(gammas, 2, 0).reshape(gammas.shape[2], -1)
        weights = np.maximum(by_state.sum(axis=1), _MIN_WEIGHT)
        frames, size, _ = self._points.shape
        moments = np.empty((len(weights), frames, size, size))
        for state, roots in enumerate(np.sqrt(by_state / weights[:, None])):
            # Most samples have a weight that would be lost in rounding, so skip them.
            (used,) = (roots > _MIN_WEIGHT).nonzero()
            weighted = self._points.take(used, axis=2) * roots[used]
            moments[state] = weighted @ transposed(weighted)
        means = moments[..., :-1, -1]
        floors = np.broadcast_to(self.floors, means.shape)
        scatters = moments[..., :-1, :-1] - outer(means) + diagonal_matrices(floors)
        return means + self._centre, structure.fit(scatters, weights, floors)


def transition_matrix(counts: Array) -> Array:
    """Transition probabilities from counts (K, K). A state without any is absorbing."""
    counts = counts + np.diag(counts.sum(axis=1) < _MIN_WEIGHT)
    return counts / counts.sum(axis=1, keepdims=True)


def from_paths(problem: Problem, paths: Array, structure: CovarianceStructure) -> HmmParameters:
    """The most likely parameters for a known segmentation.

    Args:
        problem: the data.
        paths: (M, T) the state of each sample.
        structure: the family of covariances.
    """
    gammas = np.eye(paths.max() + 1)[paths]
    counts = np.einsum("mti,mtj->ij", gammas[:, :-1], gammas[:, 1:], optimize=True)
    return _m_step(problem, gammas, counts, structure)


def _m_step(
    problem: Problem, gammas: Array, counts: Array, structure: CovarianceStructure
) -> HmmParameters:
    means, covariances = problem.gaussians(gammas, structure)
    return HmmParameters(gammas[:, 0].mean(axis=0), transition_matrix(counts), means, covariances)


def iterate(
    problem: Problem, model: HmmParameters, structure: CovarianceStructure
) -> tuple[HmmParameters, hmm.Posterior]:
    """One E step and one M step. Returns the new parameters, and the posterior under the old.

    Args:
        problem: the data.
        model: the current parameters.
        structure: the family of covariances; the same instance on each iteration.
    """
    posterior = hmm.smooth(model.priors, model.transitions, problem.log_emissions(model))
    return _m_step(problem, posterior.states, posterior.transition_counts, structure), posterior


def fit(
    problem: Problem,
    model: HmmParameters,
    structure: CovarianceStructure,
    tolerance: float,
    iterations: int,
    progress: Progress | None = None,
) -> tuple[HmmParameters, float]:
    """Run EM. Returns the parameters and the objective per sample.

    Args:
        problem: the data.
        model: the initial parameters.
        structure: the family of covariances.
        tolerance: stop once the objective per sample gains less than this, in nats.
        iterations: the most to run.
        progress: called with each iteration's number and objective.
    """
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


def segment(problem: Problem, model: HmmParameters) -> Array:
    """(M, T) the most likely state sequences, by the Viterbi algorithm."""
    return hmm.most_likely_paths(model.priors, model.transitions, problem.log_emissions(model))

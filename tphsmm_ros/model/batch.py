"""The stages around EM in a batch fit: initialization, regularization and state durations."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.cluster.vq import kmeans2

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths import covariances, em, hsmm
from tphsmm_ros.model.options import LearningOptions
from tphsmm_ros.model.preprocessing import regularization
from tphsmm_ros.model.preprocessing.frame_weights import FrameWeights
from tphsmm_ros.model.preprocessing.initialization import Segmentation
from tphsmm_ros.model.preprocessing.training_set import SkillFields, TrainingSet, merge_routes
from tphsmm_ros.model.scales import SLOW_FRACTION
from tphsmm_ros.model.skill import Loop, Skill

_KMEANS_RUNS = 10
_BIC_STATE_COUNTS = range(2, 21)
_BIC_TRIES_PAST_BEST = 3


def predictive_variances(data: TrainingSet, residuals: Array) -> Array:
    """(M, T, 16) the variance to expect in a new situation, given the residuals (M, T, 16).

    Besides the residual, a new situation shifts the timing by about a step and varies the velocity.
    """
    rates = data.aligned.states[..., layout.RATES]
    variances = residuals**2 * len(residuals) / max(len(residuals) - 1, 1)
    return variances + np.concatenate([data.aligned.dt * rates, SLOW_FRACTION * rates], axis=2) ** 2


def residual_problem(
    data: TrainingSet, initial: Segmentation, residuals: Array, variances: Array, offsets: Array
) -> em.Problem:
    """The EM problem in which each frame observes its mean trajectory plus the residual.

    Variation that the weighted frames predict together is no uncertainty, so it is left out.

    Args:
        data: the aligned demonstrations.
        initial: the initial segmentation, which also limits how far EM may move a boundary.
        residuals: (M, T, 16) in the base frame, from `TrainingSet.fit_frame_weights`.
        variances: (M, T, 16) from `predictive_variances`.
        offsets: (T, N, 16) added to each frame's mean trajectory.
    """
    local_residuals = (residuals[:, None] @ data.matrices).swapaxes(1, 2)
    floors = _floors(_responsibilities(initial.paths, len(initial.at_keypose)), variances)
    samples = data.branch_means(initial.branches) + offsets + local_residuals
    return em.Problem(samples, floors, initial.allowed)


def apply_frame_weights(
    problem: em.Problem,
    model: em.HmmParameters,
    paths: Array,
    weights: FrameWeights,
    variances: Array,
    structure: covariances.CovarianceStructure,
) -> em.HmmParameters:
    """Refit the Gaussians, scaled by 1/w_j so that their product (Eq. 9) weights frame j by w_j.

    Args:
        problem: the problem that EM solved. Its floors are updated.
        model: EM's result.
        paths: (M, T) the final state of each sample.
        weights: the frame weights w at each step.
        variances: (M, T, 16) from `predictive_variances`.
        structure: a new instance of the covariance structure to fit.
    """
    gammas = _responsibilities(paths, len(model.priors))
    problem.floors = _floors(gammas, variances)
    means, scatters = problem.gaussians(gammas, covariances.Full())
    factors = regularization.inflation(np.tensordot(gammas.sum(axis=0).T, weights.values, 1))
    scatters = regularization.inflate(scatters, factors)
    fitted = structure.fit(scatters, np.ones(len(means)), problem.floors * factors)
    return model._replace(means=means, covariances=fitted)


def close_loops(transitions: Array, loops: Sequence[Loop]) -> Array:
    """The transitions (K, K), with a way back from the end of each loop's cycles to their start."""
    transitions = transitions.copy()
    for loop in loops:
        for first, last in loop.cycles[:, [0, -1]]:
            again = (1 - transitions[last, last]) * (1 - 2 / max(loop.median, 3))
            transitions[last] = transitions[last] * (1 - again)
            transitions[last, first] += again
    return transitions


def _floors(responsibilities: Array, variances: Array) -> Array:
    per_state = np.einsum("mtk,mtd->kd", responsibilities, variances)
    return regularization.variance_floors(per_state)[:, None]


def _responsibilities(paths: Array, state_count: int) -> Array:
    """(M, T, K) weights that sum to 1 in each state, and are equal for all its demonstrations."""
    one_hot = np.eye(state_count)[paths]
    shares = one_hot / np.maximum(one_hot.sum(axis=1, keepdims=True), 1)
    return shares / shares.sum(axis=(0, 1))


def kmeans_labels(local: Array, branches: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Cluster samples by the best of several k-means runs, with a cluster kept for each branch.

    Args:
        local: (M, T, F, 16) the samples in each frame.
        branches: (M, T) branch labels, 0 for none. Ignored if they leave too few other clusters.
        count: the number of clusters.
        seed: of k-means.

    Returns:
        The state (M, T) of each sample, and the states (M, T, K) to which EM may move it.
    """
    if not 2 * branches.max() < count <= np.sum(branches == 0):
        branches = np.zeros_like(branches)
    shared, reserved, rng = branches == 0, branches.max(), np.random.default_rng(seed)
    points, free = local[shared].reshape(shared.sum(), -1), count - reserved
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        runs = [kmeans2(points, free, 20, minit="++", seed=rng) for _ in range(_KMEANS_RUNS)]
    _, best = min(runs, key=lambda run: np.sum((points - run[0][run[1]]) ** 2))
    _, firsts, best = np.unique(best, return_index=True, return_inverse=True)
    labels = branches - 1
    labels[shared] = reserved + np.argsort(np.argsort(firsts))[best]  # in order of appearance
    states = np.arange(labels.max() + 1)
    return labels, branches[..., None] == np.where(states < reserved, states + 1, 0)


def fully_connected(model: em.HmmParameters) -> em.HmmParameters:
    """The model with uniform priors, and with every transition made possible."""
    count = len(model.priors)
    transitions = 0.99 * model.transitions + 0.01 / count
    return model._replace(priors=np.full(count, 1 / count), transitions=transitions)


def select_state_count(
    fit: Callable[[int], tuple[em.HmmParameters, Array, float]],
    local: Array,
    states: int | str,
    opts: LearningOptions,
) -> tuple[em.HmmParameters, Array]:
    """Fit the given number of states, or the number with the least BIC.

    Args:
        fit: maps a number of states to a model, its segmentation and its objective per sample.
        local: (M, T, F, 16) the samples that it fits.
        states: a number, or "auto".
        opts: the covariance structure and rank, for the parameter count.
    """
    points = local.reshape(-1, local[0, 0].size)
    distinct = len(np.unique(points.round(9), axis=0))
    if states != "auto":
        if int(states) > distinct:
            raise InputError(
                f"{states} states need as many distinct samples, and these demonstrations have "
                f"{distinct}. Ask for fewer with --states, or show a task in which the hand moves"
            )
        return fit(int(states))[:2]
    fits, criteria = [], []
    for count in _BIC_STATE_COUNTS:
        model, paths, objective = fit(min(count, distinct))
        ranks = np.full(model.means.shape[:2], opts.rank)
        size = covariances.parameter_count(opts.covariance, ranks, layout.DIMENSIONS)
        fits.append((model, paths))
        criteria.append(size * np.log(len(points)) - 2 * len(points) * objective)
        if len(criteria) - 1 - np.argmin(criteria) >= _BIC_TRIES_PAST_BEST:
            break
    return fits[int(np.argmin(criteria))]


def build_skill(
    data: TrainingSet,
    model: em.HmmParameters,
    paths: Array,
    dominant: Array,
    opts: LearningOptions,
    fields: SkillFields,
) -> Skill:
    """Turn a fitted HMM into an HSMM, with state durations from its segmentation (Section 2.1).

    A duration's mean is in aligned steps. Its variance is of the time that was really taken.

    Args:
        data: the aligned demonstrations.
        model: the fitted HMM.
        paths: (M, T) the state of each sample.
        dominant: (C,) the index of each keypose's dominant frame.
        opts: the covariance structure and rank to record.
        fields: from `TrainingSet.skill_fields`.
    """
    states, durations = map(np.concatenate, zip(*map(hsmm.runs, paths), strict=True))
    unwarped = np.add.reduceat(data.aligned.spans.ravel(), np.cumsum(durations) - durations)
    means, variances = np.ones(len(model.priors)), np.zeros(len(model.priors))
    for k in np.unique(states):
        means[k], variances[k] = durations[states == k].mean(), unwarped[states == k].var()
    routes = merge_routes(data.routes(paths))
    return Skill(
        **fields,
        **data.keypose_fields(routes[0], dominant),
        **model._asdict(),
        covariance=opts.covariance,
        ranks=np.full(model.means.shape[:2], opts.rank),
        duration_means=means,
        duration_variances=hsmm.clip_variances(means, variances),
        routes=routes,
    )

"""Fit a lesson by EM. The presets differ in the first guess and the floors."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths import covariances, em
from tphsmm_ros.model.maths.hsmm import runs
from tphsmm_ros.model.preparation import relevance
from tphsmm_ros.model.preparation.chain import Chain, first_chain
from tphsmm_ros.model.preparation.lesson import Lesson, merged
from tphsmm_ros.model.skill import Skill

PAPER_STATES = 7
PAPER_FLOOR = 1e-6
_LEAST_DURATION_VARIANCE = 0.1
_PAPER_STOP: dict[str, Any] = {"tolerance": 1e-4, "iterations": 200}
_DEFAULT_STOP: dict[str, Any] = {"tolerance": 1e-3, "iterations": 20}
_KMEANS_RUNS = 10
_AUTO_STATES = range(2, 21)
_AUTO_PATIENCE = 3


class Settings(NamedTuple):
    """The choices of `learning.learn`, checked."""

    covariance: str
    rank: int
    states: int | str | None
    seed: int
    progress: em.Progress | None

    def structure(self) -> covariances.Structure:
        """A fresh covariance structure for one fit."""
        return covariances.STRUCTURES[self.covariance](self.rank)


def fit_skill(lesson: Lesson, settings: Settings) -> Skill:
    """The skill that the lesson's preset makes of it."""
    model, paths = (_fit_paper if lesson.preset == "paper" else _fit_default)(lesson, settings)
    routes = merged(lesson.routes(paths))
    at_contacts = lesson.at_contacts
    spreads = relevance.block_means(at_contacts.var(axis=0, ddof=1))
    owners = relevance.owners(spreads, at_contacts.mean(axis=0))
    stays, variances = _durations(paths, lesson.aligned.spans, len(model.priors))
    return Skill(
        **lesson.description(),
        **lesson.contacts(routes[0], owners),
        **model._asdict(),
        covariance=settings.covariance,
        ranks=np.full(model.means.shape[:2], settings.rank),
        duration_means=stays,
        duration_variances=variances,
        routes=routes,
    )


def _durations(paths: Array, spans: Array, count: int) -> tuple[Array, Array]:
    """The mean (K,) of each state's stays on the common clock, and their variance in real time."""
    visits = [runs(path) for path in paths]
    states, stays = map(np.concatenate, zip(*visits, strict=True))
    real = np.add.reduceat(spans.ravel(), np.cumsum(stays) - stays)
    means, variances = np.ones(count), np.zeros(count)
    for state in np.unique(states):
        means[state], variances[state] = stays[states == state].mean(), real[states == state].var()
    return means, duration_variances(means, variances)


def duration_variances(means: Array, variances: Array) -> Array:
    """Variances (K,) within bounds. A wider law, cut off below one step, would lose its mean."""
    return np.maximum(np.minimum(variances, (means / 2) ** 2), _LEAST_DURATION_VARIANCE)


def _fit_default(lesson: Lesson, settings: Settings) -> tuple[em.Model, Array]:
    states = settings.states if isinstance(settings.states, int) else None
    chain = first_chain(lesson.local, lesson.poses, lesson.aligned.stages, states)
    problem = em.Problem(lesson.local, _floors(lesson.local, chain), chain.allowed)
    structure = settings.structure()
    model = em.from_paths(problem, chain.paths, structure)
    model, _ = em.fit(problem, model, structure, progress=settings.progress, **_DEFAULT_STOP)
    paths = em.segment(problem, model)

    # EM has moved the borders, so judge the frames again. Each demonstration counts once in each
    # state, however long it lingered there.
    problem.floors = _floors(lesson.local, chain._replace(paths=paths))
    means, matrices = problem.gaussians(_shares(paths, len(chain.phases)), settings.structure())
    matrices = relevance.stiffened(matrices, chain.at_contact)
    return model._replace(means=means, covariances=matrices), paths


def _shares(paths: Array, count: int) -> Array:
    """(M, T, K) weights that sum to 1 over each demonstration's stay in each state."""
    memberships = np.eye(count)[paths]
    return memberships / np.maximum(memberships.sum(axis=1, keepdims=True), 1)


def _floors(local: Array, chain: Chain) -> Array:
    """(K, F, 16) floors from the variance between the demonstrations' own means in each state."""
    shares = _shares(chain.paths, len(chain.phases))
    own = np.einsum("mtk,mtfd->mkfd", shares, local, optimize=True)
    visited = shares.any(axis=1)
    means = own.sum(axis=0) / visited.sum(axis=0)[:, None, None]
    squares = np.einsum("mk,mkfd->kfd", visited, (own - means) ** 2)
    # The branches of a fork have few demonstrations each, so they pool their evidence.
    siblings = (chain.phases[:, None] == chain.phases).astype(float)
    freedom = np.maximum(siblings @ (visited.sum(axis=0) - 1), 1)
    spreads = np.tensordot(siblings / freedom[:, None], relevance.block_means(squares), 1)
    return relevance.floors(spreads, means, chain.at_contact)


def _fit_paper(lesson: Lesson, settings: Settings) -> tuple[em.Model, Array]:
    points = lesson.local.reshape(-1, lesson.frame_count * layout.DIMENSIONS)
    distinct = len(np.unique(points.round(9), axis=0))
    branches = lesson.branches()
    if settings.states != "auto":
        states = int(settings.states or PAPER_STATES)
        if states > distinct:
            raise InputError(
                f"{states} states need as many distinct samples, and these demonstrations have "
                f"{distinct}. Ask for fewer with --states, or show a task in which the hand moves"
            )
        return _fit_from_clusters(lesson.local, branches, states, settings)[:2]

    fits, criteria = [], []
    for states in _AUTO_STATES:
        model, paths, objective = _fit_from_clusters(
            lesson.local, branches, min(states, distinct), settings
        )
        ranks = np.full(model.means.shape[:2], settings.rank)
        size = covariances.parameter_count(settings.covariance, ranks, layout.DIMENSIONS)
        fits.append((model, paths))
        criteria.append(size * np.log(len(points)) - 2 * len(points) * objective)
        if len(criteria) - 1 - np.argmin(criteria) >= _AUTO_PATIENCE:
            break
    return fits[int(np.argmin(criteria))]


def _fit_from_clusters(
    local: Array, branches: Array, states: int, settings: Settings
) -> tuple[em.Model, Array, float]:
    """The paper's fit, its segmentation and its objective.

    Each branch (M, T) of a fork keeps one state to itself, if that leaves enough for the rest.
    """
    if not 2 * branches.max() < states <= np.sum(branches == 0):
        branches = np.zeros_like(branches)
    shared, forked = branches == 0, branches.max()
    clusters = branches - 1
    points = local[shared].reshape(shared.sum(), -1)
    clusters[shared] = forked + _clusters(points, states - forked, settings.seed)
    count = clusters.max() + 1
    allowed = branches[..., None] == np.where(np.arange(count) < forked, np.arange(count) + 1, 0)
    problem, structure = em.Problem(local, PAPER_FLOOR, allowed), settings.structure()
    model = em.from_paths(problem, clusters, structure)
    model = model._replace(
        priors=np.full(count, 1 / count), transitions=0.99 * model.transitions + 0.01 / count
    )
    model, objective = em.fit(problem, model, structure, progress=settings.progress, **_PAPER_STOP)
    return model, em.segment(problem, model), objective


def _clusters(points: Array, count: int, seed: int) -> Array:
    """k-means labels (N,) of the tightest of several runs, numbered by first appearance."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        tries = [kmeans2(points, count, 20, minit="++", seed=rng) for _ in range(_KMEANS_RUNS)]
    _, labels = min(tries, key=lambda run: np.sum((points - run[0][run[1]]) ** 2))
    _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[labels]

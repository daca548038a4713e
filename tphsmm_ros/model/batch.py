"""Fit a lesson by EM. The presets differ in the first guess and in each frame's say."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths import covariances, em
from tphsmm_ros.model.maths.hsmm import runs
from tphsmm_ros.model.preprocessing import classic
from tphsmm_ros.model.preprocessing.branch_weights import paper_branches
from tphsmm_ros.model.preprocessing.initialization import Chain
from tphsmm_ros.model.preprocessing.regularization import floors_for, stiffened, widened, widths
from tphsmm_ros.model.preprocessing.training_set import Lesson, merged
from tphsmm_ros.model.scales import SLOW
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
    if lesson.preset == "paper":
        model, paths = _fit_paper(lesson, settings)
        hands = lesson.at_contacts
        owners = classic.owners(hands.var(axis=0, ddof=1), hands.mean(axis=0))
    else:
        model, paths, owners = _fit_default(lesson, settings)
    routes = merged(lesson.routes(paths))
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


def _fit_default(lesson: Lesson, settings: Settings) -> tuple[em.Model, Array, Array]:
    """The model, its segmentation, and the frame that owns each contact."""
    chain = lesson.chain(settings.states if isinstance(settings.states, int) else None)
    trust, misses = lesson.blended(chain.ways)
    # What the frames explain together is no uncertainty, so each sees only what is left.
    samples = lesson.usual(chain.ways) + (misses[:, None] @ lesson.matrices).swapaxes(1, 2)
    # A new situation also changes the hand's direction, and its timing by a step or so.
    rates = lesson.aligned.states[..., layout.RATES]
    doubts = misses**2 * len(misses) / max(len(misses) - 1, 1)
    doubts += np.concatenate([lesson.aligned.dt * rates, SLOW * rates], axis=2) ** 2

    def floors(memberships: Array) -> Array:
        return floors_for(np.einsum("mtk,mtd->kd", memberships, doubts))[:, None]

    problem = em.Problem(samples, floors(_memberships(chain.paths, chain)), chain.allowed)
    model = em.from_paths(problem, chain.paths, structure := settings.structure())
    model, _ = em.fit(problem, model, structure, progress=settings.progress, **_DEFAULT_STOP)
    paths = em.segment(problem, model)

    memberships = _memberships(paths, chain)
    problem.floors = floors(memberships)
    means, scatters = problem.gaussians(memberships, covariances.Full())
    factors = widths(np.tensordot(memberships.sum(axis=0).T, trust.shares, 1))
    matrices = settings.structure().fit(
        widened(scatters, factors), np.ones(len(means)), problem.floors * factors
    )
    model = model._replace(means=means, covariances=stiffened(matrices, chain.at_contact))
    return model, paths, trust.owners


def _memberships(paths: Array, chain: Chain) -> Array:
    """(M, T, K) weights that sum to 1 in each state. A track counts once, however it lingered."""
    held = np.eye(len(chain.phases))[paths]
    shares = held / np.maximum(held.sum(axis=1, keepdims=True), 1)
    return shares / shares.sum(axis=(0, 1))


def _fit_paper(lesson: Lesson, settings: Settings) -> tuple[em.Model, Array]:
    points = lesson.local.reshape(-1, lesson.frame_count * layout.DIMENSIONS)
    distinct = len(np.unique(points.round(9), axis=0))
    branches = paper_branches(lesson)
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

"""EM, the covariance structures and the Gaussian algebra, against other libraries and theory."""

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal, ortho_group

from tphsmm_ros.model.maths import em, gaussians
from tphsmm_ros.model.maths.covariances import STRUCTURES, Full, SemiTied, parameter_count
from tphsmm_ros.model.maths.frames import frame_matrices, seen_from

STATES, FRAMES, SIZE = 3, 2, 5
BINS = np.tile(np.arange(60) * STATES // 60, (4, 1))


def wandering(seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(4, 60, FRAMES, SIZE))
    mixed = 0.3 * steps.cumsum(axis=1) + rng.normal(size=steps.shape)
    return mixed @ rng.normal(size=(SIZE, SIZE))


def first_model(problem, structure, loops):
    model = em.from_paths(problem, BINS, structure)
    return model._replace(transitions=0.9 * model.transitions + 0.1 / STATES) if loops else model


@pytest.mark.parametrize("loops", [False, True])
def test_an_iteration_equals_hmmlearns(loops):
    samples = wandering(0)
    problem = em.Problem(samples, 0.0)
    model = first_model(problem, Full(), loops)
    theirs = GaussianHMM(STATES, "full", covars_prior=0, n_iter=1, init_params="")
    theirs.startprob_, theirs.transmat_ = model.priors, model.transitions
    theirs.means_ = model.means.reshape(STATES, -1)
    theirs.covars_ = np.array([block_diag(*blocks) for blocks in model.covariances])
    theirs.fit(samples.reshape(240, -1), [60] * 4)

    ours, posterior = em.iterate(problem, model, Full())
    assert posterior.log_likelihoods.sum() == pytest.approx(theirs.monitor_.history[0])
    assert np.allclose(ours.transitions, theirs.transmat_)
    assert np.allclose(ours.means.reshape(STATES, -1), theirs.means_)
    assert np.allclose(ours.covariances[:, 1], theirs.covars_[:, SIZE:, SIZE:])


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("loops", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_falls(name, loops, seed):
    samples = wandering(seed)
    samples[..., 0] = 1.0
    floors = 10 ** np.random.default_rng(seed).uniform(-5, 0, (STATES, FRAMES, SIZE))
    problem, structure, seen = em.Problem(samples, floors), STRUCTURES[name](2), []
    model = first_model(problem, structure, loops)
    em.fit(problem, model, structure, -1, 15, lambda _, x: seen.append(x))
    assert len(seen) == 15 and seen[-1] > seen[0]
    assert np.diff(seen).min() > -1e-8


def test_em_keeps_to_the_allowed_states():
    problem = em.Problem(wandering(1), 1e-3, allowed=np.eye(STATES, dtype=bool)[BINS])
    model, _ = em.fit(problem, first_model(problem, Full(), True), Full(), 1e-4, 5)
    assert np.array_equal(em.segment(problem, model), BINS)


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_structure_recovers_a_member_of_its_family(name):
    rng = np.random.default_rng(0)
    shape = (STATES, FRAMES, 8)
    loadings, noise = rng.normal(size=(*shape, 2)), rng.uniform(0.5, 2, shape)
    low_rank, basis = loadings @ gaussians.transposed(loadings), rng.normal(size=(FRAMES, 8, 8))
    truth = {
        "diagonal": gaussians.diagonal_matrices(noise),
        "mppca": low_rank + noise[..., :1, None] * np.eye(8),
        "semi-tied": basis * noise[..., None, :] ** 3 @ gaussians.transposed(basis),
    }.get(name, low_rank + gaussians.diagonal_matrices(noise))
    structure = STRUCTURES[name](2)
    for _ in range(100):
        fitted = structure.fit(truth, np.ones(STATES), np.full(shape, 1e-6))
    assert np.allclose(fitted, truth, atol=0.03)


def test_semi_tied_covariances_share_one_basis():
    problem = em.Problem(wandering(2), 1e-6)
    for structure, shared in ((SemiTied(), True), (Full(), False)):
        first, second, third = em.from_paths(problem, BINS, structure).covariances[:, 0]
        one, other = np.linalg.solve(first, second), np.linalg.solve(first, third)
        assert np.allclose(one @ other, other @ one) == shared


def test_the_online_count_is_the_papers():
    ranks = np.full((8, 2), 4)
    ranks[0, 0] = 3
    assert parameter_count("sva", ranks, 16) == 1352


def random_gaussians(rng):
    roots = rng.normal(size=(STATES, FRAMES, SIZE, 2 * SIZE))
    return rng.normal(size=(STATES, FRAMES, SIZE)), roots @ gaussians.transposed(roots)


def test_log_densities_are_scipys():
    means, covariances = random_gaussians(np.random.default_rng(0))
    points = wandering(0)[0]
    expected = [
        multivariate_normal(mean.ravel(), block_diag(*blocks)).logpdf(points.reshape(60, -1))
        for mean, blocks in zip(means, covariances, strict=True)
    ]
    assert np.allclose(gaussians.log_densities(points, means, covariances).T, expected)


def test_the_product_is_proportional_to_the_frames_densities_multiplied():
    rng = np.random.default_rng(0)
    means, covariances = random_gaussians(rng)
    axes, offsets = (
        ortho_group.rvs(SIZE, FRAMES, random_state=0),
        rng.normal(size=(FRAMES, SIZE)),
    )
    mean, precision, disagreement = gaussians.product(
        means, np.linalg.inv(covariances), axes, offsets
    )
    points = rng.normal(size=(10, SIZE))
    for state in range(STATES):
        factors = [
            multivariate_normal(rotation @ local + offset, rotation @ covariance @ rotation.T)
            for rotation, offset, local, covariance in zip(
                axes, offsets, means[state], covariances[state], strict=True
            )
        ]
        joint = multivariate_normal(mean[state], np.linalg.inv(precision[state]))
        assert np.ptp(sum(f.logpdf(points) for f in factors) - joint.logpdf(points)) < 1e-9
        shortfall = sum(f.logpdf(f.mean) - f.logpdf(mean[state]) for f in factors)
        assert disagreement[state] == pytest.approx(2 * shortfall)


def test_a_frame_matrix_composes_poses_as_scipy_does():
    rng = np.random.default_rng(0)
    frame, hand = Rotation.random(2, rng)
    origin, state = rng.normal(size=3), rng.normal(size=16)
    state[3:7] = hand.as_quat()
    in_base = frame_matrices(frame.as_quat()) @ state
    assert np.allclose(in_base[:3], frame.apply(state[:3]))
    assert np.allclose(in_base[8:11], frame.apply(state[8:11]))
    assert abs(in_base[3:7] @ (frame * hand).as_quat()) == pytest.approx(1)
    assert np.array_equal(in_base[[7, 15]], state[[7, 15]])
    in_base[:3] += origin
    assert np.allclose(seen_from(np.append(origin, frame.as_quat())[None], in_base[None]), state)

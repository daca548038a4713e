"""HMM and HSMM inference against enumeration of every path and segmentation."""

from itertools import groupby, product

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from tphsmm_ros.model.maths import hmm, hsmm


def random_hmm(rng, states, left_to_right):
    transitions = rng.uniform(0.1, 1, (states, states))
    if left_to_right:
        transitions = np.triu(transitions)
    return rng.dirichlet(np.ones(states)), transitions / transitions.sum(axis=1, keepdims=True)


def every_path(priors, transitions, table):
    paths = np.array(list(product(range(len(priors)), repeat=len(table))))
    counts = hmm.log_of(transitions)[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    return paths, np.log(priors[paths[:, 0]]) + counts + table[range(len(table)), paths].sum(axis=1)


@pytest.mark.parametrize("left_to_right", [False, True])
@pytest.mark.parametrize("sharpness", [1, 3000])
@pytest.mark.parametrize("steps", [1, 2, 5, 6])
def test_hmm_inference_equals_enumeration(left_to_right, sharpness, steps):
    rng = np.random.default_rng(steps)
    priors, transitions = random_hmm(rng, 3, left_to_right)
    tables = sharpness * rng.normal(size=(2, steps, 3))
    posterior = hmm.smooth(priors, transitions, tables)
    best = hmm.most_likely_paths(priors, transitions, tables)
    counts = np.zeros((3, 3))
    for index, table in enumerate(tables):
        paths, scores = every_path(priors, transitions, table)
        shares = softmax(scores)
        np.add.at(counts, (paths[:, :-1], paths[:, 1:]), shares[:, None])
        assert posterior.log_likelihoods[index] == pytest.approx(logsumexp(scores))
        assert np.allclose(posterior.states[index], np.tensordot(shares, np.eye(3)[paths], 1))
        assert np.array_equal(best[index], paths[scores.argmax()])
        filtered = hmm.filter_states(priors, transitions, table)
        for step in range(steps):
            paths, scores = every_path(priors, transitions, table[: step + 1])
            assert np.allclose(filtered[step], np.bincount(paths[:, -1], softmax(scores)))
    assert np.allclose(posterior.transition_counts, counts)


def segmentation_probability(path, priors, jumps, pmfs):
    """The probability of a state sequence whose last visit may continue."""
    visits = [(state, len(list(run))) for state, run in groupby(path)]
    probability = priors[path[0]]
    for (state, duration), (following, _) in zip(visits, visits[1:], strict=False):
        probability *= pmfs[state, duration - 1 : duration].sum() * jumps[state, following]
    state, duration = visits[-1]
    return probability * (pmfs[state, duration - 1 :].sum() if jumps[state].any() else 1.0)


@pytest.mark.parametrize("absorbing", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_hsmm_forward_variable_equals_enumeration(absorbing, seed):
    rng = np.random.default_rng(seed)
    priors, jumps = random_hmm(rng, 3, False)
    np.fill_diagonal(jumps, 0)
    jumps /= jumps.sum(axis=1, keepdims=True)
    jumps[2] *= not absorbing
    pmfs, table = rng.dirichlet(np.ones(3), 3), rng.normal(size=(6, 3))
    occupied, log_likelihood = hsmm.forward(priors, jumps, pmfs, table)
    for steps in range(1, 7):
        joint = np.zeros(3)
        for path in product(range(3), repeat=steps):
            emitted = np.exp(table[range(steps), path].sum())
            joint[path[-1]] += segmentation_probability(path, priors, jumps, pmfs) * emitted
        assert np.allclose(occupied[steps - 1], joint / joint.sum())
    assert log_likelihood == pytest.approx(np.log(joint.sum()))


def test_decoding_recovers_the_durations_that_the_printed_formula_loses():
    pmfs = hsmm.duration_laws(np.array([20.0, 60, 20]), np.array([4.0, 9, 4]))
    assert np.allclose(pmfs.sum(axis=1), 1)
    assert hsmm.median_durations(pmfs).tolist() == [20, 60, 20]


def test_the_median_keeps_a_short_visit_that_the_argmax_skips():
    pmfs = hsmm.duration_laws(np.array([40.3, 2, 40]), np.array([100.0, 0.1, 100]))
    chain = np.pad(pmfs, [(0, 1), (0, 0)], mode="edge")
    occupied = hsmm.occupancy(np.eye(4)[0], np.eye(4, k=1), chain, 120)
    assert 1 not in occupied.argmax(axis=1)
    medians = np.argmax(occupied.cumsum(axis=1) >= 0.5, axis=1)
    assert hsmm.median_durations(pmfs).tolist() == np.bincount(medians)[:3].tolist()
    assert hsmm.median_durations(pmfs)[1] == 2


@pytest.mark.parametrize("left_to_right", [False, True])
def test_ten_thousand_steps_and_an_outlier_stay_finite(left_to_right):
    rng = np.random.default_rng(0)
    priors, transitions = random_hmm(rng, 4, left_to_right)
    table = 30 * rng.normal(size=(10_000, 4)) - 500
    table[5000] = [-1e9, -3e9, -2e9, -4e9]
    posterior = hmm.smooth(priors, transitions, table[None])
    assert np.allclose(posterior.states.sum(axis=2), 1)
    assert posterior.transition_counts.sum() == pytest.approx(9999, rel=1e-3)
    jumps = np.roll(np.eye(4), 1, axis=1)
    occupied, total = hsmm.forward(priors, jumps, np.full((4, 5), 0.2), table)
    assert np.isfinite(total) and np.allclose(occupied.sum(axis=1), 1)

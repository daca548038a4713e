"""EM against hmmlearn, and `tphsmm learn` as a whole process."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from hmmlearn.hmm import GaussianHMM

from benchmarks.inputs import pick_and_place, write_all
from benchmarks.timing import Figure, median_seconds, require_same
from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths import em, hmm
from tphsmm_ros.model.maths.covariances import Full
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets import paper

_STATES = 7
_ITERATIONS = 20  # a fit's set-up is timed too, and spread over these
_IMPLEMENTATIONS = ("scaling", "log")


def em_iteration(rounds: int = 5) -> list[Figure]:
    """4 x 200 samples and K = 7, with every transition allowed as in the paper.

    hmmlearn knows no frames, so both sides fit the two frames' 16 dimensions as one frame of 32.
    """
    frames = ("plate", "obstacle")
    trajs = [resample_trajectory(demo, frames) for demo in pick_and_place()]
    samples = paper.preprocess(trajs, frames).local
    samples = samples.reshape(*samples.shape[:2], 1, -1)
    # The two floor their covariances differently. With this noise, neither needs a floor.
    samples = samples + np.random.default_rng(0).normal(0, 0.01, samples.shape)
    count, steps = samples.shape[:2]
    time_bins = np.tile(np.arange(steps) * _STATES // steps, (count, 1))
    first = em.from_paths(em.Problem(samples, 0.0), time_bins, Full())
    first = first._replace(transitions=0.99 * first.transitions + 0.01 / _STATES)

    _check_one_iteration(samples, first)
    baselines = [partial(_hmmlearn, samples, first, variant) for variant in _IMPLEMENTATIONS]
    ours, *theirs = median_seconds(
        [partial(_ours, samples, first), *baselines], [[_ITERATIONS]] * rounds
    )
    return [
        Figure("em_speedup", min(theirs) / ours, "hmmlearn's EM iteration over ours", "≥ 7"),
        Figure("em_ms", 1e3 * ours / _ITERATIONS, "our EM iteration"),
        Figure("hmmlearn_ms", 1e3 * min(theirs) / _ITERATIONS, "hmmlearn's, the faster of its two"),
    ]


def learn_command(rounds: int = 3) -> list[Figure]:
    """By the wall clock, from starting Python to the saved model."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        write_all(Path(folder), pick_and_place())
        command = [sys.executable, "-m", "tphsmm_ros", "learn", folder, "-o", f"{folder}/model.npz"]
        for _ in range(rounds):
            began = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL, timeout=120)
            seconds.append(time.perf_counter() - began)
    meaning = "`tphsmm learn` on 4 recordings, as a process"
    return [Figure("learn_seconds", float(np.median(seconds)), meaning, "< 3")]


def _check_one_iteration(samples: Array, first: em.HmmParameters) -> None:
    ours, posterior = _ours(samples, first, 1)
    for variant in _IMPLEMENTATIONS:
        theirs = _hmmlearn(samples, first, variant, 1)
        likelihood = theirs.monitor_.history[0]
        require_same("the log-likelihood", posterior.log_likelihoods.sum(), likelihood, 1e-5)
        require_same("the transitions", ours.transitions, theirs.transmat_, 1e-8)
        require_same("the means", ours.means.reshape(_STATES, -1), theirs.means_, 1e-8)
        require_same("the covariances", ours.covariances[:, 0], theirs.covars_, 1e-8)


def _ours(
    samples: Array, model: em.HmmParameters, iterations: int
) -> tuple[em.HmmParameters, hmm.Posterior]:
    problem, structure = em.Problem(samples, 0.0), Full()
    for _ in range(iterations):
        model, posterior = em.iterate(problem, model, structure)
    return model, posterior


def _hmmlearn(
    samples: Array, model: em.HmmParameters, implementation: str, iterations: int
) -> GaussianHMM:
    fitter = GaussianHMM(
        _STATES,
        "full",
        covars_prior=0,
        n_iter=iterations,
        tol=-np.inf,
        init_params="",
        implementation=implementation,
    )
    fitter.startprob_, fitter.transmat_ = model.priors, model.transitions
    fitter.means_ = model.means.reshape(_STATES, -1)
    fitter.covars_ = model.covariances[:, 0]
    count, steps = samples.shape[:2]
    return fitter.fit(samples.reshape(count * steps, -1), [steps] * count)

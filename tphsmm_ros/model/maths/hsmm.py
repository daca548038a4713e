"""The hidden semi-Markov model (Section 2.2): each state lasts for a duration, then jumps."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.hmm import log_of

_MIN_VARIANCE = 0.1


def clip_variances(means: Array, variances: Array) -> Array:
    """Bound duration variances (K,). A wider Gaussian, truncated at one step, would be biased."""
    return np.maximum(np.minimum(variances, (means / 2) ** 2), _MIN_VARIANCE)


def duration_laws(means: Array, variances: Array) -> Array:
    """(K, S) P(a state lasts s steps): N(s | mean, variance), normalized over s = 1..S."""
    durations = np.arange(1, int(np.ceil(np.max(means + 4 * np.sqrt(variances)))) + 1)
    exponents = -0.5 * (durations - means[:, None]) ** 2 / variances[:, None]
    pmfs = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return pmfs / pmfs.sum(axis=1, keepdims=True)


def forward(priors: Array, jumps: Array, pmfs: Array, log_emissions: Array) -> tuple[Array, float]:
    """The HSMM forward variable, for *being in* a state at step t.

    Eq. 2 is for a segment that *ends* at t. As printed, it also lets the first state last only one
    step.

    Args:
        priors: (K,) the initial state's probabilities.
        jumps: (K, K) transitions with a zero diagonal. A state with a zero row is absorbing.
        pmfs: (K, S) the probability that each state lasts 1..S steps.
        log_emissions: (T, K).

    Returns:
        P(z_t = k | the sequence up to t), shape (T, K), and log P(the sequence).
    """
    final = ~jumps.any(axis=1)
    log_jumps, log_pmfs = log_of(jumps), log_of(pmfs)
    log_survival = log_of(np.cumsum(pmfs[:, ::-1], axis=1)[:, ::-1])
    log_survival[final] = 0.0
    # alpha[k, s]: the log probability of entering k s steps ago, and of all samples so far.
    alpha = np.full(pmfs.shape, -np.inf)
    entering = log_of(priors)
    occupied = np.empty_like(log_emissions)
    for step, emissions in enumerate(log_emissions):
        alpha = np.column_stack([entering, alpha])
        alpha[final, -2] = np.logaddexp(alpha[final, -2], alpha[final, -1])
        alpha = alpha[:, :-1] + emissions[:, None]
        occupied[step] = np.logaddexp.reduce(alpha + log_survival, axis=1)
        ending = np.logaddexp.reduce(alpha + log_pmfs, axis=1)
        entering = np.logaddexp.reduce(ending[:, None] + log_jumps, axis=0)
    totals = np.logaddexp.reduce(occupied, axis=1)
    return np.exp(occupied - totals[:, None]), float(totals[-1])


def occupancy(priors: Array, jumps: Array, pmfs: Array, steps: int) -> Array:
    """P(z_t = k) with nothing observed (Eq. 3), shape (steps, K).

    Args:
        priors, jumps, pmfs: as for `forward`.
        steps: the horizon.
    """
    return forward(priors, jumps, pmfs, np.zeros((steps, len(priors))))[0]


def median_durations(pmfs: Array) -> Array:
    """The steps (V,) spent in each of V successive states, given their durations' pmfs (V, S).

    A state lasts until it has more likely ended than not. This replaces the argmax of Eq. 4, which
    can skip a short state between two whose durations are uncertain.
    """
    ends = np.empty(len(pmfs), dtype=int)
    ending = np.ones(1)
    for visit, pmf in enumerate(pmfs):
        ending = np.convolve(ending, np.trim_zeros(pmf, "b"))
        ends[visit] = visit + 1 + np.searchsorted(np.cumsum(ending), 0.5, side="right")
    return np.diff(ends, prepend=0)


def runs(path: Array) -> tuple[Array, Array]:
    """Run-length encode a state sequence (T,): the states (V,), and their durations (V,)."""
    starts = np.flatnonzero(np.diff(path, prepend=-1))
    return path[starts], np.diff(starts, append=len(path))

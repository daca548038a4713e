"""The semi-Markov chain: states that stay for a duration, then jump to another.

`jumps` (K, K) has a zero diagonal. A state whose row is all zero is final and absorbs.
`laws` (K, S) holds P(a stay lasts s steps) for s = 1..S.
"""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.hmm import log_of


def duration_laws(means: Array, variances: Array) -> Array:
    """N(s | mean, variance), normalised over s = 1..S, with S past every law's tail."""
    durations = np.arange(1, int(np.ceil(np.max(means + 4 * np.sqrt(variances)))) + 1)
    exponents = -0.5 * (durations - means[:, None]) ** 2 / variances[:, None]
    laws = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return laws / laws.sum(axis=1, keepdims=True)


def forward(priors: Array, jumps: Array, laws: Array, log_emissions: Array) -> tuple[Array, float]:
    """The forward variable of *being in* a state, from log emissions (T, K).

    Returns:
        P(z_t = k | the sequence up to t), shape (T, K), and log P(the sequence).
    """
    final = ~jumps.any(axis=1)
    log_jumps, log_laws = log_of(jumps), log_of(laws)
    log_lasting = log_of(np.cumsum(laws[:, ::-1], axis=1)[:, ::-1])
    log_lasting[final] = 0.0
    # stays[k, s]: entered k at s steps before now, and emitted everything since.
    stays = np.full(laws.shape, -np.inf)
    entering = log_of(priors)
    being = np.empty_like(log_emissions)
    for step, emissions in enumerate(log_emissions):
        stays = np.column_stack([entering, stays])
        stays[final, -2] = np.logaddexp(stays[final, -2], stays[final, -1])
        stays = stays[:, :-1] + emissions[:, None]
        being[step] = np.logaddexp.reduce(stays + log_lasting, axis=1)
        ending = np.logaddexp.reduce(stays + log_laws, axis=1)
        entering = np.logaddexp.reduce(ending[:, None] + log_jumps, axis=0)
    totals = np.logaddexp.reduce(being, axis=1)
    return np.exp(being - totals[:, None]), float(totals[-1])


def occupancy(priors: Array, jumps: Array, laws: Array, steps: int) -> Array:
    """P(z_t = k) with nothing observed, shape (steps, K)."""
    return forward(priors, jumps, laws, np.zeros((steps, len(priors))))[0]


def median_stays(laws: Array) -> Array:
    """Steps (V,) spent in each of V visits made in order, by the forward variable's median.

    A visit lasts until it is more likely over than not. Unlike the most likely visit, the median
    one cannot pass over a short visit between two vague ones.
    """
    ends = np.empty(len(laws), dtype=int)
    ending = np.ones(1)
    for visit, law in enumerate(laws):
        ending = np.convolve(ending, np.trim_zeros(law, "b"))
        ends[visit] = visit + 1 + np.searchsorted(np.cumsum(ending), 0.5, side="right")
    return np.diff(ends, prepend=0)


def runs(path: Array) -> tuple[Array, Array]:
    """The states (V,) that a path (T,) visits in turn, and the steps (V,) spent in each."""
    starts = np.flatnonzero(np.diff(path, prepend=-1))
    return path[starts], np.diff(starts, append=len(path))

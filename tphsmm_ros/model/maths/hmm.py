"""HMM inference from a table of log emission densities: smoothing, filtering and Viterbi."""

from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array

# In an HMM with loops, every transition keeps this probability. One outlier then cannot zero the
# forward variable, and whatever underflows is too small to matter later.
_MIN_PROBABILITY = 1e-30
_MIN_LOG_EMISSION = -250.0
_RESCALE_EVERY = 7


class Posterior(NamedTuple):
    """The posterior over the hidden states of M sequences (Eq. 14).

    Attributes:
        states: (M, T, K) γ, P(z_t = k | the sequence).
        transition_counts: (K, K) ζ summed over time and sequences.
        log_likelihoods: (M,) log P(the sequence).
    """

    states: Array
    transition_counts: Array
    log_likelihoods: Array


def log_of(probabilities: Array) -> Array:
    """The logarithm, with -inf for 0 and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def smooth(priors: Array, transitions: Array, log_emissions: Array) -> Posterior:
    """The forward-backward algorithm (Eq. 14), over all sequences at once.

    Args:
        priors: (K,) the initial state's probabilities.
        transitions: (K, K) with rows that sum to 1.
        log_emissions: (M, T, K), finite.
    """
    if np.tril(transitions, -1).any():
        return _smooth_with_loops(priors, transitions, log_emissions)
    return _smooth_left_to_right(priors, transitions, log_emissions)


def _smooth_with_loops(priors: Array, transitions: Array, log_emissions: Array) -> Posterior:
    """Scaled recursions. The backward one runs as a second forward one in the same array calls."""
    sequences, steps, states = log_emissions.shape
    transitions = np.maximum(transitions, _MIN_PROBABILITY)
    peaks = log_emissions.max(axis=2, keepdims=True)
    emissions = np.exp(np.maximum(log_emissions - peaks, _MIN_LOG_EMISSION)).swapaxes(0, 1)
    stacked = np.zeros((2 * states, 2 * states))
    stacked[:states, :states], stacked[states:, states:] = transitions, transitions.T
    totals = (stacked > 0).astype(float)

    messages = np.empty((steps, sequences, 2 * states))  # each step contiguous, for the loop's sake
    messages[..., :states], messages[..., states:] = emissions, emissions[::-1]
    messages[0, :, :states] *= np.maximum(priors, _MIN_PROBABILITY)
    scales = [np.ones(sequences)]
    previous = messages[0]
    for step, message in enumerate(messages[1:], 1):
        message *= previous.dot(stacked)
        if step % _RESCALE_EVERY == 0:
            total = message.dot(totals)
            message /= total
            scales.append(total[:, 0])
        previous = message
    scales.append(previous[:, :states].sum(axis=1))

    flat = messages.reshape(-1, 2 * states)
    flat /= flat @ totals
    forward, onward = messages[..., :states], messages[::-1, :, states:]
    later = onward[1:].reshape(-1, states)
    joint = forward.copy()
    joint[:-1] *= (later @ transitions.T).reshape(-1, sequences, states)
    evidence = np.einsum("tmk->tm", joint)[..., None]
    pairs = (forward / evidence)[:-1].reshape(-1, states).T @ later
    log_likelihoods = np.log(scales).sum(axis=0) + peaks.sum(axis=(1, 2))
    return Posterior((joint / evidence).swapaxes(0, 1), pairs * transitions, log_likelihoods)


def _sweep(log_first: Array, log_transitions: Array, log_emissions: Array) -> Array:
    """log P(z_t = k, the samples before t), shape (K, M, T), in a left-to-right HMM.

    A state is entered only from lower ones, so the loop runs over states and not over time.
    """
    arriving = np.empty_like(log_emissions)
    for state, emissions in enumerate(log_emissions):
        entering = np.full(emissions.shape, -np.inf)
        entering[:, 0] = log_first[state]
        for source in np.flatnonzero(log_transitions[:state, state] > -np.inf):
            leaving = arriving[source] + log_emissions[source] + log_transitions[source, state]
            entering[:, 1:] = np.logaddexp(entering[:, 1:], leaving[:, :-1])
        loops = emissions + max(log_transitions[state, state], _MIN_LOG_EMISSION)
        looped = np.cumsum(loops, axis=1) - loops
        arriving[state] = looped + np.logaddexp.accumulate(entering - looped, axis=1)
    return arriving


def _smooth_left_to_right(priors: Array, transitions: Array, log_emissions: Array) -> Posterior:
    """Recursions in the log domain, since the only permitted path may be arbitrarily unlikely."""
    log_transitions = log_of(transitions)
    emissions = np.ascontiguousarray(np.moveaxis(log_emissions, 2, 0))
    forward = _sweep(log_of(priors), log_transitions, emissions) + emissions
    reversed_transitions = log_transitions.T[::-1, ::-1]
    backward = _sweep(np.zeros(len(priors)), reversed_transitions, emissions[::-1, :, ::-1])
    backward = backward[::-1, :, ::-1]
    log_likelihoods = np.logaddexp.reduce(forward[:, :, -1], axis=0)
    forward -= log_likelihoods[:, None]
    sources, targets = np.nonzero(transitions)
    pairs = forward[sources, :, :-1] + (backward + emissions)[targets, :, 1:]
    pairs += log_transitions[sources, targets, None, None]
    counts = np.zeros_like(transitions)
    counts[sources, targets] = np.exp(pairs).sum(axis=(1, 2))
    return Posterior(np.moveaxis(_normalised(forward + backward, 0), 0, 2), counts, log_likelihoods)


def _normalised(log_weights: Array, axis: int) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


def filter_states(priors: Array, transitions: Array, log_emissions: Array) -> Array:
    """P(z_t = k | the sequence up to t), shape (T, K): the normalized forward variable.

    This is Eq. 1 without its last equality, which holds only for a mixture model.

    Args:
        priors: (K,) the initial state's probabilities.
        transitions: (K, K) with rows that sum to 1.
        log_emissions: (T, K).
    """
    log_transitions = log_of(transitions)
    forward = log_emissions.copy()
    forward[0] += log_of(priors)
    for step in range(1, len(forward)):
        forward[step] += np.logaddexp.reduce(forward[step - 1, :, None] + log_transitions, axis=0)
    return _normalised(forward, 1)


def most_likely_paths(priors: Array, transitions: Array, log_emissions: Array) -> Array:
    """The Viterbi algorithm: the most likely state sequences, shape (M, T).

    Args:
        priors: (K,) the initial state's probabilities.
        transitions: (K, K) with rows that sum to 1.
        log_emissions: (M, T, K).
    """
    sequences, steps, _ = log_emissions.shape
    into = log_of(transitions).T
    best = log_of(priors) + log_emissions[:, 0]
    sources = np.empty(log_emissions.shape, dtype=int)
    for step in range(1, steps):
        options = best[:, None, :] + into
        sources[:, step] = options.argmax(axis=2)
        best = options.max(axis=2) + log_emissions[:, step]
    paths = np.empty((sequences, steps), dtype=int)
    paths[:, -1] = best.argmax(axis=1)
    for step in range(steps - 1, 0, -1):
        paths[:, step - 1] = sources[np.arange(sequences), step, paths[:, step]]
    return paths

"""Inference in a hidden Markov chain, from a table of log emission densities alone."""

from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array

# In a chain with loops any move keeps this probability. One outlier then cannot empty the forward
# variable, and whatever underflows is too small to matter later.
_LEAST_PROBABILITY = 1e-30
_LEAST_LOG_EMISSION = -250.0
_RESCALE_EVERY = 7


class Posterior(NamedTuple):
    """What M whole sequences say about their hidden states.

    Attributes:
        states: (M, T, K) P(z_t = k | the sequence).
        moves: (K, K) the expected number of moves from i to j, over all sequences.
        log_likelihoods: (M,) log P(the sequence).
    """

    states: Array
    moves: Array
    log_likelihoods: Array


def log_of(probabilities: Array) -> Array:
    """The logarithm, with -inf for 0 and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def smooth(priors: Array, transitions: Array, log_emissions: Array) -> Posterior:
    """Forward-backward over all sequences at once.

    Args:
        priors: (K,). transitions: (K, K), rows summing to 1. log_emissions: (M, T, K), finite.
    """
    if np.tril(transitions, -1).any():
        return _smooth_with_loops(priors, transitions, log_emissions)
    return _smooth_left_to_right(priors, transitions, log_emissions)


def _smooth_with_loops(priors: Array, transitions: Array, log_emissions: Array) -> Posterior:
    """Scaled recursions. The backward one runs as a second forward one in the same array calls."""
    sequences, steps, states = log_emissions.shape
    transitions = np.maximum(transitions, _LEAST_PROBABILITY)
    peaks = log_emissions.max(axis=2, keepdims=True)
    emissions = np.exp(np.maximum(log_emissions - peaks, _LEAST_LOG_EMISSION)).swapaxes(0, 1)
    both_ways = np.zeros((2 * states, 2 * states))
    both_ways[:states, :states], both_ways[states:, states:] = transitions, transitions.T
    totals = (both_ways > 0).astype(float)

    messages = np.empty((steps, sequences, 2 * states))  # each step contiguous, for the loop's sake
    messages[..., :states], messages[..., states:] = emissions, emissions[::-1]
    messages[0, :, :states] *= np.maximum(priors, _LEAST_PROBABILITY)
    scales = [np.ones(sequences)]
    previous = messages[0]
    for step, message in enumerate(messages[1:], 1):
        message *= previous.dot(both_ways)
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
    """log P(z_t = k, what came before t), shape (K, M, T), where no move goes to a lower state.

    All of a state's entries are known before its turn, so the loop is over states, not time.
    """
    arriving = np.empty_like(log_emissions)
    for state, emissions in enumerate(log_emissions):
        entering = np.full(emissions.shape, -np.inf)
        entering[:, 0] = log_first[state]
        for source in np.flatnonzero(log_transitions[:state, state] > -np.inf):
            leaving = arriving[source] + log_emissions[source] + log_transitions[source, state]
            entering[:, 1:] = np.logaddexp(entering[:, 1:], leaving[:, :-1])
        stays = emissions + max(log_transitions[state, state], _LEAST_LOG_EMISSION)
        stayed = np.cumsum(stays, axis=1) - stays
        arriving[state] = stayed + np.logaddexp.accumulate(entering - stayed, axis=1)
    return arriving


def _smooth_left_to_right(priors: Array, transitions: Array, log_emissions: Array) -> Posterior:
    """Recursions in logarithms: here the one permitted path may be any amount less likely."""
    log_transitions = log_of(transitions)
    emissions = np.ascontiguousarray(np.moveaxis(log_emissions, 2, 0))
    forward = _sweep(log_of(priors), log_transitions, emissions) + emissions
    backward = _sweep(
        np.zeros(len(priors)), log_transitions.T[::-1, ::-1], emissions[::-1, :, ::-1]
    )
    backward = backward[::-1, :, ::-1]
    log_likelihoods = np.logaddexp.reduce(forward[:, :, -1], axis=0)
    forward -= log_likelihoods[:, None]
    sources, targets = np.nonzero(transitions)
    pairs = forward[sources, :, :-1] + (backward + emissions)[targets, :, 1:]
    moves = np.zeros_like(transitions)
    moves[sources, targets] = np.exp(pairs + log_transitions[sources, targets, None, None]).sum(
        axis=(1, 2)
    )
    return Posterior(np.moveaxis(_normalised(forward + backward, 0), 0, 2), moves, log_likelihoods)


def _normalised(log_weights: Array, axis: int) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


def filter_states(priors: Array, transitions: Array, log_emissions: Array) -> Array:
    """P(z_t = k | the sequence up to t), shape (T, K), from log emissions (T, K)."""
    log_transitions = log_of(transitions)
    forward = log_emissions.copy()
    forward[0] += log_of(priors)
    for step in range(1, len(forward)):
        forward[step] += np.logaddexp.reduce(forward[step - 1, :, None] + log_transitions, axis=0)
    return _normalised(forward, 1)


def most_likely_paths(priors: Array, transitions: Array, log_emissions: Array) -> Array:
    """Viterbi: the most likely states (M, T) from log emissions (M, T, K)."""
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

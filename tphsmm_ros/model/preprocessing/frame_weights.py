"""How much say each frame has at each step, judged by how well it predicts a left-out track.

Frame j predicts that a track does what the others did as seen from j, and misses by e_j. Frames
with shares w that sum to 1 miss by Σ w_j e_j. With the size of the teacher's own error unknown,
the likelihood of w is its mean squared miss to the power −ν/2, for ν degrees of freedom.

A few tracks cannot choose among all blends, so each has to beat a guess. The guess is that the
start, each contact, each pass of an obstacle and the end belong to one frame, a near one if several
do as well, and that the say goes from one such owner to the next as the hand does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.derived import Derived
from tphsmm_ros.model.maths.gaussians import diagonals
from tphsmm_ros.model.scales import AIM_METRES, NEAR_METRES, POSE_WEIGHTS

STRONG_EVIDENCE = 3.0
"""A difference of log odds that settles a question: 20 to 1."""

_BASE_METRES = 0.3


class Trust(NamedTuple):
    """What tracks of T steps say about N frames.

    Attributes:
        shares: (T, N, 16) each frame's say in each coordinate. They sum to 1 over frames.
        owners: (C,) the frame that fixes the place of each contact.
    """

    shares: Array
    owners: Array


def prior_odds(distances: Array, derived: Sequence[Derived] = ()) -> Array:
    """(T, N) the log odds of each frame, from the hand's distances (T, N) to them.

    A near frame is the likelier cause of a movement. The base, which is last, counts as fairly
    near. So does the start once it is left, though less likely, as every other derived frame is.
    """
    odds = -4 * np.log(distances + NEAR_METRES)
    odds[:, -1] = -4 * np.log(_BASE_METRES + NEAR_METRES)
    for index, frame in enumerate(derived, -1 - len(derived)):
        if not frame.sources:
            odds[1:, index] = odds[1:, -1] - STRONG_EVIDENCE
        odds[:, index] -= STRONG_EVIDENCE * (frame.kind != "start")
    return odds


def log_likelihoods(squares: Array, freedom: Array | int) -> Array:
    """Of summed squared misses (m²) of `freedom` more tracks than means were fitted to them.

    A miss counts as two numbers, not three, since most lie in a plane such as the table's.
    """
    return -freedom * np.log(squares / np.maximum(freedom, 1) + AIM_METRES**2)


def likeliest_frames(means: Array, squares: Array, count: int) -> Array:
    """(C,) the owners, by the means and summed squared deviations (C, N, 16) of `count` tracks."""
    odds = prior_odds(np.linalg.norm(means[..., layout.POSITION], axis=2))
    return np.argmax(
        odds + log_likelihoods(squares[..., layout.POSITION].sum(axis=2), count - 1), 1
    )


def judge(grams: Array, freedom: Array, priors: Array, path: Array, contacts: Array) -> Trust:
    """Share out the say, in place and in turn.

    Args:
        grams: (2, T, N, N) Σ e_i · e_j over the tracks, of positions and of quaternions.
        freedom: (T,) the number of tracks, less that of the branches which they form.
        priors: (T, N) the log odds of each frame before the tracks are compared.
        path: (T, 3) the mean path. contacts: (C,) their steps.
    """
    anchors = np.array([0, *contacts, len(path) - 1])

    def owners(gram: Array, odds: Array) -> Array:
        fits = log_likelihoods(diagonals(gram[anchors]), freedom[anchors, None])
        return np.eye(priors.shape[1])[np.argmax(odds + fits, axis=1)]

    owned, handover = owners(grams[0], priors[anchors]), _handover(path, anchors)
    steps, passed = _passes(handover @ owned, grams[0], freedom, priors)
    steps, firsts = np.unique(np.append(anchors, steps), return_index=True)
    guess = _handover(path, steps) @ np.vstack([owned, passed])[firsts]
    place = _improved(guess, grams[0], freedom, priors)

    # The frame that fixes a place is the likeliest to fix the hand's turn there too.
    arcs = grams[1] * POSE_WEIGHTS[-1] ** 2
    guess = handover @ owners(arcs, priors[anchors] + STRONG_EVIDENCE * owned)
    turn = _improved(guess, arcs, freedom, priors)
    shares = np.repeat(np.stack([place, turn, place] * 2, axis=2), layout.BLOCK_SIZES, axis=2)
    return Trust(shares, owned[1:-1].argmax(axis=1))


def _passes(guess: Array, grams: Array, freedom: Array, priors: Array) -> tuple[Array, Array]:
    """The steps (P,) at which the hand goes by a frame that owns nothing, and their owners (P, N).

    Such a frame is an obstacle or a bystander. Where it is the nearest, its pass gets an owner as a
    contact does, unless the guess (T, N) does better with the base's prior odds.
    """
    idle = np.flatnonzero(~guess.any(axis=0))
    steps = priors[:, idle].argmax(axis=0)
    steps = steps[priors[steps].argmax(axis=1) == idle]
    odds = priors[steps] + log_likelihoods(diagonals(grams[steps]), freedom[steps, None])
    squares = np.einsum("pi,pij,pj->p", guess[steps], grams[steps], guess[steps])
    kept = odds.max(axis=1) > priors[steps, -1] + log_likelihoods(squares, freedom[steps])
    return steps[kept], np.eye(priors.shape[1])[odds.argmax(axis=1)[kept]]


def _handover(path: Array, anchors: Array) -> Array:
    """(T, A) the weights of the anchors before and after each step.

    They go by the inverse cube of the way to each, so an approach stays whole in its own frame.
    """
    steps = np.arange(len(path))
    before = np.clip(np.searchsorted(anchors, steps, side="right") - 1, 0, len(anchors) - 2)
    way = np.cumsum(np.append(0.0, np.linalg.norm(np.diff(path, axis=0), axis=1)))
    gone, left = (np.abs(way - way[anchors[before + side]]) ** 3 for side in (0, 1))
    weights = np.zeros((len(path), len(anchors)))
    weights[steps, before + 1] = gone / (gone + left + 1e-30)
    weights[steps, before] = 1 - weights[steps, before + 1]
    return weights


def _improved(guess: Array, grams: Array, freedom: Array, priors: Array) -> Array:
    """The shares (T, N) after letting any one frame take over any part of a guess (T, N).

    Each takeover counts by its prior and by how much likelier it is than the guess, so where the
    tracks have nothing to say the guess stands exactly.
    """
    mixed = grams @ guess[..., None]
    own = guess[:, None] @ mixed
    taken = np.linspace(0.1, 1, 10)
    kept = 1 - taken
    squares = kept**2 * own + 2 * kept * taken * mixed + taken**2 * diagonals(grams)[..., None]
    counts = freedom[:, None, None]
    gains = np.maximum(log_likelihoods(squares, counts) - log_likelihoods(own, counts), 0.0)
    top = gains.max(axis=(1, 2), keepdims=True)  # divided out, against overflow
    odds = (np.exp(gains - top) - np.exp(-top)) * softmax(priors, axis=1)[..., None] / len(taken)
    takeovers = odds @ taken / (odds.sum(axis=(1, 2)) + np.exp(-top[:, 0, 0]))[:, None]
    return guess * (1 - takeovers.sum(axis=1, keepdims=True)) + takeovers

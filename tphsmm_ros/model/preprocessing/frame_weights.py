"""Frame weights: how much each frame determines the motion at each step.

Frame j predicts that a demonstration equals the mean as observed from j, with residual e_j. Weights
w that sum to 1 leave the residual Σ w_j e_j. With the noise variance unknown, the likelihood of w
is the mean squared residual to the power −ν, for ν degrees of freedom.

A few demonstrations cannot determine all weights, so we start from a strong guess. Each anchor (the
start, a keypose, a pass by an obstacle, the end) has one dominant frame, and the weights are
interpolated between anchors by path length. docs/method.md has the equations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.derived import DerivedFrame
from tphsmm_ros.model.maths.gaussians import diagonals
from tphsmm_ros.model.scales import NEAR_METRES, POSE_WEIGHTS, PRECISION_METRES

STRONG_EVIDENCE = 3.0
"""The difference in log odds that is taken as decisive: about 20 to 1."""

_BASE_METRES = 0.3
"""The distance from the hand that the prior assumes for the base frame."""


class FrameWeights(NamedTuple):
    """The weights of N frames at T steps.

    Attributes:
        values: (T, N, 16) each frame's weight in each coordinate. They sum to 1 over frames.
        dominant: (C,) the index of the frame that determines each keypose's position.
    """

    values: Array
    dominant: Array


def log_priors(distances: Array, derived: Sequence[DerivedFrame] = ()) -> Array:
    """(T, N) each frame's log prior odds, from the hand's distances (T, N) to them in metres.

    A near frame is the likelier cause of a motion. The base, which is last, is at a fixed distance.
    So are the start's frames after the first step. Derived frames are less likely than task frames.
    """
    odds = -4 * np.log(distances + NEAR_METRES)
    odds[:, -1] = -4 * np.log(_BASE_METRES + NEAR_METRES)
    for index, frame in enumerate(derived, -1 - len(derived)):
        if not frame.sources:
            odds[1:, index] = odds[1:, -1] - STRONG_EVIDENCE
        odds[:, index] -= STRONG_EVIDENCE * (frame.kind != "start")
        if frame.kind == "approach":  # it has weight only where `direct_approach` says so
            odds[:, index] = -1e3
    return odds


def log_likelihoods(squares: Array, dof: Array | int) -> Array:
    """The log-likelihood of summed squared residuals (m²) with `dof` degrees of freedom.

    A residual counts as two-dimensional, since most lie in a plane such as the table's.
    """
    return -dof * np.log(squares / np.maximum(dof, 1) + PRECISION_METRES**2)


def dominant_frames(means: Array, squares: Array, count: int) -> Array:
    """(C,) the index of each keypose's dominant frame, from running sums.

    Args:
        means: (C, N, 16) the mean at each keypose, as observed from each frame.
        squares: (C, N, 16) the summed squared deviations from it.
        count: the number of demonstrations.
    """
    odds = log_priors(np.linalg.norm(means[..., layout.POSITION], axis=2))
    sums = squares[..., layout.POSITION].sum(axis=2)
    return np.argmax(odds + log_likelihoods(sums, count - 1), axis=1)


def fit(
    products: Array, dof: Array, priors: Array, path: Array, keypose_steps: Array
) -> FrameWeights:
    """Estimate the weights, separately for position and orientation.

    Args:
        products: (2, T, N, N) the dot products Σ e_i · e_j of the frames' residuals, summed over
            the demonstrations, for positions (m²) and quaternions. Weights w leave wᵀ products w.
        dof: (T,) the number of demonstrations less the number of branches.
        priors: (T, N) from `log_priors`.
        path: (T, 3) the mean path, metres.
        keypose_steps: (C,) the step of each keypose.
    """
    anchors = np.array([0, *keypose_steps, len(path) - 1])

    def dominant(own: Array, odds: Array) -> Array:
        fits = log_likelihoods(diagonals(own[anchors]), dof[anchors, None])
        return np.eye(priors.shape[1])[np.argmax(odds + fits, axis=1)]

    at_anchors, blend = dominant(products[0], priors[anchors]), _interpolation(path, anchors)
    steps, passed = _obstacle_passes(blend @ at_anchors, products[0], dof, priors)
    steps, firsts = np.unique(np.append(anchors, steps), return_index=True)
    guess = _interpolation(path, steps) @ np.vstack([at_anchors, passed])[firsts]
    position = _refine(guess, products[0], dof, priors)

    # The frame that dominates a position is the likeliest to dominate the orientation there too.
    # Objects are mostly rotated about one axis, along which residuals cancel more easily by chance.
    arcs = products[1] * POSE_WEIGHTS[-1] ** 2
    guess = blend @ dominant(arcs, priors[anchors] + STRONG_EVIDENCE * at_anchors)
    orientation = _refine(guess, arcs, dof, priors + STRONG_EVIDENCE * position, dimensions=1)
    blocks = np.stack([position, orientation, position] * 2, axis=2)
    return FrameWeights(
        np.repeat(blocks, layout.BLOCK_SIZES, axis=2), at_anchors[1:-1].argmax(axis=1)
    )


def _obstacle_passes(
    guess: Array, products: Array, dof: Array, priors: Array
) -> tuple[Array, Array]:
    """More anchors: their steps (P,), and their dominant frames as one-hot rows (P, N).

    A frame with no weight in `guess` (T, N) may be an obstacle. If it is the nearest frame where
    the hand passes it, that step becomes an anchor, unless the guess predicts it better.
    """
    unused = np.flatnonzero(~guess.any(axis=0))
    steps = priors[:, unused].argmax(axis=0)
    steps = steps[priors[steps].argmax(axis=1) == unused]
    odds = priors[steps] + log_likelihoods(diagonals(products[steps]), dof[steps, None])
    squares = np.einsum("pi,pij,pj->p", guess[steps], products[steps], guess[steps])
    kept = odds.max(axis=1) > priors[steps, -1] + log_likelihoods(squares, dof[steps])
    return steps[kept], np.eye(priors.shape[1])[odds.argmax(axis=1)[kept]]


def _interpolation(path: Array, anchors: Array) -> Array:
    """(T, A) weights that interpolate between anchors, by the inverse cube of the path length.

    The cube keeps the approach to a keypose almost wholly in that keypose's frame.
    """
    steps = np.arange(len(path))
    before = np.clip(np.searchsorted(anchors, steps, side="right") - 1, 0, len(anchors) - 2)
    length = np.cumsum(np.append(0.0, np.linalg.norm(np.diff(path, axis=0), axis=1)))
    gone, left = (np.abs(length - length[anchors[before + side]]) ** 3 for side in (0, 1))
    weights = np.zeros((len(path), len(anchors)))
    weights[steps, before + 1] = gone / (gone + left + 1e-30)
    weights[steps, before] = 1 - weights[steps, before + 1]
    return weights


def _refine(guess: Array, products: Array, dof: Array, priors: Array, dimensions: int = 2) -> Array:
    """The posterior mean of the weights (T, N), over moves from `guess` (T, N) toward one frame.

    A move counts by its prior times the excess of its likelihood ratio over 1, so the guess is
    unchanged where no move fits better. The residuals are taken to have so many `dimensions`.
    """
    mixed = products @ guess[..., None]
    own = guess[:, None] @ mixed
    steps_toward = np.linspace(0.1, 1, 10)
    kept = 1 - steps_toward
    squares = (
        kept**2 * own
        + 2 * kept * steps_toward * mixed
        + steps_toward**2 * diagonals(products)[..., None]
    )
    counts = dof[:, None, None]
    gains = np.maximum(log_likelihoods(squares, counts) - log_likelihoods(own, counts), 0.0)
    gains *= dimensions / 2
    top = gains.max(axis=(1, 2), keepdims=True)  # divided out, against overflow
    odds = (
        (np.exp(gains - top) - np.exp(-top))
        * softmax(priors, axis=1)[..., None]
        / len(steps_toward)
    )
    shifts = odds @ steps_toward / (odds.sum(axis=(1, 2)) + np.exp(-top[:, 0, 0]))[:, None]
    return guess * (1 - shifts.sum(axis=1, keepdims=True)) + shifts

"""Make quaternion signs consistent, and test which frames' orientations are relevant."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import rotations, seen_from, without_orientation
from tphsmm_ros.model.preprocessing.frame_weights import STRONG_EVIDENCE
from tphsmm_ros.model.preprocessing.regularization import MIN_DEVIATIONS, block_means

_VARIED_CHORD = 0.025
"""The standard deviation of quaternions that vary by about 3 degrees."""


def align_signs(states: Array, poses: Array) -> tuple[Array, Array]:
    """States (M, T, 16) and frames (M, F, 7) with quaternion signs that allow averaging."""
    states, poses = states.copy(), poses.copy()
    flips = quaternions.agreeing_signs(states[..., layout.QUATERNION].reshape(len(states), -1))
    states[flips < 0] *= layout.NEGATED_QUATERNION
    hands = seen_from(poses, states)[..., layout.QUATERNION]
    for frame in range(poses.shape[1]):
        flips = quaternions.agreeing_signs(hands[:, :, frame].reshape(len(states), -1))
        poses[:, frame, 3:] *= (flips * flips[0] * quaternions.signs(poses[0, frame, 6]))[:, None]
    return states, poses


def relevant(states: Array, poses: Array, rotate_hand: bool) -> Array:
    """(F,) False for each frame whose orientation varied without affecting the motion.

    A round plate, or a marker with a noisy orientation, is then used for its position alone.

    Args:
        states: (M, T, 16) aligned samples in the base frame, from `align_signs`.
        poses: (M, F, 7) the frames, from `align_signs`.
        rotate_hand: whether the hand's orientation was recorded.
    """
    if len(states) == 1:
        return np.ones(poses.shape[1], dtype=bool)
    unrotated = without_orientation(poses, np.ones(poses.shape[1], dtype=bool))
    spreads = np.array(
        [
            block_means(seen_from(p, states, rotate_hand).var(axis=0, ddof=1))
            for p in (poses, unrotated)
        ]
    )[..., :2]
    spreads += (2 * MIN_DEVIATIONS[:2]) ** 2
    positions = spreads[..., 0].min(axis=0)
    weights = (positions.min(axis=1, keepdims=True) / positions) ** 2 / positions
    gains = np.log(spreads[1] / spreads[0])
    weights /= weights.sum(axis=0)
    position_gain, orientation_gain = np.einsum("tf,tfb->bf", weights, gains)
    chords = np.sqrt(poses[..., 3:].var(axis=0, ddof=1).sum(axis=1))
    # A hand can follow a rotated handle without rotating itself. So the further it works from the
    # axis of rotation, beside its own scatter, the more its position alone decides.
    local = seen_from(poses, states, rotate_hand)[..., layout.POSITION].mean(axis=0)
    swings = np.einsum("mfij,tfj->mtfi", rotations(poses[..., 3:]), local).var(axis=0, ddof=1)
    levers = np.sum(weights * swings.mean(axis=2) / positions, axis=0) / (4 * chords**2 + 1e-12)
    orientation_gain = np.maximum(orientation_gain, orientation_gain / (1 + levers))
    helps = position_gain + np.maximum(orientation_gain, orientation_gain / 10) > 0
    log_odds = (len(states) - 1) * (position_gain + orientation_gain)
    return (chords <= _VARIED_CHORD) | helps | (log_odds > -STRONG_EVIDENCE)

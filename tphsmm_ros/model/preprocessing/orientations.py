"""Quaternions made fit to average, and which frames' orientations matter at all."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import seen_from, without_orientation
from tphsmm_ros.model.preprocessing.regularization import LEAST_DEVIATIONS, block_means

_VARIED_CHORD = 0.025
"""The spread of quaternions that differ by 3 degrees or so."""


def with_agreeing_signs(states: Array, poses: Array) -> tuple[Array, Array]:
    """States (M, T, 16) and frames (M, F, 7), re-signed so that quaternions can be averaged."""
    states, poses = states.copy(), poses.copy()
    flips = quaternions.agreeing_signs(states[..., layout.QUATERNION].reshape(len(states), -1))
    states[flips < 0] *= layout.NEGATED_QUATERNION
    hands = seen_from(poses, states)[..., layout.QUATERNION]
    for frame in range(poses.shape[1]):
        flips = quaternions.agreeing_signs(hands[:, :, frame].reshape(len(states), -1))
        poses[:, frame, 3:] *= (flips * flips[0] * quaternions.signs(poses[0, frame, 6]))[:, None]
    return states, poses


def orientation_matters(states: Array, poses: Array, turn_hand: bool) -> Array:
    """(F,) False for each frame whose orientation varied while the hand took no notice.

    A round plate, or a marker whose angle is noisy, then serves as a position alone.

    Args:
        states: (M, T, 16) aligned. poses: (M, F, 7). Both with agreeing signs.
    """
    if len(states) == 1:
        return np.ones(poses.shape[1], dtype=bool)
    plain = without_orientation(poses, np.ones(poses.shape[1], dtype=bool))
    spreads = np.array(
        [block_means(seen_from(p, states, turn_hand).var(axis=0, ddof=1)) for p in (poses, plain)]
    )[..., :2]
    spreads += (2 * LEAST_DEVIATIONS[:2]) ** 2
    places = spreads[..., 0].min(axis=0)
    weights = (places.min(axis=1, keepdims=True) / places) ** 2 / places
    gains = np.log(spreads[1] / spreads[0])
    in_place, in_turn = np.einsum("tf,tfb->bf", weights / weights.sum(axis=0), gains)
    varied = np.sqrt(poses[..., 3:].var(axis=0, ddof=1).sum(axis=1)) > _VARIED_CHORD
    # A hand may keep its own orientation and still follow a handle round, so that counts less.
    return ~varied | (in_place + np.maximum(in_turn, in_turn / 10) > 0)

"""How far to trust each frame, judged by how well the demonstrations agree when seen from it.

A few demonstrations sample the scatter in an irrelevant frame so poorly that it is thin in some
direction by chance, and a product of Gaussians trusts exactly the thin directions. The floors
made here fill them in.
"""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout, quaternions
from tphsmm_ros.model.frames import seen_from, without_orientation

# Standard deviations of each block: m, quaternion, gripper, and their rates per second.
LEAST_DEVIATIONS = np.array([0.001, 0.003, 0.3, 0.01, 0.02, 3.0])
_SHRINKAGE = 0.5
_SHARPNESS = 1.0
_DECISIVE = 30.0
_PRECISE_METRES = 0.012

# A frame's angle is only so well known, which matters more the farther away the hand is. The base
# has no such error, and counts as this far, so that a near frame that was never varied beats it.
_ANGLE_ERROR = 0.015
_BASE_DISTANCE = 0.15

_VARIED_CHORD = 0.025
"""The spread of quaternions that differ by 3 degrees or so."""

_BLOCK_STARTS = np.cumsum((0, *layout.BLOCK_SIZES[:-1]))
_PLACE, _TURN = 0, 1
_BLOCK_FOLLOWS = np.array([_PLACE, _TURN, _PLACE, _PLACE, _TURN, _PLACE])


def block_means(squares: Array) -> Array:
    """(..., 6) the mean of (..., 16) over each run of coordinates that share a unit."""
    return np.add.reduceat(squares, _BLOCK_STARTS, axis=-1) / layout.BLOCK_SIZES


def doubts(spreads: Array, means: Array) -> Array:
    """(..., F) the variance, m², with which each frame fixes the hand's place. The base is last.

    Args:
        spreads: (..., F, 6) the variance between demonstrations in each block.
        means: (..., F, 16) the hand in each frame.
    """
    distances = np.linalg.norm(means[..., layout.POSITION], axis=-1)
    distances[..., -1] = _BASE_DISTANCE
    return spreads[..., _PLACE] + (_ANGLE_ERROR * distances) ** 2 + LEAST_DEVIATIONS[_PLACE] ** 2


def floors(spreads: Array, means: Array, at_contact: Array) -> Array:
    """(K, F, 16) variances to add to each state's scatter in each frame.

    Each block gets a share of its variance between demonstrations in every direction, times the
    factor by which this frame does worse than the best. At a precise contact the best decides.

    Args:
        spreads: (K, F, 6). means: (K, F, 16). at_contact: (K,).
    """
    place = doubts(spreads, means)
    turn = spreads[..., _TURN] + LEAST_DEVIATIONS[_TURN] ** 2
    # Where frames agree equally on orientation, the one that fixes the place takes it too.
    turn = turn + (2 * _ANGLE_ERROR) ** 2 / 4 * (1 - place.min(axis=1, keepdims=True) / place)
    variances = spreads + LEAST_DEVIATIONS**2
    variances[..., _PLACE], variances[..., _TURN] = place, turn
    worse = variances[..., :2] / variances[..., :2].min(axis=1, keepdims=True)
    decided = at_contact & (place.min(axis=1) < _PRECISE_METRES**2)
    worse = worse**_SHARPNESS
    worse[decided] **= 2
    worse[decided, :, _PLACE] *= np.where(worse[decided, :, _PLACE] > 1, _DECISIVE, 1.0)
    factors = np.minimum(worse, 1e4)[..., _BLOCK_FOLLOWS]
    blocks = np.minimum(_SHRINKAGE * variances * factors, 1e2) + LEAST_DEVIATIONS**2 / 2
    return np.repeat(blocks, layout.BLOCK_SIZES, axis=-1)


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
    plain = without_orientation(poses, np.ones(poses.shape[1], dtype=bool))
    spreads = np.array(
        [block_means(seen_from(p, states, turn_hand).var(axis=0, ddof=1)) for p in (poses, plain)]
    )[..., :2]
    spreads += (2 * LEAST_DEVIATIONS[:2]) ** 2
    places = spreads[..., _PLACE].min(axis=0)
    weights = (places.min(axis=1, keepdims=True) / places) ** 2 / places
    gains = np.einsum("tf,tfb->fb", weights / weights.sum(axis=0), np.log(spreads[1] / spreads[0]))
    varied = np.sqrt(poses[..., 3:].var(axis=0, ddof=1).sum(axis=1)) > _VARIED_CHORD
    return ~varied | (gains[:, _PLACE] + np.maximum(gains[:, _TURN], 0.0) > 0)

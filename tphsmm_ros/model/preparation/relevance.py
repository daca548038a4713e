"""How far to trust each frame, judged by how well the demonstrations agree when seen from it.

A few demonstrations sample the scatter in an irrelevant frame so poorly that it is thin in some
direction by chance, and a product of Gaussians trusts exactly the thin directions. The floors
made here fill them in.
"""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout, quaternions
from tphsmm_ros.model.maths.frames import seen_from, without_orientation
from tphsmm_ros.model.maths.gaussians import diagonals

# Standard deviations of each block: m, quaternion, gripper, and their rates per second.
LEAST_DEVIATIONS = np.array([0.001, 0.003, 0.3, 0.01, 0.02, 3.0])
_SHRINKAGE = 0.5
_DECISIVE = 300.0
_PRECISE_METRES = 0.008
_CONTACT_METRES = 0.0007
_MOST_NARROWING = 0.01
_WORST_RATIO = 1e4
_LARGEST_FLOOR = 1e2

# A near frame is the likelier cause of a movement, and its angle's error matters less. That breaks
# the tie between frames that were never varied. The base counts as fairly near at a contact, so
# that only an object at hand can claim one, and as far away elsewhere.
_ANGLE_ERROR = 0.015
_NEAR_METRES, _BASE_AT_CONTACT_METRES, _FAR_METRES = 0.1, 0.15, 0.3

_VARIED_CHORD = 0.025
"""The spread of quaternions that differ by 3 degrees or so."""

_BLOCK_STARTS = np.cumsum((0, *layout.BLOCK_SIZES[:-1]))
_PLACE, _TURN = 0, 1
_BLOCK_FOLLOWS = np.array([_PLACE, _TURN, _PLACE, _PLACE, _TURN, _PLACE])


def block_means(squares: Array) -> Array:
    """(..., 6) the mean of (..., 16) over each run of coordinates that share a unit."""
    return np.add.reduceat(squares, _BLOCK_STARTS, axis=-1) / layout.BLOCK_SIZES


def _doubts(spreads: Array, means: Array, at_contact: Array) -> tuple[Array, Array]:
    """Each block's variance (K, F, 6) in each frame, and how many times the best frame's (K, F, 2)
    that is for place and for orientation. The base is the last frame."""
    distances = np.linalg.norm(means[..., layout.POSITION], axis=-1)
    distances[:, -1] = np.where(at_contact, _BASE_AT_CONTACT_METRES, _FAR_METRES)
    remoteness = np.clip(distances, _NEAR_METRES, _FAR_METRES)
    variances = spreads + LEAST_DEVIATIONS**2
    variances[..., _PLACE] += (_ANGLE_ERROR * distances) ** 2
    place = variances[..., _PLACE] * remoteness
    place /= place.min(axis=1, keepdims=True)
    # Where frames agree equally on orientation, the one that fixes the place takes it too.
    variances[..., _TURN] += _ANGLE_ERROR**2 * (1 - 1 / place)
    turn = variances[..., _TURN] * remoteness
    return variances, np.stack([place, turn / turn.min(axis=1, keepdims=True)], axis=-1)


def owners(spreads: Array, means: Array) -> Array:
    """(C,) the frame that best fixes the place of each contact, from `floors`'s arguments."""
    return _doubts(spreads, means, np.ones(len(means), dtype=bool))[1][..., _PLACE].argmin(axis=1)


def floors(spreads: Array, means: Array, at_contact: Array) -> Array:
    """(K, F, 16) variances to add to each state's scatter in each frame.

    Each block gets a share of its variance between demonstrations in every direction, times the
    factor by which this frame does worse than the best. At a precise contact the best decides.

    Args:
        spreads: (K, F, 6) the variance between demonstrations in each block.
        means: (K, F, 16) the hand in each frame. at_contact: (K,).
    """
    variances, worse = _doubts(spreads, means, at_contact)
    worse[at_contact] **= 2
    decided = at_contact & (variances[..., _PLACE].min(axis=1) < _PRECISE_METRES**2)
    worse[decided, :, _PLACE] *= np.where(worse[decided, :, _PLACE] > 1, _DECISIVE, 1.0)
    blocks = _SHRINKAGE * variances * np.minimum(worse, _WORST_RATIO)[..., _BLOCK_FOLLOWS]
    blocks = np.minimum(blocks, _LARGEST_FLOOR) + LEAST_DEVIATIONS**2 / 2
    return np.repeat(blocks, layout.BLOCK_SIZES, axis=-1)


def stiffened(covariances: Array, at_contact: Array) -> Array:
    """Covariances (K, F, 16, 16) with each contact's narrowed, by one factor for all frames.

    The product's mean stays, but a plan can no longer trade the contact for a smoother approach.
    """
    best = block_means(diagonals(covariances))[..., _PLACE].min(axis=1)
    factors = np.where(at_contact, np.clip(_CONTACT_METRES**2 / best, _MOST_NARROWING, 1.0), 1.0)
    return covariances * factors[:, None, None, None]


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
    # A hand may keep its own orientation and still follow a handle round, so that counts less.
    return ~varied | (gains[:, _PLACE] + np.maximum(gains[:, _TURN], gains[:, _TURN] / 10) > 0)

"""The simpler preparation that the paper preset and online models of format 1 keep.

The paper preset is a fixed point of comparison, and its k-means turns a change of micrometres into
centimetres. An online model's sums only add up if every demonstration is prepared as the first
were. So nothing here may be tuned, and the default preset uses none of it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.regularization import LEAST_DEVIATIONS, block_means
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import SLOP_METRES
from tphsmm_ros.model.situation import observations

_MOVED = (0.015, 0.09)
"""A frame has moved after so many metres, or this chord of quaternions, which is 10 degrees."""


def with_first_poses(track: Trajectory, names: Sequence[str]) -> Trajectory:
    """The track with each frame where it was first seen, unless most observations outvote that."""
    firsts = [_first_pose(observations(track.source.frames[name])[1]) for name in names]
    frames = np.array([*firsts, track.frames[-1]])
    outvoted = np.any(_gaps(frames, track.frames) > _MOVED, axis=1, keepdims=True)
    return replace(track, frames=np.where(outvoted, track.frames, frames))


def _first_pose(seen: Array) -> Pose:
    """The trimmed mean of observations (N, 7), until five in a row show that the frame has moved."""
    early = seen[:9]
    pose = early[np.argmin([_gaps(early, one).sum() for one in early])]
    jitter = np.median(_gaps(seen[1:], seen[:-1]), axis=0) if len(seen) > 1 else np.zeros(2)
    away = np.any(_gaps(seen, pose) > np.maximum(_MOVED, 3 * jitter), axis=1)
    gone = np.convolve(away, np.ones(5))[: len(away)] == 5
    resting = seen[~away & (np.cumsum(gone) == 0)]
    if not len(resting):
        return pose
    resting[:, 3:] *= quaternions.signs(resting[:, 3:] @ pose[3:])[:, None]
    for _ in range(2):
        gaps = _gaps(resting, pose)
        close = gaps <= 2 * np.median(gaps, axis=0)
        turn = quaternions.normalised(resting[close[:, 1], 3:].mean(axis=0))
        pose = np.concatenate([resting[close[:, 0], :3].mean(axis=0), turn])
    return pose


def _gaps(poses: Array, others: Array) -> Array:
    """(N, 2) the distances in position and between quaternions of like sign."""
    turns, other_turns = poses[:, 3:], others[..., 3:]
    alike = quaternions.signs(np.sum(turns * other_turns, axis=1, keepdims=True)) * other_turns
    differences = poses[:, :3] - others[..., :3], turns - alike
    return np.column_stack([np.linalg.norm(difference, axis=1) for difference in differences])


def times_of_progress(tracks: Sequence[Trajectory], edges: Array, steps: int) -> Array:
    """Times (M, N) at which tracks have made equal progress between their samples (M, 2).

    Progress is half distance and half time spent moving. A pause counts for little.
    """
    levels, clocks = np.linspace(0, 1, 8 * steps + 1), []
    for track, (first, last) in zip(tracks, edges, strict=True):
        speed = (track.speed[first:last] + track.speed[first + 1 : last + 1]) / 2 + 1e-9
        moving = np.minimum(speed / (0.2 * track.usual_speed), 1.0) + 0.05
        progress = np.cumsum(np.append(0.0, speed / speed.sum() + moving / moving.sum())) / 2
        clocks.append(np.interp(levels, progress, track.time[first : last + 1]))
    return np.array(clocks)


def state_lengths(local: Array) -> Array:
    """(T,) metres of path for one state, by the least spread of samples (M, T, F, 16)."""
    variances = local[..., layout.POSITION].var(axis=0, ddof=1).sum(axis=2)
    return 1.5 * (np.sqrt(variances.min(axis=1)) + SLOP_METRES)


def owners(variances: Array, means: Array) -> Array:
    """(C,) the frame that best fixes the place of each contact, from `floors`'s arguments."""
    return _doubts(variances, means, np.ones(len(means), dtype=bool))[1][..., 0].argmin(axis=1)


def floors(variances: Array, means: Array, at_contact: Array) -> Array:
    """(K, F, 16) variances to add to each state's scatter in each frame.

    Each block gets half its variance between demonstrations in every direction, times the factor
    by which this frame does worse than the best. At a contact within 8 mm, the best decides.

    Args:
        variances, means: (K, F, 16) of the hand between demonstrations. at_contact: (K,).
    """
    blocks, worse = _doubts(variances, means, at_contact)
    worse[at_contact] **= 2
    decided = at_contact & (blocks[..., 0].min(axis=1) < 0.008**2)
    worse[decided, :, 0] *= np.where(worse[decided, :, 0] > 1, 300.0, 1.0)
    blocks *= np.minimum(worse, 1e4)[..., [0, 1, 0, 0, 1, 0]] / 2
    blocks = np.minimum(blocks, 100.0) + LEAST_DEVIATIONS**2 / 2
    return np.repeat(blocks, layout.BLOCK_SIZES, axis=-1)


def _doubts(variances: Array, means: Array, at_contact: Array) -> tuple[Array, Array]:
    """Each block's variance (K, F, 6), and its ratio (K, F, 2) to the best in place and turn.

    A near frame wins a tie. The base, which is last, counts as near at a contact and far elsewhere.
    """
    angle_error = 0.015
    distances = np.linalg.norm(means[..., layout.POSITION], axis=-1)
    distances[:, -1] = np.where(at_contact, 0.15, 0.3)
    remoteness = np.clip(distances, 0.1, 0.3)
    blocks = block_means(variances) + LEAST_DEVIATIONS**2
    blocks[..., 0] += (angle_error * distances) ** 2
    place = blocks[..., 0] * remoteness
    place /= place.min(axis=1, keepdims=True)
    # Where frames agree equally on orientation, the one that fixes the place takes it too.
    blocks[..., 1] += angle_error**2 * (1 - 1 / place)
    turn = blocks[..., 1] * remoteness
    return blocks, np.stack([place, turn / turn.min(axis=1, keepdims=True)], axis=-1)

"""Frozen preprocessing stages, for the pipelines whose results must never change.

Those are `presets.paper` and `presets.format1`. Tune nothing here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing import alignment
from tphsmm_ros.model.preprocessing.branch_detection import widest_parts
from tphsmm_ros.model.preprocessing.gripper_signal import despiked, without_chatter
from tphsmm_ros.model.preprocessing.initialization import left_to_right
from tphsmm_ros.model.preprocessing.regularization import MIN_DEVIATIONS, block_means
from tphsmm_ros.model.preprocessing.training_set import TrainingSet
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import REPEATABILITY_METRES
from tphsmm_ros.model.situation import observations

_MOVED = (0.015, 0.09)
"""The distances at which a frame has moved: in metres, and between quaternions (10 degrees)."""

# Fingers that close on something wide move little, so the thresholds follow the signal's range.
_MIN_RANGE = 0.15
_OPEN_BELOW, _CLOSED_ABOVE = 0.25, 0.4


def use_thresholded_gripper(traj: Trajectory) -> Trajectory:
    """Take the gripper to be open or closed by its level alone, with hysteresis."""
    signal = despiked(traj)
    if np.ptp(signal) < _MIN_RANGE:
        return replace(traj, switches=[])
    level = (signal - signal.min()) / np.ptp(signal)
    decided = np.flatnonzero((level < _OPEN_BELOW) | (level > _CLOSED_ABOVE))
    closed = level[decided] > _CLOSED_ABOVE
    changes = np.flatnonzero(closed[1:] != closed[:-1]) + 1
    switches = [("close" if closed[i] else "open", int(decided[i])) for i in changes]
    return replace(traj, switches=without_chatter(switches, traj.period))


def use_first_poses(traj: Trajectory, names: Sequence[str]) -> Trajectory:
    """Put each task frame at its first observed pose, unless the consensus pose is far from it."""
    firsts = [_first_pose(observations(traj.source.frames[name])[1]) for name in names]
    frames = np.array([*firsts, traj.frames[-1]])
    outvoted = np.any(_distances(frames, traj.frames) > _MOVED, axis=1, keepdims=True)
    return replace(traj, frames=np.where(outvoted, traj.frames, frames))


def _first_pose(seen: Array) -> Pose:
    """The trimmed mean of observations (N, 7), until five in a row show that the frame moved."""
    early = seen[:9]
    pose = early[np.argmin([_distances(early, one).sum() for one in early])]
    jitter = np.median(_distances(seen[1:], seen[:-1]), axis=0) if len(seen) > 1 else np.zeros(2)
    away = np.any(_distances(seen, pose) > np.maximum(_MOVED, 3 * jitter), axis=1)
    gone = np.convolve(away, np.ones(5))[: len(away)] == 5
    resting = seen[~away & (np.cumsum(gone) == 0)]
    if not len(resting):
        return pose
    resting[:, 3:] *= quaternions.signs(resting[:, 3:] @ pose[3:])[:, None]
    for _ in range(2):
        gaps = _distances(resting, pose)
        close = gaps <= 2 * np.median(gaps, axis=0)
        orientation = quaternions.normalised(resting[close[:, 1], 3:].mean(axis=0))
        pose = np.concatenate([resting[close[:, 0], :3].mean(axis=0), orientation])
    return pose


def _distances(poses: Array, others: Array) -> Array:
    """(N, 2) the distances between poses: in position, and between quaternions of the same sign."""
    quats, other_quats = poses[:, 3:], others[..., 3:]
    alike = quaternions.signs(np.sum(quats * other_quats, axis=1, keepdims=True)) * other_quats
    differences = poses[:, :3] - others[..., :3], quats - alike
    return np.column_stack([np.linalg.norm(difference, axis=1) for difference in differences])


def progress_times(trajs: Sequence[Trajectory], edges: Array, steps: int) -> Array:
    """Times (M, N) at which trajectories have made equal progress. An `alignment.Matcher`.

    Progress is half path length and half time spent moving, so a pause counts for little.

    Args:
        trajs: the M trajectories.
        edges: (M, 2) the first and last sample to match.
        steps: the number of aligned steps between them.
    """
    levels, clocks = np.linspace(0, 1, 8 * steps + 1), []
    for traj, (first, last) in zip(trajs, edges, strict=True):
        speed = (traj.speed[first:last] + traj.speed[first + 1 : last + 1]) / 2 + 1e-9
        moving = np.minimum(speed / (0.2 * traj.typical_speed), 1.0) + 0.05
        progress = np.cumsum(np.append(0.0, speed / speed.sum() + moving / moving.sum())) / 2
        clocks.append(np.interp(levels, progress, traj.time[first : last + 1]))
    return np.array(clocks)


def branch_labels(data: TrainingSet) -> Array:
    """(M, T) a label from 1 for each branch, where the branches are farthest apart; else 0.

    It keeps a clustering that ignores time from merging two branches into one state. Branches are
    detected in a warped copy of the data, and their labels are mapped back.
    """
    dt = alignment.time_step(data.trajs, data.keyposes)
    aligned = alignment.warp(data.trajs, data.keyposes, progress_times, dt)
    warped = TrainingSet.build(data.frames, data.trajs, data.keyposes, aligned)
    warped = warped.drop_irrelevant_orientations()
    variances = warped.local[..., layout.POSITION].var(axis=0, ddof=1).sum(axis=2)
    lengths = 1.5 * (np.sqrt(variances.min(axis=1)) + REPEATABILITY_METRES)
    initial = left_to_right(warped.local, warped.poses, aligned.segments, lengths, None)
    clocks = zip(data.aligned.times, aligned.times, strict=True)
    steps = np.array([np.searchsorted(theirs[:-1], ours) for ours, theirs in clocks])
    labels = np.take_along_axis(widest_parts(warped.local, initial.paths), steps, axis=1)
    return np.unique(labels, return_inverse=True)[1].reshape(steps.shape)


def dominant_frames(variances: Array, means: Array) -> Array:
    """(C,) each keypose's dominant frame, from the variances and means (C, N, 16) there."""
    _, ratios = _block_variances(variances, means, np.ones(len(means), dtype=bool))
    return ratios[..., 0].argmin(axis=1)


def variance_floors(variances: Array, means: Array, at_keypose: Array) -> Array:
    """(K, F, 16) variances to add to each state's scatter in each frame.

    Each block gets half its variance between demonstrations, times its ratio to the best frame's.
    At a keypose that some frame fixes within 8 mm, that frame dominates the position.

    Args:
        variances: (K, F, 16) of the samples between demonstrations.
        means: (K, F, 16) the states' means.
        at_keypose: (K,) whether each state is a keypose's.
    """
    blocks, ratios = _block_variances(variances, means, at_keypose)
    ratios[at_keypose] **= 2
    decided = at_keypose & (blocks[..., 0].min(axis=1) < 0.008**2)
    ratios[decided, :, 0] *= np.where(ratios[decided, :, 0] > 1, 300.0, 1.0)
    blocks *= np.minimum(ratios, 1e4)[..., [0, 1, 0, 0, 1, 0]] / 2
    blocks = np.minimum(blocks, 100.0) + MIN_DEVIATIONS**2 / 2
    return np.repeat(blocks, layout.BLOCK_SIZES, axis=-1)


def _block_variances(variances: Array, means: Array, at_keypose: Array) -> tuple[Array, Array]:
    """Block variances (K, F, 6), and ratios (K, F, 2) to the best in position and orientation.

    The nearer frame wins a tie. The base, which is last, counts as near only at a keypose.
    """
    angle_error = 0.015
    distances = np.linalg.norm(means[..., layout.POSITION], axis=-1)
    distances[:, -1] = np.where(at_keypose, 0.15, 0.3)
    remoteness = np.clip(distances, 0.1, 0.3)
    blocks = block_means(variances) + MIN_DEVIATIONS**2
    blocks[..., 0] += (angle_error * distances) ** 2
    position = blocks[..., 0] * remoteness
    position /= position.min(axis=1, keepdims=True)
    # A tie in orientation goes to the frame that dominates the position.
    blocks[..., 1] += angle_error**2 * (1 - 1 / position)
    orientation = blocks[..., 1] * remoteness
    orientation /= orientation.min(axis=1, keepdims=True)
    return blocks, np.stack([position, orientation], axis=-1)

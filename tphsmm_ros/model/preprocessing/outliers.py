"""Detect outlier demonstrations by cross-validation.

Each is compared with a prediction from the others, since a fit to all would widen to include it.
Another branch between the same keyposes is no outlier.
"""

from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import frame_matrices, without_orientation
from tphsmm_ros.model.preprocessing import gripper_events as events
from tphsmm_ros.model.preprocessing import loops
from tphsmm_ros.model.preprocessing.cycles import PHASES
from tphsmm_ros.model.preprocessing.training_set import TrainingSet, position_spreads
from tphsmm_ros.model.preprocessing.trajectories import Trajectory, canonical_order

_MAX_OTHERS = 7
_MIN_INLIERS = 3
_THRESHOLD_DEVIATIONS = 4.0
"""An error of more standard deviations of the others makes an outlier. `_test` raises it if few."""

# Lower bounds on the standard deviation of a keypose's position (m) and quaternion, and a path (m).
_POSITION_SPREAD, _QUATERNION_SPREAD, _PATH_SPREAD = 0.004, 0.08, 0.015


class Outlier(NamedTuple):
    """A trajectory that the others do not predict.

    Attributes:
        cause: the rest of a sentence that begins with its file's name, such as "is cut off".
        severity: 1 at the threshold, and more beyond. The worst is removed first.
    """

    trajectory: Trajectory
    cause: str
    severity: float = np.inf


def reject(
    trajs: Sequence[Trajectory], outliers: Sequence[Outlier], keep_all: bool
) -> tuple[list[Trajectory], list[str], list[str]]:
    """Set the outliers aside, if that leaves at least three trajectories.

    Args:
        trajs: all trajectories.
        outliers: those that `detect` found.
        keep_all: only warn of them.

    Returns:
        The trajectories to use, the file names of the others, and a warning for each outlier.
    """
    keep = keep_all or len(trajs) - len(outliers) < _MIN_INLIERS
    outcome = "It was used all the same: record it again" if keep else "It was set aside"
    warnings = [f"{traj.source.name} {cause}. {outcome}." for traj, cause, _ in outliers]
    rejected = [] if keep else [outlier.trajectory for outlier in outliers]
    names = [PurePath(traj.source.name).name for traj in rejected]
    return [traj for traj in trajs if traj not in rejected], names, warnings


def detect(
    trajs: Sequence[Trajectory], preprocess: Callable[[list[Trajectory]], TrainingSet]
) -> list[Outlier]:
    """The outliers, the most severe first. `preprocess` makes a training set of the others.

    Except in the gripper events, an outlier can only be found against two other trajectories.
    """
    actions = events.majority_actions(trajs)
    outliers = [Outlier(t, cause) for t in trajs if (cause := events.describe_mismatch(t, actions))]
    inliers = canonical_order(t for t in trajs if t not in [o.trajectory for o in outliers])
    while len(inliers) > max(len(trajs) // 2, 2):
        found = []
        folds = min(len(inliers), _MAX_OTHERS + 1)
        for fold in range(folds):
            suspects = inliers[fold::folds]
            others = [t for t in inliers[fold:] + inliers[:fold] if t not in suspects][:_MAX_OTHERS]
            data = preprocess(others)
            failed = [outlier for traj in suspects if (outlier := _test(data, traj))]
            # The others may have been rotated too little to show that an orientation matters.
            rotated = TrainingSet.build(data.frames, data.trajs, data.keyposes, data.aligned)
            if np.any(rotated.oriented[:-1] != data.oriented[: len(data.frames)]):
                failed = [outlier for outlier in failed if _test(rotated, outlier.trajectory)]
            found += failed
        if not found:
            break
        # An outlier among the others can fail a good trajectory, so remove one and test again.
        outliers.append(max(found, key=lambda outlier: outlier.severity))
        inliers.remove(outliers[-1].trajectory)
    return outliers


def _test(data: TrainingSet, traj: Trajectory) -> Outlier | None:
    """Compare a trajectory's keyposes and path with what the others, `data`, predict for it."""
    count = len(data.trajs)
    threshold = _THRESHOLD_DEVIATIONS * count / (count - 1)  # few others estimate the spread poorly
    predicted = _predictions(data, traj)
    severity, cause = max(_errors(data, traj, predicted), default=(0.0, ""))

    weights, residuals = data.fit_frame_weights()
    path = np.sum(weights.values * predicted, axis=1)[:, layout.POSITION]
    own = traj.values[:, layout.POSITION].copy()
    for times, _ in loops.repetitions(traj) if data.loop_steps else ():
        # The others have only their first and last cycles.
        first, last = np.searchsorted(traj.time, times[[PHASES, -PHASES]])
        own[first:last] = own[first]
    allowed = threshold / 2 * np.hypot(position_spreads(residuals), _PATH_SPREAD)
    gaps, nearest = KDTree(path).query(own)
    # The fraction of its path that is far from the prediction, and of the prediction far from it.
    extra = _length_fraction(own, gaps > allowed[nearest])
    missing = _length_fraction(path, KDTree(own).query(path)[0] > allowed)
    # Shorter than the path, and beginning or ending well within it.
    short = _step_lengths(own).sum() < (1 - missing / 2) * _step_lengths(path).sum()
    short &= _step_lengths(path)[nearest[0] : nearest[-1]].sum() < 0.9 * _step_lengths(path).sum()
    if short and extra < missing / 4 and missing > (0.25 if severity < threshold else 0.1):
        cause = f"is cut off: it lacks {missing:.0%} of the path that the others show"
    elif max(extra, missing) > (0.5 if data.keyposes else 0.25):
        if severity < threshold and len(data.keyposes) > 1:
            return None
        also = f", and {cause}" if severity >= threshold else ""
        cause = f"shows another motion than the others do{also}"
    elif severity < threshold:
        return None
    return Outlier(traj, cause, max(severity / threshold, 1.0) + extra + missing)


def _predictions(data: TrainingSet, traj: Trajectory) -> Array:
    """(T, N, 16) each frame's prediction for a trajectory's situation, in the base frame."""
    start = traj.values[0, layout.POSE]
    derived = [frame.pose(start, traj.frames) for frame in data.derived]
    poses = np.vstack([traj.frames[:-1], *derived, traj.frames[-1:]])
    poses = without_orientation(poses, ~data.oriented)
    matrices = frame_matrices(poses[:, 3:], data.has_orientation)
    predicted = np.einsum("nij,tnj->tni", matrices, data.observed.mean(axis=0))
    predicted[..., layout.POSITION] += poses[:, :3]
    return predicted


def _errors(data: TrainingSet, traj: Trajectory, predicted: Array) -> list[tuple[float, str]]:
    """The position and orientation error at each keypose: in standard deviations, and in words."""
    trajs = [traj, *data.trajs]
    actions = [keypose.action for keypose in data.keyposes if keypose.action in ("close", "open")]
    switches = events.move_grasps_to_closest_approach(trajs, events.find_events(trajs, actions))
    deviations = np.sqrt(data.at_keyposes.var(axis=0, ddof=1))
    # A few others may agree at one keypose by chance, so their scatter at the rest counts too.
    best = np.linalg.norm(deviations[data.listed][..., layout.POSITION], axis=2).min(axis=1)
    usual = np.hypot(_POSITION_SPREAD, np.median(best) / 2 if len(best) > 1 else 0.0)
    errors = []
    for index in data.listed:
        keypose = data.keyposes[index]
        poses = predicted[data.aligned.keypose_steps[0, index], :, layout.POSE]
        touch = keypose.action == "touch"
        own = traj.values if touch else traj.values[switches.pop(0).samples[:1]]
        gaps = np.linalg.norm(own[:, None, layout.POSITION] - poses[:, :3], axis=2)
        quats = own[gaps.argmin(axis=0), layout.QUATERNION]
        quats *= quaternions.signs(np.sum(quats * poses[:, 3:], axis=1))[:, None]
        for block, sizes, least in (
            (layout.POSITION, gaps.min(axis=0), usual),
            (layout.QUATERNION, np.linalg.norm(quats - poses[:, 3:], axis=1), _QUATERNION_SPREAD),
        ):
            # The error is that of the best frame, among those that also fit the others.
            spreads = np.linalg.norm(deviations[index, :, block], axis=1)
            severity = np.hypot(sizes, 2 * spreads).min() / np.hypot(spreads.min(), least)
            frame = np.argmin(spreads)
            size = f"{100 * sizes[frame]:.0f} cm"
            if block == layout.QUATERNION:
                size = f"{np.degrees(4 * np.arcsin(sizes[frame] / 2)):.0f} degrees"
            label = f"{keypose.action} at {data.names[frame] or 'the base'}"
            errors.append((float(severity), f"misses the others' {label} by {size}"))
    return errors


def _length_fraction(path: Array, marked: Array) -> float:
    """The fraction of a path's (N, 3) length that ends at the points marked in (N,)."""
    strides = _step_lengths(path)
    return float(strides @ marked[1:] / (strides.sum() + _PATH_SPREAD))


def _step_lengths(path: Array) -> Array:
    return np.linalg.norm(np.diff(path, axis=0), axis=1)

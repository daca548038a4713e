"""Select the derived frames that predict the demonstrations much better than the task frames."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, compress, permutations

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.derived import DerivedFrame, halfway
from tphsmm_ros.model.preprocessing.frame_weights import STRONG_EVIDENCE, log_likelihoods
from tphsmm_ros.model.preprocessing.orientations import align_signs
from tphsmm_ros.model.preprocessing.training_set import TrainingSet
from tphsmm_ros.model.scales import DISTINCT_METRES, POSE_WEIGHTS
from tphsmm_ros.model.situation import hand_at_start

_MAX_PAIRED_FRAMES = 4


def add_derived_frames(data: TrainingSet) -> TrainingSet:
    """Add a frame at the hand's start, and each candidate that makes a step 400 times likelier."""
    nearest = np.argsort(-data.log_priors[:, :-1].max(axis=0))[:_MAX_PAIRED_FRAMES].tolist()
    positions = data.poses[..., :2]
    candidates = [DerivedFrame("start"), *[DerivedFrame("hand")] * data.has_orientation]
    candidates += [
        DerivedFrame("toward", (a, b))
        for a, b in permutations(nearest, 2)
        if np.linalg.norm(positions[:, a] - positions[:, b], axis=1).min() > DISTINCT_METRES
    ]
    candidates += [
        halfway(a, b, data.poses)
        for a, b in combinations(nearest, 2)
        if data.oriented[a] and data.oriented[b]
    ]
    baseline = with_frames(data, candidates[:1])
    weights, residuals = with_frames(data, candidates).fit_frame_weights()
    gains = _log_likelihood(residuals) - _log_likelihood(baseline.fit_frame_weights()[1])
    # With so many candidates and steps, odds of 20 to 1 would occur by chance.
    dominates = weights.values.max(axis=2)[:, len(data.frames) + 1 : -1] > 0.5
    selected = dominates[gains > 2 * STRONG_EVIDENCE].any(axis=0)
    if not selected.any():
        return baseline
    return with_frames(data, [candidates[0], *compress(candidates[1:], selected)])


def _log_likelihood(residuals: Array) -> Array:
    """(T,) the log-likelihood of the pose part of residuals (M, T, 16)."""
    squares = np.sum((residuals[..., layout.POSE] * POSE_WEIGHTS) ** 2, axis=(0, 2))
    return log_likelihoods(squares, len(residuals) - 1)


def with_frames(data: TrainingSet, derived: Sequence[DerivedFrame]) -> TrainingSet:
    """The training set with just these derived frames."""
    count = len(data.frames)
    starts = np.array([hand_at_start(traj.source) for traj in data.trajs])
    flipped = np.array([[traj.flipped] for traj in data.trajs])
    starts = np.where(flipped, starts @ layout.FLIPPED_HAND, starts)[:, layout.POSE]
    added = [[d.pose(*given) for d in derived] for given in zip(starts, data.poses, strict=True)]
    poses = np.concatenate([data.poses[:, :count], added, data.poses[:, -1:]], axis=1)
    states, poses = align_signs(data.aligned.states, poses)
    oriented = np.array([*data.oriented[:count], *(d.is_oriented for d in derived), False])
    aligned = data.aligned._replace(states=states)
    return replace(data, aligned=aligned, poses=poses, oriented=oriented, derived=tuple(derived))

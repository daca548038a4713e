"""Which derived frames a lesson gets: each that earns a say, and always the hand's start."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, compress, permutations

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.derived import Derived, halfway
from tphsmm_ros.model.preprocessing.frame_weights import STRONG_EVIDENCE, log_likelihoods
from tphsmm_ros.model.preprocessing.orientations import with_agreeing_signs
from tphsmm_ros.model.preprocessing.training_set import Lesson
from tphsmm_ros.model.scales import APART_METRES, POSE_WEIGHTS
from tphsmm_ros.model.situation import hand_at_start

_MOST_PAIRED = 4


def with_derived(lesson: Lesson) -> Lesson:
    """The lesson with a frame at the hand's start, and any other that predicts far better."""
    nearest = np.argsort(-lesson.priors[:, :-1].max(axis=0))[:_MOST_PAIRED].tolist()
    places = lesson.poses[..., :2]
    candidates = [Derived("start"), *[Derived("hand")] * lesson.has_orientation]
    candidates += [
        Derived("toward", (a, b))
        for a, b in permutations(nearest, 2)
        if np.linalg.norm(places[:, a] - places[:, b], axis=1).min() > APART_METRES
    ]
    candidates += [
        halfway(a, b, lesson.poses)
        for a, b in combinations(nearest, 2)
        if lesson.oriented[a] and lesson.oriented[b]
    ]
    plain = _including(lesson, candidates[:1])
    trust, misses = _including(lesson, candidates).blended()
    gains = _fit(misses) - _fit(plain.blended()[1])
    # With so many candidates and steps, chance alone would supply evidence that is merely strong.
    leads = trust.shares.max(axis=2)[:, len(lesson.frames) + 1 : -1] > 0.5
    earned = leads[gains > 2 * STRONG_EVIDENCE].any(axis=0)
    if not earned.any():
        return plain
    return _including(lesson, [candidates[0], *compress(candidates[1:], earned)])


def _fit(misses: Array) -> Array:
    """(T,) the log likelihood of the tracks' misses (M, T, 16) in pose."""
    squares = np.sum((misses[..., layout.POSE] * POSE_WEIGHTS) ** 2, axis=(0, 2))
    return log_likelihoods(squares, len(misses) - 1)


def _including(lesson: Lesson, derived: Sequence[Derived]) -> Lesson:
    starts = (hand_at_start(track.source)[layout.POSE] for track in lesson.tracks)
    added = [[d.pose(*given) for d in derived] for given in zip(starts, lesson.poses, strict=True)]
    poses = np.concatenate([lesson.poses[:, :-1], added, lesson.poses[:, -1:]], axis=1)
    states, poses = with_agreeing_signs(lesson.aligned.states, poses)
    return replace(
        lesson,
        aligned=lesson.aligned._replace(states=states),
        poses=poses,
        oriented=np.insert(lesson.oriented, -1, [d.kind != "start" for d in derived]),
        derived=tuple(derived),
    )

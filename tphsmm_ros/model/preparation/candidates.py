"""Which derived frames a lesson gets: each that earns a say, and always the hand's start."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from tphsmm_ros.model import layout
from tphsmm_ros.model.derived import Derived, halfway
from tphsmm_ros.model.preparation.lesson import Lesson
from tphsmm_ros.model.preparation.orientations import with_agreeing_signs
from tphsmm_ros.model.scales import APART_METRES
from tphsmm_ros.model.situation import hand_at_start

_MOST_PAIRED = 4


def with_derived(lesson: Lesson) -> Lesson:
    """The lesson with a frame at the hand's start, and any other that has most of the say once."""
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
    shares = _including(lesson, candidates).blended()[0].shares.max(axis=(0, 2))
    judged = zip(candidates, shares[len(lesson.frames) : -1], strict=True)
    return _including(lesson, [d for d, share in judged if share > 0.5 or d.kind == "start"])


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

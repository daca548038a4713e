"""How far a lesson's contacts can be trusted, and what the next demonstration should show."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.frame_weights import STRONG_EVIDENCE, log_likelihoods
from tphsmm_ros.model.preprocessing.training_set import Lesson


def left_out_misses(lesson: Lesson) -> Array:
    """(M, C) metres by which the other tracks, choosing its frame too, miss each one's contacts."""
    places = lesson.at_contacts[..., layout.POSITION]
    count, steps = len(places), lesson.aligned.contact_steps[0]
    trust, misses = lesson.blended()
    misses = np.linalg.norm(misses[:, steps, layout.POSITION], axis=2) * count / (count - 1)
    for index, own in enumerate(places):
        others = np.delete(places, index, axis=0)
        owners = np.argmax(lesson.priors[steps] + _fits(others), axis=1)
        gaps = np.linalg.norm(own - others.mean(axis=0), axis=2)[np.arange(len(steps)), owners]
        misses[index] = np.where(owners == trust.owners, misses[index], gaps)
    return misses


def what_to_move(lesson: Lesson) -> list[str]:
    """A sentence for each pair of frames that explain some contact about as well as each other."""
    fits, names = _fits(lesson.at_contacts[..., layout.POSITION]), lesson.names
    sentences: dict[frozenset[str | None], str] = {}
    for moment, fit, owner in zip(lesson.moments, fits, lesson.blended()[0].owners, strict=True):
        for rival in (*range(len(lesson.frames)), -1):
            moved, other = sorted((names[owner], names[rival]), key=lambda name: name is None)
            if moved != other and fit[rival] > fit[owner] - STRONG_EVIDENCE:
                sentences.setdefault(
                    frozenset((moved, other)),
                    f"The {moment.action} may belong to '{moved}' or to "
                    f"{repr(other) if other else 'the base'}. Before the next demonstration, move "
                    f"'{moved}'{f' but not {other!r}' if other else ''}.",
                )
    return list(sentences.values())


def _fits(places: Array) -> Array:
    """(C, N) the log likelihood of each frame, given the contacts' places (M, C, N, 3) in it."""
    return log_likelihoods(len(places) * places.var(axis=0).sum(axis=2), len(places) - 1)

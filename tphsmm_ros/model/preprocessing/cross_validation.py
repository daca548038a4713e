"""Leave-one-out errors at the keyposes, and advice on what the next demonstration should vary."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.frame_weights import STRONG_EVIDENCE, log_likelihoods
from tphsmm_ros.model.preprocessing.training_set import TrainingSet

_PARTS = {"via": "stop", "loop": "repeated motion"}


def keypose_errors(data: TrainingSet) -> Array:
    """(M, C) the error in metres at each keypose, predicted from the other demonstrations alone.

    The others also choose the keypose's dominant frame.
    """
    positions = data.at_keyposes[..., layout.POSITION]
    count, steps = len(positions), data.aligned.keypose_steps[0]
    weights, errors = data.fit_frame_weights()
    errors = np.linalg.norm(errors[:, steps, layout.POSITION], axis=2) * count / (count - 1)
    for index, own in enumerate(positions):
        others = np.delete(positions, index, axis=0)
        dominant = np.argmax(data.log_priors[steps] + _frame_log_likelihoods(others), axis=1)
        gaps = np.linalg.norm(own - others.mean(axis=0), axis=2)[np.arange(len(steps)), dominant]
        errors[index] = np.where(dominant == weights.dominant, errors[index], gaps)
    return errors[:, data.listed]


def what_to_move(data: TrainingSet) -> list[str]:
    """A sentence for each pair of frames that explain some keypose about equally well."""
    fits, names = _frame_log_likelihoods(data.at_keyposes[..., layout.POSITION]), data.names
    sentences: dict[frozenset[str | None], str] = {}
    dominant = data.fit_frame_weights()[0].dominant
    for keypose, fit, frame in zip(data.keyposes, fits, dominant, strict=True):
        what = keypose.action if keypose.is_keypose else _PARTS[keypose.action]
        for candidate in (*range(len(data.frames)), -1):
            moved, other = sorted((names[frame], names[candidate]), key=lambda name: name is None)
            if moved != other and fit[candidate] > fit[frame] - STRONG_EVIDENCE:
                sentences.setdefault(
                    frozenset((moved, other)),
                    f"The {what} may belong to '{moved}' or to "
                    f"{repr(other) if other else 'the base'}. Before the next demonstration, move "
                    f"'{moved}'{f' but not {other!r}' if other else ''}.",
                )
    return list(sentences.values())


def _frame_log_likelihoods(positions: Array) -> Array:
    """(C, N) the log-likelihood of each frame, given the keyposes' positions (M, C, N, 3) in it."""
    return log_likelihoods(len(positions) * positions.var(axis=0).sum(axis=2), len(positions) - 1)

"""Check a skill's plans against its demonstrations, to find motion that learning has lost.

The mean of several strokes is shorter than each, and LQT rounds corners. So the skill plans each
demonstration's own situation, with that demonstration's timing, and the two are compared step by
step. Only what *every* demonstration has and the plans lack counts as lost.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter1d, label, maximum_filter1d, uniform_filter1d

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.decoding import blend_information, unroll
from tphsmm_ros.model.maths.spline import track
from tphsmm_ros.model.preprocessing.training_set import TrainingSet
from tphsmm_ros.model.scales import POSE_WEIGHTS, REPEATABILITY_METRES
from tphsmm_ros.model.skill import Skill

_WINDOW_STEPS = 25
_TIMING_STEPS = 6
_MEND_BELOW, _MEND_LOOP_BELOW, _WARN_BELOW = 0.8, 0.92, 0.7
_BLOCKS = {"path": layout.POSITION, "rotation": layout.QUATERNION}
_WOBBLE_METRES = 0.03, 0.08
"""Added to both lengths in a ratio, for each block, so that an unsteady hand counts for little."""


class Fidelity(NamedTuple):
    """How well plans follow M demonstrations at T aligned steps, in position and in orientation.

    Attributes:
        kept: (2, M, T) the plan's path length around each step, over the demonstration's.
        cut: (2, T) metres by which all demonstrations pass the plans on one side, beyond their own
            scatter, as at a rounded corner. A rotation counts as its arc.
    """

    kept: Array
    cut: Array

    def lost(self, data: TrainingSet) -> Array:
        """(T,) the steps at which the plans should follow the demonstrations more closely."""
        lost = (self.kept.max(axis=1) < _MEND_BELOW) | (self.cut > REPEATABILITY_METRES)
        lost = maximum_filter1d(lost.any(axis=0), _WINDOW_STEPS)
        for steps in data.loop_steps:
            lost[steps] = np.median(self.kept[..., steps].mean(axis=2), 1).min() < _MEND_LOOP_BELOW
        return lost

    def warnings(self, data: TrainingSet) -> list[str]:
        """A sentence on the worst loss of each kind, if it is serious."""
        sentences = []
        for what, kept, cut in zip(_BLOCKS, self.kept.max(axis=1), self.cut, strict=True):
            if kept.min() < _WARN_BELOW:
                where, step = kept < _WARN_BELOW, kept.argmin()
                loss = f"keep only {kept.min():.0%} of the {what} that every demonstration makes"
            elif cut.max() > 2 * REPEATABILITY_METRES:
                where, step = cut > REPEATABILITY_METRES, cut.argmax()
                degrees = np.degrees(2 * cut.max() / POSE_WEIGHTS[-1])
                size = f"{1000 * cut.max():.0f} mm" if what == "path" else f"{degrees:.0f} degrees"
                loss = f"fall {size} short of the {what} that every demonstration makes"
            else:
                continue
            labels = label(where)[0]
            (span,) = find_objects(labels)[labels[step] - 1]
            first, last = data.aligned.times[0, [span.start, span.stop - 1]]
            sentences.append(
                f"The plans {loss}, as in {data.trajs[0].source.name} from {first:.1f} to "
                f"{last:.1f} s. Show that part more alike each time, or teach it as a skill of its "
                "own. Leave out --states and --covariance, if you gave them."
            )
        return sentences


def measure(skill: Skill, data: TrainingSet, paths: Array) -> Fidelity:
    """Compare a skill with its demonstrations, given the state (M, T) of each of their samples."""
    shown = data.aligned.states[..., layout.POSE] * POSE_WEIGHTS
    plans = np.array([_plan(skill, data, demo, path) for demo, path in enumerate(paths)])
    plans = plans[..., layout.POSE] * POSE_WEIGHTS
    steps = np.arange(shown.shape[1])
    nearby = np.clip(steps[:, None] + np.arange(-_TIMING_STEPS, _TIMING_STEPS + 1), 0, steps[-1])
    kept, cut = [], []
    for block, wobble in zip(_BLOCKS.values(), _WOBBLE_METRES, strict=True):
        strides = np.linalg.norm(np.diff([plans[..., block], shown[..., block]], axis=2), axis=3)
        for loop in data.loop_steps:  # the cycles between the first and the last are left out
            strides[..., loop[len(loop) // 2] - 1] = 0.0
        strides = np.pad(strides, [(0, 0), (0, 0), (0, 1)])
        lengths = _WINDOW_STEPS * uniform_filter1d(strides, _WINDOW_STEPS, axis=2)
        gaps = shown[:, :, None, block] - plans[:, nearby, block]
        nearest = np.linalg.norm(gaps, axis=3).argmin(axis=2)
        gaps = np.take_along_axis(gaps, nearest[..., None, None], axis=2)[:, :, 0]
        bias, scatter = np.linalg.norm([gaps.mean(axis=0), gaps.std(axis=0)], axis=2)
        cut.append(bias - scatter)
        # The mean of paths that fan out, as free retreats do, is shorter too, but lacks no motion.
        fanned = np.abs(lengths[1] - lengths[0]) < scatter / 2
        for loop in data.loop_steps:
            fanned[:, loop] = False
        kept.append(np.where(fanned, 1.0, np.divide(*(lengths + wobble))))
    return Fidelity(np.array(kept), np.array(cut))


def _plan(skill: Skill, data: TrainingSet, demo: int, states: Array) -> Array:
    """(T, 16) the plan through these states (T,), in one demonstration's situation."""
    start = np.append(data.aligned.states[demo, 0, layout.VALUES], np.zeros(8))
    frames = dict(zip(skill.frames, data.poses[demo], strict=False))
    adapted = skill.adapt(frames, start[layout.QUATERNION], states[0], start[layout.POSE])
    steps, blends = np.arange(len(states)), np.zeros(len(states))
    for loop in skill.loops:
        states, blends, steps = unroll(loop, loop.median, states, blends, steps)
    information = (adapted.precisions @ adapted.means[..., None])[..., 0]
    costs = adapted.precisions, information, states[1:], skill.control_weights
    extra = blend_information(skill, adapted, states[1:], blends[1:])
    return track(start, *costs, skill.dt, skill.dt, extra)[steps]


def representative_offsets(data: TrainingSet, residuals: Array, lost: Array) -> Array:
    """(T, N, 16) in each frame, the way from the mean to the most typical demonstration.

    It is zero at keyposes and where nothing was lost, and fades in between.

    Args:
        data: the aligned demonstrations.
        residuals: (M, T, 16) their differences from the mean, in the base frame.
        lost: (T,) from `Fidelity.lost`.
    """
    squares = np.sum((residuals[..., layout.POSE] * POSE_WEIGHTS) ** 2, axis=2)
    free = data.aligned.segments % 2 == 0
    for steps in data.loop_steps:
        free[steps] = True
    offsets = np.zeros(data.observed.shape[1:])
    for (span,) in find_objects(label(lost & free)[0]):
        demo = squares[:, span].sum(axis=1).round(12).argmin()
        inside = np.zeros(len(lost))
        inside[span] = 1.0
        inside[0] = 0.0
        fade = np.clip(2 * gaussian_filter1d(inside, _TIMING_STEPS / 2) - 1, 0, 1)
        for steps in data.loop_steps:
            fade[steps] = inside[steps]
        offsets += fade[:, None, None] * (residuals[demo] @ data.matrices[demo]).swapaxes(0, 1)
    offsets[..., [layout.GRIPPER, layout.GRIPPER_RATE]] = 0.0
    return offsets

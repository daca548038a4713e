"""Initialize a left-to-right HMM, with parallel states where the task branches.

A phase is a run of steps. It has one state for each branch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.branch_detection import detect_branches
from tphsmm_ros.model.scales import POSE_WEIGHTS
from tphsmm_ros.model.storage import MAX_STATES

_STEPS_PER_STATE = 7
_MIN_CYCLE_STATES, _MAX_CYCLE_STATES = 6, 16
_FINE_STEPS, _MAX_FINE_STATES = 2, 130
_TIME_WEIGHT = 0.5
_SLACK = 0.5
"""How far EM may move the boundary between two states, as a fraction of the shorter one."""


class Segmentation(NamedTuple):
    """An assignment of M aligned demonstrations to K states.

    Attributes:
        paths: (M, T) the state of each sample.
        allowed: (M, T, K) the states to which EM may move each sample.
        at_keypose: (K,) whether each state is a keypose's.
    """

    paths: Array
    allowed: Array
    at_keypose: Array

    @property
    def branches(self) -> Array:
        """(M, T) the branch that each sample is on; 0 where there is only one."""
        return self.paths - self.paths.min(axis=0)


def left_to_right(
    local: Array,
    poses: Array,
    segments: Array,
    state_lengths: Array,
    states: int | None,
    fine: Array | None = None,
    loops: Sequence[Array] = (),
) -> Segmentation:
    """Split aligned demonstrations into states. Each keypose gets one of its own.

    Args:
        local: (M, T, F, 16) the samples in each frame, the base last.
        poses: (M, F, 7) the frames.
        segments: (T,) the segment of each step; odd at a keypose.
        state_lengths: (T,) the path length that one state should cover, metres.
        states: the number of states. By default, it follows from `state_lengths`.
        fine: (T,) where to cut the states shorter still, as far as the limit on states allows.
        loops: the steps of each loop. Its two cycles get states of their own.
    """
    strides = np.gradient(local[:, :, -1, layout.POSE] * POSE_WEIGHTS, axis=1)
    lengths = np.linalg.norm(strides, axis=2).mean(axis=0) / state_lengths + 1e-9
    fewest = len(np.unique(segments))
    most = int(np.sum(segments % 2 == 0)) + len(np.unique(segments[segments % 2 == 1]))
    if states is not None and not fewest <= states <= most:
        raise InputError(
            f"this task takes {fewest} to {most} states, not {states}: one for each keypose and at "
            "least one for each move. Leave --states out to have it chosen"
        )
    by_duration = max(len(segments) // _STEPS_PER_STATE, fewest)
    count = states or min(max(round(lengths.sum()), 2 * fewest + 4), by_duration)
    # A model with more states than the limit would not load. Loops may take half of them.
    per_cycle = max(MAX_STATES // 4 // max(len(loops), 1), _MIN_CYCLE_STATES)
    per_cycle = min(per_cycle, _MAX_CYCLE_STATES)
    limit = states or MAX_STATES - len(loops) * (2 * per_cycle - 1)
    if fewest > limit:
        raise InputError(
            f"{fewest // 2} keyposes and repeated motions take over {MAX_STATES} states. Teach the "
            "task in parts"
        )
    while True:
        phases = _split_into_phases(segments, lengths, min(count, most))
        branches = detect_branches(local, poses, phases)
        total = int(np.sum(branches.max(axis=0) + 1))
        if total <= limit or count == fewest:
            break
        count = count - 1 if states else max(count * limit // total, fewest)
    if total > limit:
        branches = 0 * branches
    elif fine is not None:
        spare = min(limit, _MAX_FINE_STATES) - total
        phases, branches = _subdivide(phases, branches, fine & (segments % 2 == 0), spare)
    return _split_loops(_segmentation(phases, branches, segments), loops, per_cycle)


def _subdivide(phases: Array, branches: Array, fine: Array, spare: int) -> tuple[Array, Array]:
    """Cut the phases (T,) where `fine` (T,), into at most `spare` more. Branches (M, P) stay."""
    if spare < 1:
        return phases, branches
    steps = np.arange(len(phases))
    since = steps - np.searchsorted(phases, phases)
    size = max(_FINE_STEPS, -(-np.sum((branches.max(axis=0) + 1)[phases[fine]]) // spare))
    begins = (since == 0) | fine & (since % size == 0)
    return np.cumsum(begins) - 1, branches[:, phases[begins]]


def _split_loops(initial: Segmentation, loops: Sequence[Array], per_cycle: int) -> Segmentation:
    """Replace the one state of each loop, given by its steps, with the states of its two cycles."""
    paths, allowed, at_keypose = initial
    for steps in loops:
        size = len(steps) // 2
        count, first = min(per_cycle, size), paths[0, steps].min()
        added = 2 * count - 1 - np.ptp(paths[:, steps])
        paths = paths + added * (np.arange(paths.shape[1]) > steps[-1])
        paths[:, steps] = first + np.arange(2 * size) * count // size
        end = first + 2 * count - added
        inner = paths[..., None] == first + np.arange(2 * count)
        allowed = np.concatenate([allowed[..., :first], inner, allowed[..., end:]], axis=2)
        at_keypose = np.concatenate([at_keypose[:first], [False] * 2 * count, at_keypose[end:]])
    return Segmentation(paths, allowed, at_keypose)


def _split_into_phases(segments: Array, lengths: Array, count: int) -> Array:
    """(T,) the phase of each step: `count` runs, shortest where the hand is fast and precise."""
    weights = (1 - _TIME_WEIGHT) * lengths / lengths.sum() + _TIME_WEIGHT / len(lengths)
    names, steps = np.unique(segments, return_counts=True)
    totals = np.bincount(segments, weights)[names]
    counts = np.ones(len(names), dtype=int)
    for _ in range(count - len(names)):
        counts[np.argmax(totals / (counts + 0.5) * (names % 2 == 0) * (counts < steps))] += 1
    starts = []
    for first, size, parts in zip(np.cumsum(steps) - steps, steps, counts, strict=True):
        progress = np.cumsum(weights[first : first + size])
        order = np.arange(parts)
        cuts = np.searchsorted(progress, (order / parts - 1e-6) * progress[-1])
        # Every phase keeps at least one step.
        starts.extend(first + order + np.minimum(np.maximum.accumulate(cuts - order), size - parts))
    return np.searchsorted(starts, np.arange(len(segments)), side="right") - 1


def _segmentation(phases: Array, branches: Array, segments: Array) -> Segmentation:
    widths = branches.max(axis=0) + 1
    states = np.cumsum(widths) - widths + branches
    sizes = np.bincount(phases)
    starts = np.cumsum(sizes) - sizes
    slack = np.floor(_SLACK * np.minimum(sizes[1:], sizes[:-1]) - 0.25).astype(int)
    slack[np.diff(segments[starts]) > 0] = 0
    firsts, ends = starts - np.append(0, slack), starts + sizes + np.append(slack, 0)
    allowed = np.zeros((len(branches), len(phases), widths.sum()), dtype=bool)
    for phase, (first, end) in enumerate(zip(firsts, ends, strict=True)):
        allowed[np.arange(len(branches)), first:end, states[:, phase]] = True
    return Segmentation(states[:, phases], allowed, np.repeat(segments[starts] % 2 == 1, widths))

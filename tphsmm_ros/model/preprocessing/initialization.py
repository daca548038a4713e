"""The default preset's first guess: a left-to-right chain that forks where the teacher did."""

from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.branch_detection import branches_taken
from tphsmm_ros.model.scales import POSE_WEIGHTS

_STEPS_PER_STATE = 7
_SHARE_BY_TIME = 0.5
_SLACK = 0.5
"""How far EM may move the border between two states, as a share of the shorter one."""


class Chain(NamedTuple):
    """A segmentation of M aligned demonstrations into K states.

    Attributes:
        paths: (M, T) the state of each sample.
        allowed: (M, T, K) the states to which EM may move each sample.
        phases: (K,) each state's place in the task. The branches of a fork share theirs.
        at_contact: (K,) whether the state holds a contact.
    """

    paths: Array
    allowed: Array
    phases: Array
    at_contact: Array

    @property
    def ways(self) -> Array:
        """(M, T) the branch that each sample is on; 0 where all go alike."""
        return self.paths - self.paths.min(axis=0)


def first_chain(
    local: Array, poses: Array, stages: Array, reaches: Array, states: int | None
) -> Chain:
    """Cut aligned samples (M, T, F, 16), seen from frames (M, F, 7), into states.

    Args:
        stages: (T,) odd during a contact, which gets one state of its own.
        reaches: (T,) metres of path that one state may cover.
        states: how many. By default, as many as those call for.
    """
    strides = np.gradient(local[:, :, -1, layout.POSE] * POSE_WEIGHTS, axis=1)
    lengths = np.linalg.norm(strides, axis=2).mean(axis=0) / reaches + 1e-9
    least = len(np.unique(stages))
    most = int(np.sum(stages % 2 == 0)) + len(np.unique(stages[stages % 2 == 1]))
    if states is not None and not least <= states <= most:
        raise InputError(
            f"this task takes {least} to {most} states, not {states}: one for each contact and at "
            "least one for each move. Leave --states out to have it chosen"
        )
    wanted = round(lengths.sum())
    count = states or min(max(wanted, 2 * least + 4), max(len(stages) // _STEPS_PER_STATE, least))
    while True:
        phases = _cut(stages, lengths, min(count, most))
        ways = branches_taken(local, poses, phases)
        if states is None or np.sum(ways.max(axis=0) + 1) <= states:
            return _chain(phases, ways, stages)
        if count == least:
            return _chain(phases, 0 * ways, stages)
        count -= 1


def _cut(stages: Array, lengths: Array, count: int) -> Array:
    """(T,) the phase of each step: `count` runs, shortest where the hand is fast and precise."""
    weights = (1 - _SHARE_BY_TIME) * lengths / lengths.sum() + _SHARE_BY_TIME / len(lengths)
    names, steps = np.unique(stages, return_counts=True)
    totals = np.bincount(stages, weights)[names]
    shares = np.ones(len(names), dtype=int)
    for _ in range(count - len(names)):
        shares[np.argmax(totals / (shares + 0.5) * (names % 2 == 0) * (shares < steps))] += 1
    starts = []
    for first, size, share in zip(np.cumsum(steps) - steps, steps, shares, strict=True):
        progress = np.cumsum(weights[first : first + size])
        order = np.arange(share)
        cuts = np.searchsorted(progress, (order / share - 1e-6) * progress[-1])
        # Every phase keeps at least one step.
        starts.extend(first + order + np.minimum(np.maximum.accumulate(cuts - order), size - share))
    return np.searchsorted(starts, np.arange(len(stages)), side="right") - 1


def _chain(phases: Array, ways: Array, stages: Array) -> Chain:
    branches = ways.max(axis=0) + 1
    states = np.cumsum(branches) - branches + ways
    sizes = np.bincount(phases)
    starts = np.cumsum(sizes) - sizes
    slack = np.floor(_SLACK * np.minimum(sizes[1:], sizes[:-1]) - 0.25).astype(int)
    slack[np.diff(stages[starts]) > 0] = 0
    firsts, ends = starts - np.append(0, slack), starts + sizes + np.append(slack, 0)
    allowed = np.zeros((len(ways), len(phases), branches.sum()), dtype=bool)
    for phase, (first, end) in enumerate(zip(firsts, ends, strict=True)):
        allowed[np.arange(len(ways)), first:end, states[:, phase]] = True
    state_phases = np.repeat(np.arange(len(sizes)), branches)
    return Chain(states[:, phases], allowed, state_phases, stages[starts][state_phases] % 2 == 1)

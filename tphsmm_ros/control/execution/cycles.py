"""Where a run is within a repeated motion, so that an interruption keeps the count of cycles."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.scales import DISTINCT_METRES
from tphsmm_ros.model.skill import Skill


def half_cycle_before(skill: Skill, states: Array) -> int:
    """The step half a cycle before the last one of a loop, among `states` (T,); 0 without any."""
    for loop in reversed(skill.loops):
        if len(steps := np.flatnonzero(np.isin(states, loop.cycles))):
            return int(steps[-1] - skill.duration_means[loop.cycles[0]].sum() / 2)
    return 0


def finished_cycles(skill: Skill, states: Array, path: Array, step: int) -> range:
    """The steps of the latest loop's whole cycles, if the path without them has no gap.

    Args:
        skill: the model.
        states: (T,) the state at each step.
        path: (T, 3) the planned positions, m.
        step: how far the run has come.
    """
    for loop in reversed(skill.loops):
        steps = np.flatnonzero(np.isin(states, loop.cycles))
        if steps[0] <= step:
            phases = (states[steps] - loop.first) % loop.size
            starts = np.r_[steps[np.diff(phases, prepend=loop.size) < 0], steps[-1]]
            first, last = int(starts[0]), int(starts[starts <= step][-1])
            if np.linalg.norm(path[last] - path[first]) < DISTINCT_METRES:
                return range(first, last)
            break
    return range(0)

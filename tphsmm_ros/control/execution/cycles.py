"""Where the cycles of a repeated motion lie in a schedule."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.skill import Loop, Skill


def loop_at(skill: Skill, state: int) -> Loop | None:
    """The repeated motion that a state belongs to, if any."""
    return next((loop for loop in skill.loops if state in loop.cycles), None)


def latest_loop(skill: Skill, states: Array) -> Loop | None:
    """The last loop that the `states` (T,) have entered, if any."""
    begun = (loop for loop in reversed(skill.loops) if np.isin(states, loop.cycles).any())
    return next(begun, None)


def cycle_starts(loop: Loop, states: Array) -> Array:
    """The first step of each of a loop's cycles among the `states` (T,), then its last step."""
    steps = np.flatnonzero(np.isin(states, loop.cycles))
    phases = (states[steps] - loop.first) % loop.size
    return np.append(steps[np.diff(phases, prepend=loop.size) < 0], steps[-1])


def earliest_step(skill: Skill, states: Array) -> int:
    """How far back a run may continue after the `states` (T,), and still make the same count.

    That is half a cycle in a loop, the end of the latest loop after one, and 0 before any.
    """
    if (loop := latest_loop(skill, states)) is None:
        return 0
    half_cycle = skill.duration_means[loop.cycles[0]].sum() / 2
    return int(cycle_starts(loop, states)[-1] - half_cycle * (states[-1] in loop.cycles))

"""Read the gripper signal: which of its changes are grasps and releases, and how far it opens.

No level means "closed": fingers stop early on a wide object, and open only halfway in a narrow bin.
So the signal is cut into closing and opening runs. A run may have several steps, with motion of the
hand between them. The last step of a closing run grasps, and the first of an opening run releases.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.trajectories import Switches, Trajectory
from tphsmm_ros.model.scales import DISTINCT_METRES, SLOW_FRACTION

MIN_CHANGE = 0.1
"""Smaller changes of the signal are noise."""

_MIN_REVERSAL = 0.3
"""The fraction of its closure by which a gripper may yield and tighten again, and still hold."""

_MIN_STEP = 0.2
"""The least size of a grasp or release, over the largest step of its run."""

_GLITCH_SECONDS, _CHATTER_SECONDS, _PLATEAU_SECONDS = 0.06, 0.2, 0.1
_CLOSED_AT, _OPEN_AT = 0.4, 0.75
"""How far through its step a grasp and a release happen."""

_FOUND: WeakKeyDictionary[Trajectory, Switches] = WeakKeyDictionary()


class GripperStep(NamedTuple):
    """A change of the signal to `level`. Its action is "close", "open", or "" for an adjustment."""

    action: str
    sample: int
    level: float


def despiked(traj: Trajectory) -> Array:
    """(N,) the gripper signal without glitches."""
    width = 2 * round(min(_GLITCH_SECONDS, traj.duration / 100) / traj.period) + 1
    return median_filter(traj.values[:, layout.GRIPPER], width, mode="nearest")


def without_chatter(switches: Switches, period: float) -> Switches:
    """Drop each opening that is too brief to have let go. A sample lasts `period` seconds."""
    kept: Switches = []
    for action, sample in switches:
        if action == "close" and kept and (sample - kept[-1][1]) * period < _CHATTER_SECONDS:
            kept.pop()
        else:
            kept.append((action, sample))
    return kept


def find_switches(traj: Trajectory) -> Switches:
    """Each "close" and "open" in the gripper signal, with its sample."""
    if traj.switches is not None:
        return list(traj.switches)
    if traj not in _FOUND:  # cross-validation asks often
        switches = [(step.action, step.sample) for step in find_steps(traj) if step.action]
        _FOUND[traj] = without_chatter(switches, traj.period)
    return list(_FOUND[traj])


def find_steps(traj: Trajectory) -> list[GripperStep]:
    """Every step of the gripper signal, in order."""
    signal = despiked(traj)
    turns = _turning_points(signal)
    runs = zip(turns, turns[1:], strict=False)
    return [step for first, last in runs for step in _steps(traj, signal, first, last)]


def _turning_points(signal: Array) -> list[int]:
    """The samples between which a signal rises and falls in turn, by more than noise."""
    noise = max(MIN_CHANGE, 8 * float(np.median(np.abs(np.diff(signal)))))
    turns: list[int] = []
    low, high, rising, values = 0, 0, None, signal.tolist()
    for sample in (np.flatnonzero(np.diff(signal)) + 1).tolist():
        low = sample if values[sample] < values[low] else low
        high = sample if values[sample] > values[high] else high
        turned = rising is None or rising != (high > low)
        if turned and values[high] - values[low] > max(noise, _MIN_REVERSAL * values[high]):
            turns.append(min(low, high))
            rising = high > low
        if rising is not None and sample == (high if rising else low):
            low = high = sample
    return [*turns, high if rising else low] if turns else []


def _steps(traj: Trajectory, signal: Array, first: int, last: int) -> list[GripperStep]:
    """The steps of one closing or opening run. One of them is its grasp or release."""
    sign = np.sign(signal[last] - signal[first])
    done = np.maximum.accumulate(sign * signal[first : last + 1])
    reach, rows = max(round(_PLATEAU_SECONDS / traj.period), 1), np.arange(len(done))
    changes = done.take(rows + reach, mode="clip") - done.take(rows - reach, mode="clip")
    spans: list[list[int]] = []
    for (span,) in find_objects(label(changes >= min(MIN_CHANGE / 4, changes.max() / 2))[0]):
        if (
            spans
            and traj.distances_from(first + spans[-1][1])[first + span.start] < DISTINCT_METRES
        ):
            spans[-1][1] = span.stop - 1
        else:
            spans.append([span.start, span.stop - 1])
    sizes = np.array([done[end] - done[begin] for begin, end in spans])
    real = sizes >= min(MIN_CHANGE, sizes.max())
    speeds = np.array([traj.speed[first + begin : first + end + 1].min() for begin, end in spans])
    at_rest = real & (speeds < SLOW_FRACTION * traj.typical_speed)
    eligible = at_rest if at_rest.any() else real
    main = np.flatnonzero(eligible & (sizes >= _MIN_STEP * sizes[eligible].max()))
    action, index, part = (
        ("close", main[-1], _CLOSED_AT) if sign > 0 else ("open", main[0], _OPEN_AT)
    )
    return [
        GripperStep(
            action if step == index else "",
            first + int(np.searchsorted(done, done[begin] + part * sizes[step], side="right")),
            float(sign * done[end]),
        )
        for step, (begin, end) in enumerate(spans)
        if real[step]
    ]

"""Find the cycles of repeated motion, such as wiping or stirring, in one trajectory.

All is measured along the path, by its unit tangent u(s), so pace and pauses do not matter. The
autocorrelation of u gives the length of a cycle. Local alignment (Smith and Waterman, 1981) to a
cyclic template then follows the phase from stroke to stroke, however their lengths vary.
"""

from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import DISTINCT_METRES, PRECISION_METRES

PHASES = 24
"""The resolution of a cycle."""

_MAX_SAMPLES = 4000
_LAG_RATIO = 1.06
_MIN_CORRELATION = 0.35
_SLIP_COST = 0.25
"""The cost of keeping a phase for another sample, or of skipping one. A perfect match gains 1."""

_MAX_SLIP = 2
"""By how many phases the same place may be reached early or late in the next cycle."""


class Repetition(NamedTuple):
    """A stretch of repeated motion.

    Attributes:
        times: (N,) seconds at which successive phases begin, `PHASES` to a cycle.
        template: (PHASES, 6) the mean tangent in each phase, for position and rotation.
    """

    times: Array
    template: Array


def find_repetitions(traj: Trajectory, first: int, last: int) -> list[Repetition]:
    """Every motion between two samples that is made about twice or more, in order.

    Args:
        traj: the trajectory.
        first, last: the samples between which to look.
    """
    lengths = np.cumsum(traj.speed[first : last + 1] + 1e-9) * traj.period
    if last <= first or lengths[-1] < 4 * DISTINCT_METRES:
        return []

    def tangents(stride: float, start: float = 0.0) -> tuple[Array, Array]:
        along = np.arange(lengths[0] + start % stride, lengths[-1], stride)
        times = np.interp(along, lengths, traj.time[first : last + 1])
        chords = np.diff([np.interp(times, traj.time, axis) for axis in traj.curve.T[:6]]).T
        return times, chords / (np.linalg.norm(chords, axis=1, keepdims=True) + 1e-12)

    stride = max(PRECISION_METRES, lengths[-1] / _MAX_SAMPLES)
    lag, middle = _best_lag(tangents(stride)[1], round(DISTINCT_METRES / stride))
    if not lag:
        return []
    times, units = tangents(lag * stride / PHASES, middle * stride)
    seed = min(int(middle * PHASES / lag), len(units) - PHASES)
    template = units[seed : seed + PHASES]
    for _ in range(2):
        begin, phases = _follow(units, template)
        if len(phases) < PHASES or phases[-1] - phases[0] < 1.7 * PHASES:
            return []
        # A phase that was kept or skipped gets its share of the path around it.
        levels, counts = np.unique(phases, return_counts=True)
        wanted = np.arange(phases[0], phases[-1] + 2)
        rows = begin + np.interp(wanted, [*levels, wanted[-1]], np.cumsum([0, *counts]))
        found = np.interp(rows, np.arange(len(times)), times)
        points = np.transpose([np.interp(found, traj.time, axis) for axis in traj.curve.T[:6]])
        kept = _returning(points)
        found, chords = found[kept], np.diff(points[kept], axis=0)
        if len(found) < 1.7 * PHASES:
            return []
        template = np.array([chords[phase::PHASES].mean(axis=0) for phase in range(PHASES)])
        template /= np.linalg.norm(template, axis=1, keepdims=True) + 1e-12
    before, after = np.searchsorted(traj.time, found[[0, -1]]).tolist()
    return [
        *find_repetitions(traj, first, before - 1),
        Repetition(found, template),
        *find_repetitions(traj, after, last),
    ]


def _chance(straightness: Array) -> Array:
    """The product of tangents that a repetition must beat, given their mean's squared length.

    It is over 1 on a straight line, which matches itself at any lag.
    """
    return straightness + _MIN_CORRELATION * (1 - straightness) + 0.05


def _best_lag(units: Array, shortest: int) -> tuple[int, int]:
    """The lag at which tangents (N, 6) repeat for longest, and a sample there. 0 if none does."""
    found = []
    sums = np.cumsum(np.vstack([np.zeros(6), units]), axis=0)
    lag = max(shortest, 4)
    while 1.7 * lag < len(units):
        means = (sums[lag:-1] - sums[: -lag - 1]) / lag
        gains = np.einsum("ni,ni->n", units[lag:], units[:-lag])
        score, begin, end = _best_run(gains - _chance(np.einsum("ni,ni->n", means, means)))
        if end - begin > 0.7 * lag:
            found.append((score, lag, (begin + end) // 2))
        lag = max(lag + 1, round(lag * _LAG_RATIO))
    best = max(found, default=(0.0, 0, 0))
    # A multiple of the true lag can score as well, or better where strokes vary.
    while shorter := [f for f in found if f[1] < 0.6 * best[1] and f[0] > best[0] / 2]:
        best = max(shorter)
    return best[1:]


def _returning(points: Array) -> slice:
    """The run of points (N, 6), one for each phase, that come back alike a cycle later.

    An approach or a retreat may have the direction of a stroke, but not its place.
    """
    earlier = points[:-PHASES]
    later = points[PHASES:] - np.median(points[PHASES:] - earlier, axis=0)
    nearby = np.arange(len(earlier)) + np.arange(-_MAX_SLIP, _MAX_SLIP + 1)[:, None]
    gaps = np.maximum(
        *(
            np.linalg.norm(other.take(nearby, axis=0, mode="clip") - own, axis=2).min(axis=0)
            for own, other in ((earlier, later), (later, earlier))
        )
    )
    stride = np.median(np.linalg.norm(np.diff(points, axis=0), axis=1))
    limit = 2 * np.median(gaps) + stride
    # One odd stroke in the middle ends nothing, so only the ends are trimmed.
    steady = np.flatnonzero(np.convolve(gaps < limit, np.ones(PHASES // 2), "valid") == PHASES // 2)
    return slice(steady[0], steady[-1] + PHASES // 2 + PHASES) if len(steady) else slice(0)


def _best_run(gains: Array) -> tuple[float, int, int]:
    """The largest sum of consecutive gains (N,), and the slice that has it."""
    totals = np.cumsum(np.append(0.0, gains))
    end = int(np.argmax(totals - np.minimum.accumulate(totals)))
    begin = int(totals[: end + 1].argmin())
    return totals[end] - totals[begin], begin, end


def _follow(units: Array, template: Array) -> tuple[int, Array]:
    """The run of tangents (N, 6) that best follows the template: its first sample, and its phases.

    The phases rise without wrapping around.
    """
    gains = units @ template.T - _chance(np.sum(template.mean(axis=0) ** 2))
    advances = np.array([1, 0, 2])
    sources, costs = np.arange(PHASES) - advances[:, None], _SLIP_COST * (advances != 1)[:, None]
    scores = np.zeros((len(units) + 1, PHASES))
    for row, gain in enumerate(gains):
        scores[row + 1] = np.maximum((scores[row][sources] - costs).max(axis=0) + gain, 0.0)
    row, phase = divmod(int(scores.argmax()), PHASES)
    phases = []
    while scores[row, phase % PHASES] > 0:
        phases.append(phase)
        row -= 1
        phase -= advances[np.argmax(scores[row][sources[:, phase % PHASES]] - costs[:, 0])]
    return row, np.array(phases[::-1])

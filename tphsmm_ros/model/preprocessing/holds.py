"""Find deliberate holds, such as a long press or a pour: waits that every demonstration makes.

A hesitation is in some demonstrations only, and time warping absorbs it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import find_objects, label

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import DISTINCT_METRES, REPEATABILITY_METRES, SLOW_FRACTION

_MIN_SECONDS, _MIN_MEDIAN_SECONDS = 0.5, 0.9
_MIN_STILL_FRACTION = 0.7
"""Of a slow stretch, how much must stay in one place for it to be a wait and no slow move."""

_GRIPPER_SECONDS = 2.0
"""How long people wait for a gripper. Only a longer wait at a grasp or release is a hold."""

_MAX_PROGRESS_GAP = 0.15
"""How far apart two waits may be and still match, as a fraction of the path between keyposes."""


def add_holds(
    trajs: Sequence[Trajectory], keyposes: Sequence[KeyposeSamples]
) -> list[KeyposeSamples]:
    """The keyposes, with the spans of those that are holds, and a "via" for each other hold."""
    waits = [_waits(traj) for traj in trajs]
    if not all(map(len, waits)):
        return list(keyposes)
    periods = np.array([traj.period for traj in trajs])
    lengths = [np.cumsum(traj.speed) * traj.period for traj in trajs]

    def is_long(spans: Array, extra: float = 0.0) -> bool:
        return bool(np.median(np.ptp(spans, axis=1) * periods) > _MIN_MEDIAN_SECONDS + extra)

    found = []
    edges = [np.zeros(len(trajs), dtype=int), np.array([len(traj.time) - 1 for traj in trajs])]
    for keypose in keyposes:
        around = list(map(_around, waits, lengths, keypose.samples))
        extra = _GRIPPER_SECONDS * (keypose.action in ("close", "open"))
        if keypose.spans is None and all(map(len, around)) and is_long(np.vstack(around), extra):
            # The hand drifts as it waits, so the span grows to the keypose, which stays in place.
            ends = np.column_stack([np.vstack(around), keypose.samples])
            keypose = keypose._replace(spans=np.sort(ends)[:, [0, -1]])
        found.append(keypose)
        edges[-1:-1] = [keypose.samples] * 2 if keypose.spans is None else keypose.spans.T
    for firsts, lasts in zip(edges[::2], edges[1::2], strict=True):
        between = list(map(_between, waits, lengths, firsts, lasts))
        for spans in _matches(between):
            if is_long(spans):
                found.append(KeyposeSamples("via", spans.sum(axis=1) // 2, spans))
    return sorted(found, key=lambda keypose: keypose.samples[0])


def _waits(traj: Trajectory) -> Array:
    """(W, 2) the first and last sample of each wait, but for those before and after the task."""
    waits = []
    for (span,) in find_objects(label(traj.speed < SLOW_FRACTION / 2 * traj.typical_speed)[0]):
        if (span.stop - span.start) * traj.period > _MIN_SECONDS:
            middle = (span.start + span.stop) // 2
            distances = traj.distances_from(middle)
            inside = min(distances[:middle].max(), distances[middle:].max()) > DISTINCT_METRES
            still = span.start + np.flatnonzero(distances[span] < REPEATABILITY_METRES)
            if inside and len(still) > _MIN_STILL_FRACTION * (span.stop - span.start):
                waits.append(still[[0, -1]])
    return np.array(waits, dtype=int).reshape(-1, 2)


def _around(waits: Array, lengths: Array, sample: int) -> Array:
    """The longest wait (1, 2) at a sample, or none (0, 2), given the path length at each sample.

    It takes the waits that `_between` leaves, so that none is lost between the two.
    """
    gaps = np.abs(lengths[np.clip(sample, *waits.T)] - lengths[sample])
    near = waits[gaps <= DISTINCT_METRES]
    return near[np.argsort(near[:, 0] - near[:, 1])[:1]]


def _between(waits: Array, lengths: Array, first: int, last: int) -> tuple[Array, Array]:
    """The waits (W, 2) that are clear of two samples, and their progress (W,) from 0 to 1."""
    before, after = lengths[waits[:, 0]] - lengths[first], lengths[last] - lengths[waits[:, 1]]
    clear = np.minimum(before, after) > DISTINCT_METRES
    return waits[clear], before[clear] / (before + after)[clear]


def _matches(between: Sequence[tuple[Array, Array]]) -> list[Array]:
    """The spans (M, 2) of each wait that all trajectories make at about the same progress."""
    matches: list[Array] = []
    if not all(len(progress) for _, progress in between):
        return matches
    for seed in between[0][1]:
        picks = [(waits, np.abs(progress - seed)) for waits, progress in between]
        spans = np.array([waits[gaps.argmin()] for waits, gaps in picks])
        near = max(gaps.min() for _, gaps in picks) < _MAX_PROGRESS_GAP
        if near and (not matches or np.all(spans[:, 0] > matches[-1][:, 1])):
            matches.append(spans)
    return matches

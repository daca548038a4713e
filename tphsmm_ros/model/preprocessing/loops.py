"""Match repeated motion across demonstrations, and reduce it to a first and a last cycle.

Demonstrations differ in phase, pace and count. In each, the pose at phase φ of a cycle is fitted as
c(φ) + u d(φ), where u runs from 0 to 1 over all cycles. So d is the drift of the strokes.
"""

from collections.abc import Sequence
from statistics import median_low
from weakref import WeakKeyDictionary

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.preprocessing.cycles import PHASES, Repetition, find_repetitions
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.gripper_signal import find_switches
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import DISTINCT_METRES, POSE_WEIGHTS, PRECISION_METRES
from tphsmm_ros.model.storage import MAX_REPEATS

_MIN_COUNT, _MIN_COUNT_IN_A_ROW = 3, 5
_MIN_LIKENESS = 0.5
_MAX_MISSING_PHASES = PHASES // 4
_MAX_PATTERN = 0.15
"""How far cycles may differ from each other alike in all demonstrations, over a cycle's radius."""

_FOUND: WeakKeyDictionary[Trajectory, list[Repetition]] = WeakKeyDictionary()


def repetitions(traj: Trajectory) -> list[Repetition]:
    """A trajectory's repeated motions that hold no gripper event. Cross-validation asks often."""
    if traj not in _FOUND:
        cuts = [0, *(sample for _, sample in find_switches(traj)), len(traj.time) - 1]
        spans = zip(cuts, cuts[1:], strict=False)
        _FOUND[traj] = [found for span in spans for found in find_repetitions(traj, *span)]
    return _FOUND[traj]


def find_loops(
    trajs: Sequence[Trajectory], events: Sequence[KeyposeSamples]
) -> list[KeyposeSamples]:
    """Each motion that all trajectories repeat between the same gripper `events`, as a "loop"."""
    loops: list[KeyposeSamples] = []
    if not all(map(repetitions, trajs)):  # most tasks have none, so this spares most searches
        return loops
    cuts = np.array(
        [[0] * len(trajs), *(e.samples for e in events), [len(t.time) - 1 for t in trajs]]
    )
    for firsts, lasts in zip(cuts, cuts[1:], strict=False):
        found = [
            [r for r in repetitions(t) if t.time[first] < r.times[len(r.times) // 2] < t.time[last]]
            for t, first, last in zip(trajs, firsts, lasts, strict=True)
        ]
        count = min(map(len, found))
        longest = [sorted(own, key=lambda r: -len(r.times))[:count] for own in found]
        for matched in zip(
            *(sorted(own, key=lambda r: r.times[0]) for own in longest), strict=True
        ):
            if cycles := _common_cycles(trajs, matched):
                pairs = zip(trajs, cycles, strict=True)
                spans = np.array([np.searchsorted(t.time, [c.min(), c.max()]) for t, c in pairs])
                spans = np.clip(spans, firsts[:, None], lasts[:, None])
                loops.append(KeyposeSamples("loop", spans.sum(axis=1) // 2, spans, cycles))
    return loops


def unlearned(trajs: Sequence[Trajectory], loop_count: int) -> list[str]:
    """A warning if all trajectories repeat a motion, unequally often, and no loop was learned."""
    if loop_count or not all(map(repetitions, trajs)):
        return []
    counts = [max(len(r.times) / PHASES for r in repetitions(traj)) for traj in trajs]
    if max(counts) < _MIN_COUNT or np.ptp(counts) < 0.75:
        return []
    return [
        f"The demonstrations repeat a motion ({', '.join(f'{n:.0f}' for n in counts)} times), but "
        "it was not learned as a loop, so strokes may be lost. Make the same stroke in each, at "
        "least three times and without a break. Leave out --states and --covariance sva."
    ]


def _common_cycles(trajs: Sequence[Trajectory], found: Sequence[Repetition]) -> tuple[Array, ...]:
    """For each trajectory, the times (count, PHASES + 1) of its cycles; none unless it is a loop.

    The cycles begin at the same phase in all, that which leaves the most whole ones. Phases that a
    first or last cycle lacks take no time.
    """
    axes = rotations(np.array([traj.frames[:, 3:] for traj in trajs]))
    views = np.array([r.template.reshape(-1, 3) for r in found])[:, None] @ axes
    views = views.reshape(*axes.shape[:2], PHASES, 6)
    views -= views.mean(axis=2, keepdims=True)
    views /= np.linalg.norm(views, axis=(2, 3), keepdims=True)
    shifted = np.array([np.roll(views, -shift, axis=2) for shift in range(PHASES)])
    likeness = np.einsum("smfpi,nfpi->nfms", shifted, views)
    worst = likeness.max(axis=3).min(axis=2)
    reference, frame = np.unravel_index(worst.round(9).argmax(), worst.shape)
    if worst.max() < _MIN_LIKENESS:
        return ()

    slack, sizes = _MAX_MISSING_PHASES, np.array([len(r.times) - 1 for r in found])
    shifts = likeness[reference, frame].argmax(axis=1)
    begins = (np.arange(PHASES)[:, None] + shifts + slack) % PHASES - slack
    counts = (sizes + slack - begins) // PHASES
    missing = np.maximum(-begins, 0) + np.maximum(begins + counts * PHASES - sizes, 0)
    best = np.argmax(np.sum(counts * PHASES - 2 * missing, axis=1))
    begins, counts = begins[best], counts[best]
    if counts.min() < 2 or median_low(counts) < _MIN_COUNT or counts.max() > MAX_REPEATS:
        return ()
    cycles = tuple(
        r.times.take(
            begin + PHASES * np.arange(count)[:, None] + np.arange(PHASES + 1), mode="clip"
        )
        for r, begin, count in zip(found, begins, counts, strict=True)
    )
    return () if np.ptp(counts) == 0 and _is_pattern(trajs, cycles, axes[:, frame]) else cycles


def _is_pattern(trajs: Sequence[Trajectory], cycles: Sequence[Array], axes: Array) -> bool:
    """Whether equally many cycles each have a place of their own, like the keys of a code.

    That is so for a few in a row, for cycles that differ alike in all demonstrations, and for
    visits to several task frames. `axes` (M, 3, 3) are those in which the cycles agree.
    """
    phases, count = np.arange(PHASES) + 0.5, len(cycles[0])
    fits = [_fit(traj, times, phases) for traj, times in zip(trajs, cycles, strict=True)]
    shapes, drifts, residuals = (
        np.array(part)[..., layout.POSE] for part in zip(*fits, strict=True)
    )
    shapes = (shapes - shapes.mean(axis=1, keepdims=True)) * POSE_WEIGHTS
    radius = np.sqrt(np.mean(np.sum(shapes**2, axis=2)))
    advance = np.linalg.norm(drifts[..., :3].mean(axis=1), axis=1).mean() / count
    if count < _MIN_COUNT_IN_A_ROW and advance > DISTINCT_METRES:
        return True
    offsets = residuals[..., :3].mean(axis=2) @ axes
    chance = offsets.var(axis=0, ddof=1) / len(trajs) if len(trajs) > 1 else 0.0
    pattern = np.mean(np.sum(offsets.mean(axis=0) ** 2 - 2 * chance, axis=1))
    gaps = [
        np.linalg.norm(t.at(c.ravel())[:, None, :3] - t.frames[:-1, :3], axis=2)
        for t, c in zip(trajs, cycles, strict=True)
    ]
    near = np.median(np.reshape(gaps, (len(trajs), count, PHASES + 1, -1)).min(axis=2), axis=0)
    visited = np.sum(np.sum(near < DISTINCT_METRES, axis=0) == 1)
    return bool(visited > 1 or pattern > max(_MAX_PATTERN * radius, PRECISION_METRES) ** 2)


def _fit(traj: Trajectory, times: Array, phases: Array) -> tuple[Array, Array, Array]:
    """c and d (S, 8) at fractional phases (S,), and the residuals (count, S, 8) of their fit."""
    index = phases.astype(int)
    durations = np.diff(times, axis=1)[:, index]
    values = traj.at((times[:, index] + (phases - index) * durations).ravel())
    values = values.reshape(*durations.shape, -1)
    weights = ((durations > 0) / np.sum(durations > 0, axis=0))[..., None]
    progress = ((np.arange(len(times))[:, None] + phases / PHASES) / len(times))[..., None]
    centre, mean = np.sum(weights * progress, axis=0), np.sum(weights * values, axis=0)
    offsets = progress - centre
    spread = np.sum(weights * offsets**2, axis=0) + 1e-9
    drift = np.sum(weights * offsets * values, axis=0) / spread
    residuals = (values - mean - offsets * drift) * (weights > 0)
    # A few uneven strokes show a drift by chance, so it is shrunk by its noise (James-Stein).
    noise = _squares(residuals) / np.median(spread) / max(len(times) - 2, 1)
    parts = drift.mean(axis=0), drift - drift.mean(axis=0)
    drift = sum(part * max(1 - noise / (_squares(part) + 1e-12), 0.0) for part in parts)
    return mean - centre * drift, drift, (values - mean - offsets * drift) * (weights > 0)


def _squares(values: Array) -> float:
    """The mean squared size of the poses in values (..., 8), m²."""
    return float(np.mean(np.sum((values[..., layout.POSE] * POSE_WEIGHTS) ** 2, axis=-1)))


def _full_stroke(shape: Array, residuals: Array) -> Array:
    """Stretch a mean cycle (S, 8) along its main axis, to the median ends of the real ones.

    Strokes turn back at slightly different phases, so their mean falls short of both ends.
    """
    weights = np.append(POSE_WEIGHTS, 0.0)
    axis = np.linalg.svd((shape - shape.mean(axis=0)) * weights, full_matrices=False)[2][0]
    along = shape @ (axis * weights)
    strokes = along + residuals @ (axis * weights)
    ends = np.median([strokes.min(axis=1), strokes.max(axis=1)], axis=1)
    stretch = np.interp(along, [along.min(), along.max()], ends) - along
    return shape + np.outer(stretch, np.append(axis[layout.POSE] / POSE_WEIGHTS, 0.0))


def period(loop: KeyposeSamples) -> float:
    """The median duration of a loop's cycles, seconds."""
    return float(np.median([np.median(np.ptp(times, axis=1)) for times in loop.cycles]))


def first_and_last_cycles(
    trajs: Sequence[Trajectory], loop: KeyposeSamples, steps: int, dt: float
) -> Array:
    """(M, 2 steps, 16) the first and last cycle of each trajectory, had it made the median count.

    Args:
        trajs: the M trajectories.
        loop: their repeated motion.
        steps: the number of steps in a cycle. They are uniform in the median time.
        dt: seconds per step.
    """
    durations = np.diff(np.vstack(loop.cycles), axis=1)
    clock = np.cumsum([0.0, *(np.median(column[column > 0]) for column in durations.T)])
    fractions = (np.arange(steps) + 0.5) / steps
    phases = np.interp(fractions * clock[-1], clock, np.arange(PHASES + 1))
    count = median_low(len(times) for times in loop.cycles)
    progress = ((np.array([[0], [count - 1]]) + phases / PHASES) / count)[..., None]

    def slope(cyclic: Array) -> Array:
        return (np.roll(cyclic, -1, axis=0) - np.roll(cyclic, 1, axis=0)) / (2 * dt)

    pace = np.gradient(phases / PHASES, dt)[:, None] / count
    states = []
    for traj, times in zip(trajs, loop.cycles, strict=True):
        shape, drift, residuals = _fit(traj, times, phases)
        shape = _full_stroke(shape + drift / 2, residuals) - drift / 2
        rates = slope(shape) + progress * slope(drift) + pace * drift
        states.append(np.concatenate([shape + progress * drift, rates], axis=2))
    return np.reshape(states, (len(trajs), 2 * steps, layout.DIMENSIONS))

"""Time alignment, so that the same step of each trajectory shows the same part of the task.

Keyposes cut a task into segments. Segment 2c is the motion to keypose c, and segment 2c + 1 is the
rest at it, so odd segments are keyposes. A loop counts as one, and its segment holds two cycles.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing import loops
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.trajectories import Trajectory, with_rates
from tphsmm_ros.model.scales import PRECISION_METRES

_MIN_REST_STEPS = 3
_MIN_STEPS, _MAX_STEPS, _STEPS_PER_KEYPOSE = 200, 800, 35
_MAX_STEP_SECONDS = 0.12
_MIN_CYCLE_STEPS, _MAX_CYCLE_STEPS = 16, 32

Matcher = Callable[[Sequence[Trajectory], Array, int], Array]
"""Maps trajectories, each one's end samples (M, 2) and a step count to matching times (M, N)."""


class Alignment(NamedTuple):
    """M trajectories with C keyposes, at T common steps.

    Attributes:
        states: (M, T, 16) in the base frame.
        times: (M, T) seconds on each trajectory's own clock.
        spans: (M, T) the real time that each sample stands for, in steps.
        keypose_steps: (M, C) the step at which each trajectory is at each keypose.
        segments: (T,) the segment of each step.
        dt: seconds per step.
    """

    states: Array
    times: Array
    spans: Array
    keypose_steps: Array
    segments: Array
    dt: float

    def end_at_rest(self) -> "Alignment":
        """Append a rest at the final pose, as a segment that is treated like a keypose.

        Plans end at rest, and would otherwise stop short of where a recording ended in motion.
        """
        steps = np.minimum(np.arange(len(self.segments) + _MIN_REST_STEPS), len(self.segments) - 1)
        states, spans, segments = self.states[:, steps], self.spans[:, steps], self.segments[steps]
        states[:, len(self.segments) :, layout.RATES], spans[:, len(self.segments) :] = 0.0, 1.0
        segments[len(self.segments) :] |= 1
        return Alignment(states, self.times[:, steps], spans, self.keypose_steps, segments, self.dt)


def mean_duration(trajs: Sequence[Trajectory]) -> float:
    """The trajectories' mean duration, seconds."""
    return float(np.mean([traj.duration for traj in trajs]))


def time_step(trajs: Sequence[Trajectory], keyposes: Sequence[KeyposeSamples]) -> float:
    """Seconds per step: the mean duration over 200 steps, or more for a long or complex task."""
    duration, periods = mean_duration(trajs), []
    for loop in (keypose for keypose in keyposes if keypose.cycles):
        periods.append(loops.period(loop))
        duration += 2 * periods[-1] - float(np.mean([np.ptp(times) for times in loop.cycles]))
    steps = max(_MIN_STEPS, duration / _MAX_STEP_SECONDS, _STEPS_PER_KEYPOSE * len(keyposes))
    if periods:
        cycles = duration / min(periods)
        steps = max(min(steps, _MAX_CYCLE_STEPS * cycles), _MIN_CYCLE_STEPS * cycles)
    return duration / min(steps, _MAX_STEPS)


def stretch(
    trajs: Sequence[Trajectory], keyposes: Sequence[KeyposeSamples], steps: int, dt: float
) -> Alignment:
    """Resample each trajectory uniformly to the same number of steps, as in the paper.

    Args:
        trajs: the M trajectories.
        keyposes: their keyposes, which are located but not aligned.
        steps: T.
        dt: seconds per step.
    """
    times = np.array([np.linspace(traj.time[0], traj.time[-1], steps) for traj in trajs])
    values = np.array([traj.at(when) for traj, when in zip(trajs, times, strict=True)])
    samples = np.array([keypose.samples for keypose in keyposes]).reshape(len(keyposes), len(trajs))
    keypose_steps = np.round(samples / [len(t.time) - 1 for t in trajs] * (steps - 1)).astype(int)
    spans, segments = np.ones((len(trajs), steps)), np.zeros(steps, dtype=int)
    return Alignment(with_rates(values, dt), times, spans, keypose_steps.T, segments, dt)


def warp(
    trajs: Sequence[Trajectory],
    keyposes: Sequence[KeyposeSamples],
    match: Matcher,
    dt: float,
    segments: Array | None = None,
    branches: Array | None = None,
    mean_pace: bool = False,
) -> Alignment:
    """Warp time so that the keyposes coincide and, between them, the points that `match`.

    Throughout a keypose's segment, the hand is held exactly at that keypose.

    Args:
        trajs: the M trajectories.
        keyposes: their keyposes, in order.
        match: finds corresponding times within one segment.
        dt: seconds per step.
        segments: (T,) the segment of each step. By default, each lasts its mean duration.
        branches: (M, T) branch labels. Only trajectories on the same branch are matched.
        mean_pace: time the steps by the demonstrations' mean, and not by their median.
    """
    edges = np.array([_segment_edges(traj, keyposes, index) for index, traj in enumerate(trajs)])
    looped = {2 * index + 1: keypose for index, keypose in enumerate(keyposes) if keypose.cycles}
    if segments is None:
        seconds = np.diff(edges, axis=1) * np.array([traj.period for traj in trajs])[:, None]
        counts = np.round(seconds.mean(axis=0) / dt).astype(int)
        minimum = [1 if keypose.action == "touch" else _MIN_REST_STEPS for keypose in keyposes]
        counts[1::2] = np.maximum(counts[1::2], minimum)
        for segment, loop in looped.items():
            counts[segment] = 2 * max(round(loops.period(loop) / dt), _MIN_REST_STEPS)
        segments = np.repeat(np.arange(len(counts)), counts)
    counts = np.bincount(segments, minlength=2 * len(keyposes) + 1)

    times, spans = np.empty((2, len(trajs), len(segments)))
    branches = np.zeros(times.shape) if branches is None else branches
    for segment in np.unique(segments):
        if segment in looped:
            times[:, segments == segment] = [
                np.linspace(traj.time[ends[segment]], traj.time[ends[segment + 1]], counts[segment])
                for traj, ends in zip(trajs, edges, strict=True)
            ]
            spans[:, segments == segment] = 1.0
            continue
        clocks: dict[int, Array] = {}
        routes = np.unique(branches[:, segments == segment], axis=0, return_inverse=True)[1].ravel()
        for group in (np.flatnonzero(routes == route).tolist() for route in set(routes)):
            ends = edges[group, segment : segment + 2]
            matched = match([trajs[i] for i in group], ends, counts[segment])
            clocks.update(zip(group, matched, strict=True))
        matched = np.array([clocks[i] for i in sorted(clocks)])
        borders = _step_boundaries(matched, counts[segment], mean_pace)
        spans[:, segments == segment] = np.diff(borders, axis=1) / dt
        times[:, segments == segment] = (borders[:, 1:] + borders[:, :-1]) / 2
        if segment % 2:
            held = zip(trajs, keyposes[segment // 2].samples, strict=True)
            times[:, segments == segment] = [[traj.time[sample]] for traj, sample in held]
    values = np.array([traj.at(when) for traj, when in zip(trajs, times, strict=True)])
    states = with_rates(values, dt)
    states[:, (segments % 2 == 1) & (counts[segments] >= _MIN_REST_STEPS), layout.RATES] = 0.0
    for segment, loop in looped.items():
        cycles = loops.first_and_last_cycles(trajs, loop, counts[segment] // 2, dt)
        states[:, segments == segment] = cycles
    middles = (np.cumsum(counts) - (counts + 1) // 2)[1::2]
    return Alignment(states, times, spans, np.tile(middles, (len(trajs), 1)), segments, dt)


def _segment_edges(traj: Trajectory, keyposes: Sequence[KeyposeSamples], demo: int) -> list[int]:
    """The first sample, the arrival at and departure from each keypose, and the last sample."""
    samples, last = [keypose.samples[demo] for keypose in keyposes], len(traj.time) - 1
    limits = [0, *((a + b) // 2 for a, b in zip(samples, samples[1:], strict=False)), last]
    edges = [0]
    for index, sample in enumerate(samples):
        away = np.flatnonzero(traj.distances_from(sample) > PRECISION_METRES)
        edges.append(int(np.max(away[away < sample] + 1, initial=limits[index])))
        edges.append(int(np.min(away[away > sample] - 1, initial=limits[index + 1])))
    edges.append(last)
    for index, keypose in enumerate(keyposes):
        if keypose.spans is not None:  # a hold or a loop is not shortened by its neighbours
            first, end = keypose.spans[demo]
            edges[: 2 * index + 2] = *np.minimum(edges[: 2 * index + 1], first), first
            edges[2 * index + 2 :] = end, *np.maximum(edges[2 * index + 3 :], end)
    return edges


def _step_boundaries(clocks: Array, steps: int, mean_pace: bool) -> Array:
    """The times (M, steps + 1) at which each step begins, given matching times (M, N).

    Steps are uniform in the median time, or in a mean that is clipped at thrice the median. Either
    way, a pause in one demonstration does not shift them.
    """
    intervals = np.diff(clocks, axis=1)
    typical = np.median(intervals, axis=0)
    if mean_pace:
        typical = np.minimum(intervals, 3 * typical).mean(axis=0)
    common = np.cumsum(np.append(0.0, typical + 1e-12))
    cuts = np.linspace(0, common[-1], steps + 1)
    return np.array([np.interp(cuts, common, clock) for clock in clocks])

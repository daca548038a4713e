"""Tracks brought onto one clock, so that the same step of each shows the same part of the task."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.gripper_events import Moment
from tphsmm_ros.model.preprocessing.trajectories import Trajectory, with_rates
from tphsmm_ros.model.scales import AIM_METRES

_LEAST_REST_STEPS = 3

Matcher = Callable[[Sequence[Trajectory], Array, int], Array]
"""Gives times (M, N) at which tracks are at like places, between samples (M, 2), for some steps."""


class Aligned(NamedTuple):
    """M tracks at T common steps.

    Attributes:
        states: (M, T, 16) in the base frame.
        times: (M, T) seconds on each track's own clock.
        spans: (M, T) the steps' worth of real time that each sample stands for.
        contact_steps: (M, C) the step at which each track is at each contact.
        stages: (T,) 2c + 1 while at contact c, and 2c on the way to it.
        dt: seconds per step.
    """

    states: Array
    times: Array
    spans: Array
    contact_steps: Array
    stages: Array
    dt: float

    def coming_to_rest(self) -> "Aligned":
        """The same with a stay at the last pose, as a stage that is held like a contact.

        A plan must stop, and would otherwise stop short of where a recording broke off.
        """
        steps = np.minimum(np.arange(len(self.stages) + _LEAST_REST_STEPS), len(self.stages) - 1)
        states, spans, stages = self.states[:, steps], self.spans[:, steps], self.stages[steps]
        states[:, len(self.stages) :, layout.RATES], spans[:, len(self.stages) :] = 0.0, 1.0
        stages[len(self.stages) :] |= 1
        return self._replace(states=states, times=self.times[:, steps], spans=spans, stages=stages)


def stretched(
    tracks: Sequence[Trajectory], moments: Sequence[Moment], steps: int, dt: float
) -> Aligned:
    """Each track evenly stretched to the same number of steps, as in the paper."""
    times = np.array([np.linspace(track.time[0], track.time[-1], steps) for track in tracks])
    values = np.array([track.at(when) for track, when in zip(tracks, times, strict=True)])
    samples = np.array([moment.samples for moment in moments]).reshape(len(moments), len(tracks))
    contact_steps = np.round(samples / [len(t.time) - 1 for t in tracks] * (steps - 1)).astype(int)
    spans = np.ones((len(tracks), steps))
    return Aligned(
        with_rates(values, dt), times, spans, contact_steps.T, np.zeros(steps, dtype=int), dt
    )


def warped(
    tracks: Sequence[Trajectory],
    moments: Sequence[Moment],
    match: Matcher,
    dt: float,
    stages: Array | None = None,
    ways: Array | None = None,
) -> Aligned:
    """Each track warped so that contacts coincide and, between them, the places that `match`.

    Each stage takes its mean time, unless `stages` (T,) is given. During a contact the hand is held
    exactly at the contact's pose. Given the branch (M, T) that each sample is on, only tracks that
    go the same way are matched.
    """
    edges = np.array(
        [_stage_edges(track, [m.samples[i] for m in moments]) for i, track in enumerate(tracks)]
    )
    if stages is None:
        seconds = np.diff(edges, axis=1) * np.array([track.period for track in tracks])[:, None]
        counts = np.round(seconds.mean(axis=0) / dt).astype(int)
        least = [1 if moment.action == "touch" else _LEAST_REST_STEPS for moment in moments]
        counts[1::2] = np.maximum(counts[1::2], least)
        stages = np.repeat(np.arange(len(counts)), counts)
    counts = np.bincount(stages, minlength=2 * len(moments) + 1)

    times, spans = np.empty((2, len(tracks), len(stages)))
    ways = np.zeros(times.shape) if ways is None else ways
    for stage in np.unique(stages):
        clocks: dict[int, Array] = {}
        for group in _groups(ways[:, stages == stage]):
            matched = match(
                [tracks[i] for i in group], edges[group, stage : stage + 2], counts[stage]
            )
            clocks.update(zip(group, matched, strict=True))
        borders = _common_pace(np.array([clocks[i] for i in range(len(tracks))]), counts[stage])
        spans[:, stages == stage] = np.diff(borders, axis=1) / dt
        times[:, stages == stage] = (borders[:, 1:] + borders[:, :-1]) / 2
        if stage % 2:
            held = zip(tracks, moments[stage // 2].samples, strict=True)
            times[:, stages == stage] = [[track.time[sample]] for track, sample in held]
    values = np.array([track.at(when) for track, when in zip(tracks, times, strict=True)])
    states = with_rates(values, dt)
    states[:, (stages % 2 == 1) & (counts[stages] >= _LEAST_REST_STEPS), layout.RATES] = 0.0
    middles = (np.cumsum(counts) - (counts + 1) // 2)[1::2]
    return Aligned(states, times, spans, np.tile(middles, (len(tracks), 1)), stages, dt)


def _groups(rows: Array) -> list[list[int]]:
    """The indices of each set of equal rows."""
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(rows):
        groups.setdefault(row.tobytes(), []).append(index)
    return list(groups.values())


def _stage_edges(track: Trajectory, contacts: list[int]) -> list[int]:
    """The first sample, the arrival at and departure from each contact, and the last sample."""
    last = len(track.time) - 1
    limits = [0, *((a + b) // 2 for a, b in zip(contacts, contacts[1:], strict=False)), last]
    edges = [0]
    for index, sample in enumerate(contacts):
        away = np.flatnonzero(track.distances_from(sample) > AIM_METRES)
        edges.append(int(np.max(away[away < sample] + 1, initial=limits[index])))
        edges.append(int(np.min(away[away > sample] - 1, initial=limits[index + 1])))
    return [*edges, last]


def _common_pace(clocks: Array, steps: int) -> Array:
    """Times (M, steps + 1) that cut the tracks at like places, given their times (M, N) at some.

    The cuts are evenly spaced in the tracks' median time, so one teacher's pause shifts nothing.
    """
    usual = np.cumsum(np.append(0.0, np.median(np.diff(clocks, axis=1), axis=0) + 1e-12))
    cuts = np.linspace(0, usual[-1], steps + 1)
    return np.array([np.interp(cuts, usual, clock) for clock in clocks])

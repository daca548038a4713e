"""Contacts that no gripper signals: places in a frame that every demonstration came to."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import positions_seen_from, without_orientation
from tphsmm_ros.model.preprocessing.gripper_events import Moment
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import AIM_METRES, APART_METRES, POSE_WEIGHTS, SLOW

_AT_ORIGIN_METRES = 0.025
_STOP_SPREAD_METRES = 0.009
_METRES_PER_TASK = 0.03
"""Matching prefers the same part of the task: a whole task apart counts as this far off."""
_MOST_CANDIDATES = 24
_MOST_SEED_TRACKS = 8


def with_touches(
    tracks: Sequence[Trajectory], moments: Sequence[Moment], presses: bool
) -> list[Moment]:
    """The given moments and the touches, in the task's order.

    A touch is a pass through a frame's origin, or a stop at one spot in any frame, base included.
    With `presses`, a pass that stops clearly beyond the origin is a touch where it stops.
    """
    accepted = list(moments)
    starts = np.zeros(len(tracks), dtype=int)
    ends = np.array([len(track.time) - 1 for track in tracks])
    for _, samples, in_base in sorted(
        _proposals(tracks, presses), key=lambda proposal: proposal[0]
    ):
        # Coming to rest at home is no contact; coming to rest at an object is.
        others = [starts, *(moment.samples for moment in accepted), *([ends] if in_base else [])]
        if all(_apart(tracks, samples, other) for other in others):
            accepted.append(Moment("touch", samples))
    return sorted(accepted, key=lambda moment: moment.samples[0])


def _apart(tracks: Sequence[Trajectory], samples: Array, others: Array) -> bool:
    """Whether two moments come in one order in all tracks, and the hand mostly travels between."""
    ordered = np.all(samples > others) or np.all(samples < others)
    return bool(ordered) and _travel(tracks, samples, others) > APART_METRES


def _travel(tracks: Sequence[Trajectory], samples: Array, others: Array) -> float:
    """Metres that the hand gets from one moment before it is at another, in the median track."""
    travels = []
    for track, one, other in zip(tracks, samples, others, strict=True):
        between = track.values[min(one, other) : max(one, other) + 1] - track.values[one]
        travels.append(np.linalg.norm(between[:, layout.POSE] * POSE_WEIGHTS, axis=1).max())
    return float(np.median(travels))


def _proposals(tracks: Sequence[Trajectory], presses: bool) -> Iterator[tuple[float, Array, bool]]:
    """A rank (least first), the samples (M,), and whether the base alone explains the place."""
    count = len(tracks[0].frames)
    stops = [_dips(track, track.speed, SLOW * track.usual_speed) for track in tracks]
    turned, unturned = (
        [
            positions_seen_from(
                without_orientation(track.frames, np.full(count, ignored)),
                track.values[:, layout.POSITION],
            )
            for track in tracks
        ]
        for ignored in (False, True)
    )
    in_base = {
        tuple(samples): spread
        for spread, samples in _matches([local[:, -1] for local in turned], stops)
    }
    halts = [
        (spread, samples, in_base.get(tuple(samples), np.inf) < 2 * spread + 1e-3)
        for views in (turned, unturned)
        for frame in range(count)
        for spread, samples in _matches([local[:, frame] for local in views], stops)
        if spread < _STOP_SPREAD_METRES
    ]
    halts = sorted(halts, key=lambda halt: halt[0])
    halts = list({tuple(halt[1]): halt for halt in halts[::-1]}.values())  # the best of each
    yield from halts
    for frame in range(count - 1):
        paths = [local[:, frame] for local in unturned]
        gaps = [np.linalg.norm(path, axis=1) for path in paths]
        passes = [_dips(t, gap, _AT_ORIGIN_METRES) for t, gap in zip(tracks, gaps, strict=True)]
        for spread, samples in _matches(paths, passes):
            beyond = [
                (halt_spread, halt)
                for halt_spread, halt, _ in halts
                if presses
                and np.min(_at(gaps, halt) - _at(gaps, samples)) > AIM_METRES
                and _travel(tracks, samples, halt) <= APART_METRES
                # Stops that merely scatter about the origin are each beyond it too.
                and max(_shift(v, samples, halt)[frame] for v in (turned, unturned)) > halt_spread
            ]
            yield spread - 1.0, min(beyond, key=lambda h: h[0])[1] if beyond else samples, False


def _shift(views: Sequence[Array], samples: Array, others: Array) -> Array:
    """(F,) metres between the mean places at two moments, in the tracks' views (N, F, 3)."""
    return np.linalg.norm(np.mean(_at(views, others) - _at(views, samples), axis=0), axis=1)


def _at(signals: Sequence[Array], samples: Array) -> Array:
    return np.array([signal[sample] for signal, sample in zip(signals, samples, strict=True)])


def _dips(track: Trajectory, signal: Array, below: float) -> Array:
    """The lowest sample of each dip of the signal under a level, one for each place."""
    reach = max(len(signal) // 100, 1) * 2 + 1
    lowest = (signal <= minimum_filter1d(signal, reach) + 1e-9) & (signal < below)
    dips: list[int] = []
    for sample in np.flatnonzero(lowest).tolist():
        if not dips or track.distances_from(dips[-1])[dips[-1] : sample].max() > APART_METRES / 2:
            dips.append(sample)
        elif signal[sample] < signal[dips[-1]] - 1e-9:
            dips[-1] = sample
    return np.array(sorted(dips, key=lambda sample: signal[sample])[:_MOST_CANDIDATES], dtype=int)


def _matches(paths: Sequence[Array], candidates: Sequence[Array]) -> Iterator[tuple[float, Array]]:
    """For each candidate, the nearest one of every track, and their spread in metres."""
    if not all(len(samples) for samples in candidates):
        return
    places = [
        np.column_stack([path[samples], samples / len(path) * _METRES_PER_TASK])
        for path, samples in zip(paths, candidates, strict=True)
    ]
    for seeds in places[:_MOST_SEED_TRACKS]:
        picks = [np.linalg.norm(seeds[:, None] - own, axis=2).argmin(axis=1) for own in places]
        chosen = np.array([own[pick] for own, pick in zip(places, picks, strict=True)])
        samples = np.array([own[pick] for own, pick in zip(candidates, picks, strict=True)])
        spreads = np.sqrt(chosen.var(axis=0, ddof=min(len(chosen) - 1, 1)).sum(axis=1))
        yield from zip(spreads.tolist(), samples.T, strict=True)

"""Find touches: keyposes without a gripper event, such as the press of a button."""

from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np
from scipy.ndimage import minimum_filter1d

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import positions_seen_from
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import DISTINCT_METRES, POSE_WEIGHTS, PRECISION_METRES, SLOW_FRACTION

_AT_ORIGIN_METRES = 0.025
_STOP_SPREAD_METRES, _PRESS_SPREAD_METRES = 0.009, 0.035
_PRESS_DEPTH_METRES = 0.7 * _PRESS_SPREAD_METRES  # within 45° of the surface's normal
_ROTATED = np.radians(45)
_METRES_PER_TASK = 0.03
"""The weight of time when matching candidates: the task's whole duration counts as this far."""
_AT_ORIGIN, _PRESS, _PLAIN_STOP = -1.0, 0.0, 1.0
"""A candidate's rank is one of these, plus its spread in metres."""
_MAX_CANDIDATES = 24
_MAX_SEEDS = 8
_COARSE_STRIDE = 50


def add_touches(
    trajs: Sequence[Trajectory], keyposes: Sequence[KeyposeSamples], refined: bool
) -> list[KeyposeSamples]:
    """The given keyposes and the touches, in the task's order.

    A touch is where all trajectories pass through a task frame's origin, or stop at one position in
    some frame, the base included.

    Args:
        trajs: the M trajectories.
        keyposes: the gripper events and the loops. There is no touch within a loop.
        refined: move a pass through an origin to where it stops, if that is clearly beyond it.
            Accept a press that scatters across its direction. Make a stop a "via", and no touch,
            if the hand rotates there on the spot, hovers over a press, or has only backed out of
            the last keypose.
    """
    accepted = list(keyposes)
    loops = [keypose.spans for keypose in keyposes if keypose.spans is not None]
    starts = np.zeros(len(trajs), dtype=int)
    ends = np.array([len(traj.time) - 1 for traj in trajs])
    for rank, samples, in_base in sorted(
        _proposals(trajs, loops, refined), key=lambda proposal: proposal[0]
    ):
        # Ending at a home position is no touch, but ending at an object is.
        others = [starts, *(keypose.samples for keypose in accepted), *([ends] if in_base else [])]
        others += [edge for spans in loops for edge in spans.T]
        if all(_distinct(trajs, samples, other) for other in others):
            rotates = refined and np.median(list(map(_rotation_on_spot, trajs, samples))) > _ROTATED
            if rotates and not _at_same_stage(trajs, samples):
                continue
            hovers = refined and rank >= _PLAIN_STOP and _hovers(trajs, samples, accepted)
            accepted.append(KeyposeSamples("via" if rotates or hovers else "touch", samples))
    accepted.sort(key=lambda keypose: keypose.samples[0])
    if refined and len(accepted) > 1 and _is_retreat(trajs, accepted[-2], accepted[-1], ends):
        accepted[-1] = accepted[-1]._replace(action="via")
    return accepted


def _hovers(trajs: Sequence[Trajectory], stop: Array, keyposes: Sequence[KeyposeSamples]) -> bool:
    """Whether a stop (M,) lies the way that the hand enters and leaves a neighbouring touch."""
    ordered = sorted(keyposes, key=lambda keypose: keypose.samples[0])
    place = sum(keypose.samples[0] < stop[0] for keypose in ordered)
    for touch in (k for k in ordered[max(place - 1, 0) : place + 1] if k.action == "touch"):
        depths = []
        for traj, pressed, stopped in zip(trajs, touch.samples, stop, strict=True):
            offsets = traj.values[:, layout.POSITION] - traj.values[pressed, layout.POSITION]
            legs = offsets[list(_spot(traj, pressed, _PRESS_SPREAD_METRES))]
            depths.append(legs @ offsets[stopped] / (np.linalg.norm(offsets[stopped]) + 1e-12))
        if np.mean(depths, axis=0).min() > _PRESS_DEPTH_METRES:
            return True
    return False


def _is_retreat(
    trajs: Sequence[Trajectory], before: KeyposeSamples, stop: KeyposeSamples, ends: Array
) -> bool:
    """Whether the task ends at a stop to which the empty hand backs out, the way that it came."""
    if stop.action != "touch" or before.action == "close" or _distinct(trajs, stop.samples, ends):
        return False
    ratios = []
    for traj, keypose, sample in zip(trajs, before.samples, stop.samples, strict=True):
        positions = traj.values[:, layout.POSITION]
        gaps = np.linalg.norm(positions[: keypose + 1] - positions[sample], axis=1)
        ratios.append(gaps.min() / (gaps[-1] + 1e-9))
    return bool(np.median(ratios) < 1 / 3)


def _distinct(trajs: Sequence[Trajectory], samples: Array, others: Array) -> bool:
    """Whether two keyposes have the same order in all trajectories, with motion between them."""
    ordered = np.all(samples > others) or np.all(samples < others)
    return bool(ordered) and _moves_between(trajs, samples, others)


def _moves_between(trajs: Sequence[Trajectory], samples: Array, others: Array) -> bool:
    """Whether the hand moves to a distinct pose between two samples, in the median trajectory."""
    for stride in (_COARSE_STRIDE, 1):  # a few samples mostly settle it, which a long task needs
        travels = []
        for traj, one, other in zip(trajs, samples, others, strict=True):
            between = traj.values[min(one, other) : max(one, other) + 1 : stride] - traj.values[one]
            travels.append(np.linalg.norm(between[:, layout.POSE] * POSE_WEIGHTS, axis=1).max())
        if median(travels) > DISTINCT_METRES:
            return True
    return False


def _spot(traj: Trajectory, sample: int, metres: float) -> tuple[int, int]:
    """The first and last sample of the stay within this distance of one sample's position."""
    positions = traj.values[:, layout.POSITION]
    away = np.flatnonzero(np.linalg.norm(positions - positions[sample], axis=1) > metres)
    first = np.max(away[away < sample] + 1, initial=0)
    return int(first), int(np.min(away[away > sample] - 1, initial=len(positions) - 1))


def _rotation_on_spot(traj: Trajectory, sample: int) -> float:
    """How far the hand rotates, in radians, while its tip stays where it is at one sample."""
    first, last = _spot(traj, sample, DISTINCT_METRES)
    quats = traj.values[first : last + 1, layout.QUATERNION]
    return float(2 * np.arccos(np.clip((quats @ quats[[0, -1]].T).min(), -1.0, 1.0)))


def _at_same_stage(trajs: Sequence[Trajectory], samples: Array) -> bool:
    """Whether stops (M,) in a rotation on the spot agree in how much of it is done, or is left.

    They were matched by position, which any hesitation during that rotation shares.
    """
    arcs = []
    for traj, sample in zip(trajs, samples, strict=True):
        first, last = _spot(traj, sample, DISTINCT_METRES)
        parts = traj.speed[first:sample], traj.speed[sample:last]
        arcs.append([part.sum() * traj.period for part in parts])
    return bool(np.ptp(arcs, axis=0).min() < _ROTATED * POSE_WEIGHTS[-1] / 2)


def _arrivals(traj: Trajectory, stops: Array) -> Array:
    """The stops, without those that only a rotation on the spot parts from an earlier one."""
    firsts = [_spot(traj, stop, DISTINCT_METRES)[0] for stop in stops]
    later = np.any((stops >= np.array(firsts)[:, None]) & (stops < stops[:, None]), axis=1)
    later[later] = [_rotation_on_spot(traj, stop) > _ROTATED for stop in stops[later]]
    return stops[~later]


def _is_press(paths: Sequence[Array], trajs: Sequence[Trajectory], samples: Array) -> bool:
    """Whether all paths (N, 3) turn back at these samples, at one depth: a surface stopped them."""
    legs = np.array(
        [
            path[sample] - path[list(_spot(traj, sample, _PRESS_SPREAD_METRES))]
            for path, traj, sample in zip(paths, trajs, samples, strict=True)
        ]
    )
    direction = legs.sum(axis=(0, 1)) / (np.linalg.norm(legs.sum(axis=(0, 1))) + 1e-12)
    # The hand may come at a slant, onto a surface that lies along the frame's axes.
    axis = np.sign(direction) * (np.arange(3) == np.abs(direction).argmax())
    return any(
        np.mean(legs @ normal, axis=0).min() > _PRESS_DEPTH_METRES
        and (_at(paths, samples) @ normal).std(ddof=1) < _STOP_SPREAD_METRES / 2
        for normal in (direction, axis)
    )


def _proposals(
    trajs: Sequence[Trajectory], loops: Sequence[Array], refined: bool
) -> Iterator[tuple[float, Array, bool]]:
    """Candidate touches: a rank (lowest first), samples (M,), and whether the base explains it."""
    count = len(trajs[0].frames)

    def candidates(signals: Sequence[Array], levels: Sequence[float]) -> list[Array]:
        found = []
        for demo, (traj, signal, level) in enumerate(zip(trajs, signals, levels, strict=True)):
            below = np.full(len(signal), level)
            for spans in loops:
                below[spans[demo, 0] : spans[demo, 1] + 1] = 0.0
            minima = _minima(traj, signal, below)
            found.append(_arrivals(traj, minima) if refined else minima)
        return found

    stops = candidates([t.speed for t in trajs], [SLOW_FRACTION * t.typical_speed for t in trajs])
    rotated = [positions_seen_from(t.frames, t.values[:, layout.POSITION]) for t in trajs]
    unrotated = [t.values[:, None, layout.POSITION] - t.frames[:, :3] for t in trajs]
    in_base = {tuple(at): spread for spread, at in _matches([p[:, -1] for p in rotated], stops)}
    found = {
        (view, frame, tuple(samples)): spread
        for view, views in enumerate((rotated, unrotated))
        for frame in range(count)
        for spread, samples in _matches([local[:, frame] for local in views], stops)
    }
    best: dict[tuple[int, ...], float] = {}
    presses = set()
    for (view, frame, at), spread in sorted(found.items(), key=lambda match: match[1]):
        paths = [local[:, frame] for local in (rotated, unrotated)[view]]
        rough = refined and spread < _PRESS_SPREAD_METRES
        if at not in best and rough and len(trajs) > 1 and _is_press(paths, trajs, np.array(at)):
            presses.add(at)
        if at not in best and (spread < _STOP_SPREAD_METRES or at in presses):
            best[at] = spread
    matches = [
        (spread, np.array(at), in_base.get(at, np.inf) < 2 * spread + 1e-3)
        for at, spread in reversed(best.items())
    ]
    # A pause above a button is passed twice, so its samples may lie on both sides of the press.
    for spread, stop, base in matches:
        yield spread + (_PRESS if tuple(stop) in presses else _PLAIN_STOP), stop, base
    for frame in range(count - 1):
        paths = [local[:, frame] for local in unrotated]
        gaps = [np.linalg.norm(path, axis=1) for path in paths]
        for spread, samples in _matches(paths, candidates(gaps, [_AT_ORIGIN_METRES] * len(gaps))):
            beyond = [
                (stop_spread, stop)
                for stop_spread, stop, _ in matches
                if refined
                and np.min(_at(gaps, stop) - _at(gaps, samples)) > PRECISION_METRES
                and not _moves_between(trajs, samples, stop)
                # Stops that merely scatter about the origin are each beyond it too.
                and max(_shift(v, samples, stop)[frame] for v in (rotated, unrotated)) > stop_spread
            ]
            deepest = min(beyond, key=lambda match: match[0])[1] if beyond else samples
            yield spread + _AT_ORIGIN, deepest, False


def _shift(views: Sequence[Array], samples: Array, others: Array) -> Array:
    """(F,) metres between the mean positions at two samples, given each path in each frame."""
    return np.linalg.norm(np.mean(_at(views, others) - _at(views, samples), axis=0), axis=1)


def _at(signals: Sequence[Array], samples: Array) -> Array:
    return np.array([signal[sample] for signal, sample in zip(signals, samples, strict=True)])


def _minima(traj: Trajectory, signal: Array, below: Array) -> Array:
    """The samples at which a signal has a local minimum under a level, one for each position."""
    reach = max(len(signal) // 100, 1) * 2 + 1
    lowest = (signal <= minimum_filter1d(signal, reach) + 1e-9) & (signal < below)
    minima: list[int] = []
    for sample in np.flatnonzero(lowest).tolist():
        if (
            not minima
            or traj.distances_from(minima[-1])[minima[-1] : sample].max() > DISTINCT_METRES / 2
        ):
            minima.append(sample)
        elif signal[sample] < signal[minima[-1]] - 1e-9:
            minima[-1] = sample
    return np.array(sorted(minima, key=lambda sample: signal[sample])[:_MAX_CANDIDATES], dtype=int)


def _matches(paths: Sequence[Array], candidates: Sequence[Array]) -> Iterator[tuple[float, Array]]:
    """For each candidate, the nearest candidate of every trajectory, and their spread in metres."""
    if not all(len(samples) for samples in candidates):
        return
    points = [
        np.column_stack([path[samples], samples / len(path) * _METRES_PER_TASK])
        for path, samples in zip(paths, candidates, strict=True)
    ]
    for seeds in points[:_MAX_SEEDS]:
        picks = [np.linalg.norm(seeds[:, None] - own, axis=2).argmin(axis=1) for own in points]
        chosen = np.array([own[pick] for own, pick in zip(points, picks, strict=True)])
        samples = np.array([own[pick] for own, pick in zip(candidates, picks, strict=True)])
        spreads = np.sqrt(chosen.var(axis=0, ddof=min(len(chosen) - 1, 1)).sum(axis=1))
        yield from zip(spreads.tolist(), samples.T, strict=True)

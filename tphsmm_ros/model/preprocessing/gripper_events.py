"""When the gripper closed and opened."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import positions_seen_from
from tphsmm_ros.model.preprocessing.time_warping import matched_times
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import AIM_METRES, SLOW

# Fingers that close on something wide move little, so the thresholds follow the signal's range.
_LEAST_RANGE = 0.15
_OPEN_BELOW, _CLOSED_ABOVE = 0.25, 0.4
_GLITCH_SECONDS, _CHATTER_SECONDS = 0.06, 0.2

# The signal lags the button, and a teacher may press it early.
_LONGEST_LAG, _LONGEST_LEAD = 0.7, 0.4
_LONGEST_SHARE_OF_TASK = 0.1
_SPEED_PER_SECOND_AWAY = 0.03

CARRIED_METRES = 0.03


class Moment(NamedTuple):
    """One contact, and the sample (M,) of each track at which it happens."""

    action: str
    samples: Array


def usual_actions(tracks: Sequence[Trajectory]) -> tuple[str, ...]:
    """The gripper's events in most tracks, a failed try that was repeated left out."""
    shown = Counter(tuple(action for action, _ in switches_of(track)) for track in tracks)

    def votes(actions: tuple[str, ...]) -> int:
        retried = (_without_retries(track, switches_of(track), len(actions)) for track in tracks)
        return sum(tuple(a for a, _ in kept) == actions for kept in retried)

    return max(shown, key=lambda a: (votes(a) if a else shown[a], bool(a), -len(a)))


def unlike(track: Trajectory, actions: Sequence[str]) -> str | None:
    """How a track works the gripper, in words, if that is not by these actions."""
    if _event_samples(track, actions) is not None:
        return None
    shown = [action for action, _ in switches_of(track)]
    perhaps = "is cut off, or " if shown and shown == list(actions[: len(shown)]) else ""
    return (
        f"{perhaps}works the gripper ({', '.join(shown) or 'never'}) unlike the other "
        f"demonstrations ({', '.join(actions) or 'never'})"
    )


def gripper_moments(
    tracks: Sequence[Trajectory], actions: Sequence[str] | None = None
) -> list[Moment]:
    """The gripper's events, matched across tracks.

    A track that shows other events gets these where its shape is that of one that does show them.

    Args:
        actions: the events to expect, which some track must show; by default, the usual ones.
    """
    actions = usual_actions(tracks) if actions is None else actions
    found = {track: _event_samples(track, actions) for track in tracks}
    rests = {t: _at_rest(t, samples) for t, samples in found.items() if samples is not None}
    guide = next(iter(rests))
    for track in found.keys() - rests.keys():
        whole = np.array([[0, len(t.time) - 1] for t in (guide, track)])
        times = np.interp(guide.time[rests[guide]], *matched_times([guide, track], whole))
        rests[track] = np.searchsorted(track.time[:-1], times).tolist()
    samples = np.array([rests[track] for track in tracks])
    return [Moment(action, samples[:, index]) for index, action in enumerate(actions)]


def at_nearest_approach(tracks: Sequence[Trajectory], moments: Sequence[Moment]) -> list[Moment]:
    """The moments, with a closing put where the hand came nearest to the object, if need be.

    Fingers take time, so a fluent teacher starts them early and never quite stops. That shows in a
    hand that is still moving, or in closings that agree far worse than the nearest passes do.
    """
    moved = list(moments)
    for index, (action, rests) in enumerate(moments):
        if action != "close" or len(tracks[0].frames) == 1:
            continue
        after = moved[index - 1].samples if index else np.zeros_like(rests)
        before = moved[index + 1].samples if moved[index + 1 :] else rests + np.inf
        costs = list(map(_pass_costs, tracks, rests, after, before))
        frame = np.median([cost.min(axis=0) for cost in costs], axis=0).argmin()
        costs = [cost[:, frame] for cost in costs]
        passes = np.where([c.min() < np.inf for c in costs], [c.argmin() for c in costs], rests)
        pace = np.mean([t.speed[at] / t.usual_speed for t, at in zip(tracks, rests, strict=True)])
        if pace > SLOW / 2 or _spread(tracks, rests) > 2 * _spread(tracks, passes) + AIM_METRES:
            moved[index] = Moment(action, passes)
    return moved


def _spread(tracks: Sequence[Trajectory], samples: Array) -> float:
    """Metres by which the hand's places at these samples differ, in the frame that suits best."""
    places = [
        positions_seen_from(track.frames, track.values[[sample], layout.POSITION])[0]
        for track, sample in zip(tracks, samples, strict=True)
    ]
    return float(np.linalg.norm(np.std(places, axis=0), axis=1).min())


def _pass_costs(track: Trajectory, sample: int, after: float, before: float) -> Array:
    """(N, F) metres from each frame, plus a third of the way there from a sample.

    It is infinite but where the hand passes nearest to the frame, soon after or before the sample.
    """
    gaps = np.linalg.norm(track.values[:, None, layout.POSITION] - track.frames[:-1, :3], axis=2)
    samples, way = np.arange(len(gaps)), np.cumsum(track.speed) * track.period
    soon = (np.abs(track.time - track.time[sample]) < 2 * _LONGEST_LAG) & (after < samples)
    soon &= samples < min(before, len(gaps) - 1)
    passes = soon[:, None] & (gaps < np.roll(gaps, 1, 0)) & (gaps <= np.roll(gaps, -1, 0))
    return np.where(passes, gaps + np.abs(way - way[sample])[:, None] / 3, np.inf)


def _event_samples(track: Trajectory, actions: Sequence[str]) -> list[int] | None:
    """The sample of each of the actions, if the track shows them and nothing else that counts."""
    switches = switches_of(track)
    if actions and actions[0] == "close" and switches and switches[0][0] == "open":
        del switches[0]  # it was still closed from before
    switches = _without_retries(track, switches, len(actions))
    if [action for action, _ in switches] != list(actions):
        return None
    return [sample for _, sample in switches]


def switches_of(track: Trajectory) -> list[tuple[str, int]]:
    """Each "close" and "open" in a track's gripper signal, with its sample."""
    width = 2 * round(min(_GLITCH_SECONDS, track.duration / 100) / track.period) + 1
    signal = median_filter(track.values[:, layout.GRIPPER], width, mode="nearest")
    if np.ptp(signal) < _LEAST_RANGE:
        return []
    level = (signal - signal.min()) / np.ptp(signal)
    decided = np.flatnonzero((level < _OPEN_BELOW) | (level > _CLOSED_ABOVE))
    closed = level[decided] > _CLOSED_ABOVE
    changes = np.flatnonzero(closed[1:] != closed[:-1]) + 1
    switches: list[tuple[str, int]] = []
    for closes, sample in zip(closed[changes], decided[changes].tolist(), strict=True):
        if closes and switches and (sample - switches[-1][1]) * track.period < _CHATTER_SECONDS:
            switches.pop()  # too brief an opening to have let go
        else:
            switches.append(("close" if closes else "open", sample))
    return switches


def _without_retries(
    track: Trajectory, switches: list[tuple[str, int]], count: int
) -> list[tuple[str, int]]:
    """Down to `count` switches, less each pair of successive ones that achieved little."""
    switches = list(switches)

    def travel(index: int) -> float:
        (action, first), (_, last) = switches[index : index + 2]
        # Of a try and its repeat, the repeat is the one that held.
        return track.distances_from(first)[first : last + 1].max() / (4 if action == "close" else 1)

    while len(switches) >= count + 2:
        index = min(range(len(switches) - 1), key=travel)
        if travel(index) > CARRIED_METRES:
            break
        del switches[index : index + 2]
    return switches


def _at_rest(track: Trajectory, samples: list[int]) -> list[int]:
    """Move each event to the nearby sample at which the hand is stillest, keeping their order."""
    resting: list[int] = []
    for sample, following in zip(samples, [*samples[1:], len(track.time)], strict=False):
        delay = track.time - track.time[sample]
        cost = track.speed + _SPEED_PER_SECOND_AWAY * np.abs(delay)
        cost[(delay < -_LONGEST_LAG) | (delay > _LONGEST_LEAD)] = np.inf
        cost[np.abs(delay) > _LONGEST_SHARE_OF_TASK * track.duration] = np.inf
        cost[: resting[-1] + 1 if resting else 0] = cost[following:] = np.inf
        resting.append(int(np.argmin(cost)))
    return resting

"""When the gripper closed and opened, and which frames went along with the hand."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.preparation.tracks import Track
from tphsmm_ros.model.situation import sightings

# Fingers that close on something wide move little, so the thresholds follow the signal's range.
_LEAST_RANGE = 0.15
_OPEN_BELOW, _CLOSED_ABOVE = 0.25, 0.4
_GLITCH_SECONDS = 0.06

# The signal lags the button, and a teacher may press it early.
_LONGEST_LAG, _LONGEST_LEAD = 0.7, 0.4
_LONGEST_SHARE_OF_TASK = 0.1
_SPEED_PER_SECOND_AWAY = 0.03

_CARRIED_METRES = 0.03


class Moment(NamedTuple):
    """One contact, and the sample (M,) of each track at which it happens."""

    action: str
    samples: Array


def gripper_moments(tracks: Sequence[Track], actions: Sequence[str] | None = None) -> list[Moment]:
    """The gripper's events, matched across tracks. A failed try that was repeated is dropped.

    Args:
        actions: the events to expect; by default, those of most tracks.
    """
    found = [_switches(track) for track in tracks]
    if actions is None:
        votes = Counter(tuple(action for action, _ in switches) for switches in found)
        actions = max(votes, key=lambda pattern: (votes[pattern], bool(pattern), -len(pattern)))
    samples = []
    for track, switches in zip(tracks, found, strict=True):
        shown = [action for action, _ in switches]
        while len(switches) >= len(actions) + 2 and _drop_failed_try(track, switches):
            pass
        if [action for action, _ in switches] != list(actions):
            raise InputError(
                f"{track.source.name} works the gripper ({', '.join(shown) or 'never'}) unlike "
                f"the other demonstrations ({', '.join(actions) or 'never'}). Remove it, or "
                "record it again"
            )
        samples.append(_at_rest(track, [sample for _, sample in switches]))
    return [Moment(action, np.array(samples)[:, index]) for index, action in enumerate(actions)]


def _switches(track: Track) -> list[tuple[str, int]]:
    width = 2 * round(min(_GLITCH_SECONDS, track.duration / 100) / track.period) + 1
    signal = median_filter(track.values[:, layout.GRIPPER], width, mode="nearest")
    if np.ptp(signal) < _LEAST_RANGE:
        return []
    level = (signal - signal.min()) / np.ptp(signal)
    decided = np.flatnonzero((level < _OPEN_BELOW) | (level > _CLOSED_ABOVE))
    closed = level[decided] > _CLOSED_ABOVE
    changes = np.flatnonzero(closed[1:] != closed[:-1]) + 1
    return [("close" if closed[change] else "open", int(decided[change])) for change in changes]


def _drop_failed_try(track: Track, switches: list[tuple[str, int]]) -> bool:
    """Remove the two successive switches that achieved least, if they achieved little."""

    def travel(index: int) -> float:
        (action, first), (_, last) = switches[index : index + 2]
        # Of a try and its repeat, the repeat is the one that held.
        return track.distances_from(first)[first : last + 1].max() / (4 if action == "close" else 1)

    index = min(range(len(switches) - 1), key=travel)
    if travel(index) > _CARRIED_METRES:
        return False
    del switches[index : index + 2]
    return True


def _at_rest(track: Track, samples: list[int]) -> list[int]:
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


def rides_on_hand(track: Track, name: str, first: int, last: int) -> bool | None:
    """Whether a frame moved with the hand between two samples. None if nothing shows either way.

    Nothing does where the frame was hidden, or where its pose was typed in and never changes.
    """
    rows, seen = sightings(track.source.frames[name])
    times = track.source.time[rows]
    hand = track.at(times)[:, layout.POSITION]
    travel = np.linalg.norm(hand - track.values[first, layout.POSITION], axis=1)
    away = (times > track.time[first]) & (times <= track.time[last]) & (travel > _CARRIED_METRES)
    if away.sum() < 3 or not np.ptp(seen[:, :3], axis=0).any():
        return None
    before = seen[max(np.searchsorted(times, track.time[first]) - 1, 0), :3]
    moved = np.linalg.norm(seen[away, :3] - before, axis=1)
    grip = np.linalg.norm(seen[away, :3] - hand[away], axis=1)
    slip = np.abs(grip - np.linalg.norm(before - track.values[first, layout.POSITION]))
    return bool(np.median(moved / travel[away]) > 0.4 and np.median(slip / travel[away]) < 0.3)


def carried_frames(
    tracks: Sequence[Track], names: Sequence[str], moments: Sequence[Moment], owners: Sequence[int]
) -> dict[str, int]:
    """Each frame that the hand takes along, and the index of the moment at which it does.

    Args:
        owners: the index of the frame that fixes the place of each moment.
    """
    carried: dict[str, int] = {}
    for index, moment in enumerate(moments):
        if moment.action == "open":
            continue
        ends = [later.samples for later in moments[index + 1 :]]
        lasts = ends[0] if ends else [len(track.time) - 1 for track in tracks]
        for frame, name in enumerate(names):
            spans = zip(tracks, moment.samples, lasts, strict=True)
            votes = Counter(rides_on_hand(track, name, first, last) for track, first, last in spans)
            grasped = moment.action == "close" and owners[index] == frame
            if votes[True] + 0.5 * grasped > votes[False]:
                carried.setdefault(name, index)
    return carried

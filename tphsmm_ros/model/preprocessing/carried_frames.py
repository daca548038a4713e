"""Which frames went along with the hand."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tphsmm_ros.model import layout
from tphsmm_ros.model.preprocessing.gripper_events import CARRIED_METRES, Moment, switches_of
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.situation import observations

_SETTING_OFF_METRES = 0.2


def rides_on_hand(track: Trajectory, name: str, first: int, last: int) -> bool | None:
    """Whether a frame moved with the hand between two samples. None if nothing shows either way.

    Nothing does where the frame was hidden, or where its pose was typed in and never changes.
    """
    rows, seen = observations(track.source.frames[name])
    times = track.source.time[rows]
    hand = track.at(times)[:, layout.POSITION]
    travel = np.linalg.norm(hand - track.values[first, layout.POSITION], axis=1)
    away = (times > track.time[first]) & (times <= track.time[last]) & (travel > CARRIED_METRES)
    if away.sum() < 3 or not np.ptp(seen[:, :3], axis=0).any():
        return None
    before = seen[max(np.searchsorted(times, track.time[first]) - 1, 0), :3]
    moved = np.linalg.norm(seen[away, :3] - before, axis=1)
    grip = np.linalg.norm(seen[away, :3] - hand[away], axis=1)
    slip = np.abs(grip - np.linalg.norm(before - track.values[first, layout.POSITION]))
    return bool(np.median(moved / travel[away]) > 0.4 and np.median(slip / travel[away]) < 0.3)


def held_from_start(tracks: Sequence[Trajectory], name: str) -> bool:
    """Whether a frame set off with the hand, as a tool does that was in it before the task."""
    votes = set()
    for track in tracks:
        travel = track.distances_from(0)
        limits = [int(np.argmax(travel >= min(_SETTING_OFF_METRES, travel.max())))]
        limits += [sample for _, sample in switches_of(track)]
        votes.add(rides_on_hand(track, name, 0, min(limits)))
    return True in votes and False not in votes


def carried_frames(
    tracks: Sequence[Trajectory],
    names: Sequence[str],
    moments: Sequence[Moment],
    owners: Sequence[str | None],
) -> dict[str, int]:
    """Each frame that the hand takes along, and the index of the moment at which it does.

    Args:
        owners: the frame that fixes the place of each moment.
    """
    carried: dict[str, int] = {}
    for index, moment in enumerate(moments):
        if moment.action == "open":
            continue
        ends = [later.samples for later in moments[index + 1 :]]
        lasts = ends[0] if ends else [len(track.time) - 1 for track in tracks]
        for name in names:
            spans = zip(tracks, moment.samples, lasts, strict=True)
            votes = Counter(rides_on_hand(track, name, first, last) for track, first, last in spans)
            grasped = moment.action == "close" and owners[index] == name
            if votes[True] + 0.5 * grasped > votes[False]:
                carried.setdefault(name, index)
    return carried

"""Find the task frames that move with the hand: grasped objects and held tools."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.preprocessing.gripper_events import (
    CARRIED_METRES,
    KeyposeSamples,
)
from tphsmm_ros.model.preprocessing.gripper_signal import find_switches
from tphsmm_ros.model.preprocessing.trajectories import Trajectory, resample_trajectory
from tphsmm_ros.model.scales import NEAR_METRES
from tphsmm_ros.model.situation import observations

_INITIAL_MOTION_METRES = _OCCLUDING_METRES = 0.2
_FINAL_SECONDS = 0.5


def moves_with_hand(traj: Trajectory, name: str, first: int, last: int) -> bool | None:
    """Whether a task frame moved with the hand. None if it was occluded, or its pose is a constant.

    Args:
        traj: the trajectory, with its source demonstration.
        name: the task frame.
        first, last: the samples between which to look.
    """
    rows, seen = observations(traj.source.frames[name])
    times = traj.source.time[rows]
    hand = traj.at(times)[:, layout.POSITION]
    travel = np.linalg.norm(hand - traj.values[first, layout.POSITION], axis=1)
    away = (times > traj.time[first]) & (times <= traj.time[last]) & (travel > CARRIED_METRES)
    if away.sum() < 3 or not np.ptp(seen, axis=0).any():
        return None
    before = seen[max(np.searchsorted(times, traj.time[first]) - 1, 0)]
    # A lever's origin may be on its hinge and stay put, but the point that was grasped follows.
    grip = (traj.values[first, layout.POSITION] - before[:3]) @ rotations(before[3:])
    lag = np.linalg.norm(seen[away, :3] + rotations(seen[away, 3:]) @ grip - hand[away], axis=1)
    if np.median(lag / travel[away]) < 0.3:
        return True
    before = before[:3]
    moved = np.linalg.norm(seen[away, :3] - before, axis=1)
    from_hand = np.linalg.norm(seen[away, :3] - hand[away], axis=1)
    slip = np.abs(from_hand - np.linalg.norm(before - traj.values[first, layout.POSITION]))
    return bool(np.median(moved / travel[away]) > 0.4 and np.median(slip / travel[away]) < 0.3)


def drop_held_frames(
    demos: Sequence[Demonstration], frames: tuple[str, ...]
) -> tuple[list[Trajectory], tuple[str, ...], list[str]]:
    """Resample demonstrations without any frame that is in the hand from the start.

    Returns:
        The trajectories, the remaining task frames, and a warning for each one dropped.
    """
    trajs = [resample_trajectory(demo, frames) for demo in demos]
    if held := [name for name in frames if _held_from_start(trajs, name)]:
        frames = tuple(name for name in frames if name not in held)
        trajs = [resample_trajectory(demo, frames) for demo in demos]
    warnings = [f"Frame '{name}' is not used: it is in the hand from the start." for name in held]
    return trajs, frames, warnings


def _held_from_start(trajs: Sequence[Trajectory], name: str) -> bool:
    """Whether a frame moves with the hand before any gripper event, as a held tool does."""
    votes = set()
    for traj in trajs:
        travel = traj.distances_from(0)
        limits = [int(np.argmax(travel >= min(_INITIAL_MOTION_METRES, travel.max())))]
        limits += [sample for _, sample in find_switches(traj)]
        votes.add(moves_with_hand(traj, name, 0, min(limits)))
    return True in votes and False not in votes


def carried_frames(
    trajs: Sequence[Trajectory],
    names: Sequence[str],
    keyposes: Sequence[KeyposeSamples],
    dominant: Sequence[str | None],
) -> dict[str, int]:
    """Each task frame that the hand carries, and the index of the keypose at which it takes it.

    The demonstrations vote. In a tie, as when it is occluded, a grasp's dominant frame is carried.

    Args:
        trajs: the M trajectories.
        names: the task frames.
        keyposes: the keyposes, in order.
        dominant: the name of each keypose's dominant frame; None for the base.
    """
    carried: dict[str, int] = {}
    for index, keypose in enumerate(keyposes):
        if keypose.action == "open":
            continue
        ends = [later.samples for later in keyposes[index + 1 :]]
        lasts = ends[0] if ends else [len(traj.time) - 1 for traj in trajs]
        for name in names:
            spans = zip(trajs, keypose.samples, lasts, strict=True)
            votes = Counter(moves_with_hand(traj, name, first, last) for traj, first, last in spans)
            grasped = keypose.action == "close" and dominant[index] == name
            if votes[True] + 0.5 * grasped > votes[False]:
                carried.setdefault(name, index)
    return carried


def is_displaced(traj: Trajectory, name: str) -> bool:
    """Whether a demonstration shows that a task frame ends away from where it began.

    It is then seen elsewhere, or not seen in its old place though the hand cannot occlude that.
    """
    rows, seen = observations(traj.source.frames[name])
    place = np.median(seen[: len(seen) // 20 + 1, :3], axis=0)
    final = seen[traj.source.time[rows] > traj.time[-1] - _FINAL_SECONDS, :3]
    if len(final):
        return bool(np.linalg.norm(np.median(final, axis=0) - place) > NEAR_METRES)
    return bool(np.linalg.norm(traj.values[-1, layout.POSITION] - place) > _OCCLUDING_METRES)

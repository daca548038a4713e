"""Match the grasps and releases of several demonstrations, and find where each one happened."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import positions_seen_from
from tphsmm_ros.model.preprocessing.gripper_signal import find_switches
from tphsmm_ros.model.preprocessing.time_warping import srvf_times
from tphsmm_ros.model.preprocessing.trajectories import Switches, Trajectory
from tphsmm_ros.model.scales import PRECISION_METRES, SLOW_FRACTION

# The signal lags the gripper's button, and the user may also press it early.
_MAX_LAG_SECONDS, _MAX_LEAD_SECONDS = 0.7, 0.4
_MAX_SHIFT_FRACTION = 0.1
_SPEED_PER_SECOND_AWAY = 0.03

CARRIED_METRES = 0.03
"""How far the hand must move an object to have carried it."""


class KeyposeSamples(NamedTuple):
    """A keypose in M trajectories, or another point at which they are aligned.

    Attributes:
        action: "close", "open" or "touch" for a keypose. A "via" is a stop that is as precise, but
            no event for the controller. A "loop" is a whole repeated motion.
        samples: (M,) its sample in each trajectory.
        spans: (M, 2) the first and last sample of a hold or a loop.
        cycles: for a loop, the times (count, phases + 1) of each trajectory's cycles.
    """

    action: str
    samples: Array
    spans: Array | None = None
    cycles: tuple[Array, ...] = ()

    @property
    def is_keypose(self) -> bool:
        """Whether the skill lists it among its keyposes."""
        return self.action not in ("via", "loop")


def majority_actions(trajs: Sequence[Trajectory]) -> tuple[str, ...]:
    """The sequence of gripper events that most trajectories have, ignoring failed attempts."""
    found_actions = Counter(tuple(action for action, _ in find_switches(traj)) for traj in trajs)

    def votes(actions: tuple[str, ...]) -> int:
        retried = (_without_retries(traj, find_switches(traj), len(actions)) for traj in trajs)
        return sum(tuple(a for a, _ in kept) == actions for kept in retried)

    return max(found_actions, key=lambda a: (votes(a) if a else found_actions[a], bool(a), -len(a)))


def describe_mismatch(traj: Trajectory, actions: Sequence[str]) -> str | None:
    """How a trajectory's gripper events differ from these, for `Outlier.cause`. None if alike."""
    if _event_samples(traj, actions) is not None:
        return None
    found_actions = [action for action, _ in find_switches(traj)]
    perhaps = (
        "is cut off, or "
        if found_actions and found_actions == list(actions[: len(found_actions)])
        else ""
    )
    return (
        f"{perhaps}works the gripper ({', '.join(found_actions) or 'never'}) unlike the other "
        f"demonstrations ({', '.join(actions) or 'never'})"
    )


def find_events(
    trajs: Sequence[Trajectory], actions: Sequence[str] | None = None
) -> list[KeyposeSamples]:
    """The gripper events as keyposes, each at the nearby sample where the hand is slowest.

    A trajectory with other events gets these by time warping onto one that has them.

    Args:
        trajs: the M trajectories.
        actions: the events to expect, which some trajectory must have. By default, the majority's.
    """
    actions = majority_actions(trajs) if actions is None else actions
    found = {traj: _event_samples(traj, actions) for traj in trajs}
    rests = {t: _at_rest(t, samples) for t, samples in found.items() if samples is not None}
    reference = next(iter(rests))
    for traj in found.keys() - rests.keys():
        whole = np.array([[0, len(t.time) - 1] for t in (reference, traj)])
        times = np.interp(reference.time[rests[reference]], *srvf_times([reference, traj], whole))
        rests[traj] = np.searchsorted(traj.time[:-1], times).tolist()
    samples = np.array([rests[traj] for traj in trajs])
    return [KeyposeSamples(action, samples[:, index]) for index, action in enumerate(actions)]


def move_grasps_to_closest_approach(
    trajs: Sequence[Trajectory], keyposes: Sequence[KeyposeSamples]
) -> list[KeyposeSamples]:
    """Move each grasp that began in motion to the hand's closest approach to the object.

    Fingers are slow, so a practised user closes them early and never quite stops. The signs are a
    hand that still moves, or grasp positions that scatter far more than the closest approaches.
    """
    moved = list(keyposes)
    for index, (action, rests, *_) in enumerate(keyposes):
        if action != "close" or len(trajs[0].frames) == 1:
            continue
        after = moved[index - 1].samples if index else np.zeros_like(rests)
        before = moved[index + 1].samples if moved[index + 1 :] else rests + np.inf
        costs = list(map(_pass_costs, trajs, rests, after, before))
        frame = np.median([cost.min(axis=0) for cost in costs], axis=0).argmin()
        costs = [cost[:, frame] for cost in costs]
        passes = np.where([c.min() < np.inf for c in costs], [c.argmin() for c in costs], rests)
        ratio = np.mean([t.speed[at] / t.typical_speed for t, at in zip(trajs, rests, strict=True)])
        if (
            ratio > SLOW_FRACTION / 2
            or _spread(trajs, rests) > 2 * _spread(trajs, passes) + PRECISION_METRES
        ):
            moved[index] = KeyposeSamples(action, passes)
    return moved


def _spread(trajs: Sequence[Trajectory], samples: Array) -> float:
    """The standard deviation of the positions at these samples (M,) in the best frame, metres."""
    positions = [
        positions_seen_from(traj.frames, traj.values[[sample], layout.POSITION])[0]
        for traj, sample in zip(trajs, samples, strict=True)
    ]
    return float(np.linalg.norm(np.std(positions, axis=0), axis=1).min())


def _pass_costs(traj: Trajectory, sample: int, after: float, before: float) -> Array:
    """(N, F) the distance to each frame, plus a third of the path length from `sample`, metres.

    It is finite only at local minima of the distance that are close to `sample` in time.
    """
    distances = np.linalg.norm(traj.values[:, None, layout.POSITION] - traj.frames[:-1, :3], axis=2)
    samples, length = np.arange(len(distances)), np.cumsum(traj.speed) * traj.period
    soon = (np.abs(traj.time - traj.time[sample]) < 2 * _MAX_LAG_SECONDS) & (after < samples)
    soon &= samples < min(before, len(distances) - 1)
    passes = (
        soon[:, None]
        & (distances < np.roll(distances, 1, 0))
        & (distances <= np.roll(distances, -1, 0))
    )
    return np.where(passes, distances + np.abs(length - length[sample])[:, None] / 3, np.inf)


def _event_samples(traj: Trajectory, actions: Sequence[str]) -> list[int] | None:
    """The sample of each action; None unless the trajectory has just these, retries aside."""
    switches = find_switches(traj)
    if actions and actions[0] == "close" and switches and switches[0][0] == "open":
        del switches[0]  # it was still closed from before
    switches = _without_retries(traj, switches, len(actions))
    if [action for action, _ in switches] != list(actions):
        return None
    return [sample for _, sample in switches]


def _without_retries(traj: Trajectory, switches: Switches, count: int) -> Switches:
    """Remove pairs of switches with little motion between them, until `count` are left."""
    switches = list(switches)

    def travel(index: int) -> float:
        (action, first), (_, last) = switches[index : index + 2]
        # Prefer to remove a close-open pair: of two attempts at a grasp, the second one held.
        return traj.distances_from(first)[first : last + 1].max() / (4 if action == "close" else 1)

    while len(switches) >= count + 2:
        index = min(range(len(switches) - 1), key=travel)
        if travel(index) > CARRIED_METRES:
            break
        del switches[index : index + 2]
    return switches


def _at_rest(traj: Trajectory, samples: list[int]) -> list[int]:
    """Move each event to the nearby sample at which the hand is slowest, keeping their order."""
    resting: list[int] = []
    for sample, following in zip(samples, [*samples[1:], len(traj.time)], strict=False):
        delay = traj.time - traj.time[sample]
        cost = traj.speed + _SPEED_PER_SECOND_AWAY * np.abs(delay)
        cost[(delay < -_MAX_LAG_SECONDS) | (delay > _MAX_LEAD_SECONDS)] = np.inf
        cost[np.abs(delay) > _MAX_SHIFT_FRACTION * traj.duration] = np.inf
        cost[: resting[-1] + 1 if resting else 0] = cost[following:] = np.inf
        resting.append(int(np.argmin(cost)))
    return resting

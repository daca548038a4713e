"""Decode the state at each step of a plan (Section 2.2).

Eq. 4 takes the argmax over all states at each step, which can skip a keypose or mix two branches.
We follow one demonstrated route, with median durations.
"""

from numbers import Integral
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.gaussians import log_densities
from tphsmm_ros.model.skill import Adapted, Keypose, Loop, Skill
from tphsmm_ros.model.storage import MAX_REPEATS

_MIN_SPEED = 0.02
"""m/s. A slower hand may just have been stopped, so its velocity does not indicate the phase."""

_LATE_PHASE_COST = 2.0
"""The log prior odds of the task's start over its end, to break ties between similar poses."""

_WRONG_GRIPPER_COST = 1e9
_SAME_START_METRES = 0.1
_MAX_PLAN_STEPS = 100_000


class StateSequence(NamedTuple):
    """The state (T,) at each step, and each remaining keypose with its step.

    In a loop, a step's target lies between its state's mean and that of the state's counterpart.
    `blends` (T,) is the fraction of the way; None for a skill without loops.
    """

    states: Array
    keyposes: tuple[tuple[int, Keypose], ...]
    blends: Array | None = None


def decode(
    skill: Skill,
    frames: Frames,
    start: Array,
    *,
    rng: np.random.Generator | None = None,
    from_middle: bool = False,
    adapted: Adapted | None = None,
    repeat: int | None = None,
) -> StateSequence:
    """Choose a route, and follow it to its end.

    Args:
        skill: the model.
        frames: the pose of each task frame.
        start: (16,) the state of the hand.
        rng: to sample the route and the durations. Without it they are the best and the median.
        from_middle: begin at the phase that best explains `start`.
        adapted: the skill adapted to `frames` and `start`, if the caller already has it.
        repeat: the number of cycles of each loop; by default, the median of those demonstrated.
    """
    check_repeat(skill, repeat)
    if adapted is None:
        start_pose = None if from_middle else start[layout.POSE]
        adapted = skill.adapt(frames, start[layout.QUATERNION], start=start_pose)
    if from_middle:
        index, phase = _locate(skill, adapted, start)
    else:
        index, phase = _choose_route(skill, adapted, start, rng), 0.0
    route, durations = skill.routes[index], skill.route_stays[index]
    if rng is not None:
        pmfs = skill.duration_laws[list(route.states)]
        durations = np.array([1 + rng.choice(len(pmf), p=pmf) for pmf in pmfs])
    if skill.loops:  # every cycle keeps the same rhythm
        visits = np.array(route.states)
        durations = np.where(
            skill.counterparts[visits] == visits, durations, skill.duration_means[visits].round()
        ).astype(int)
    lengths = durations.tolist()

    def step_at(mark: float) -> int:
        visit = int(mark)
        return int(sum(lengths[:visit])) + int((mark - visit) * lengths[visit])

    states = np.array(route.states).repeat(durations)
    steps, blends = np.arange(len(states)), np.zeros(len(states))
    for loop in skill.loops:
        states, blends, steps = unroll(loop, repeat or loop.median, states, blends, steps)
    first = int(steps[step_at(phase)])
    keyposes = tuple(
        (int(steps[step_at(mark)]) - first, keypose)
        for mark, keypose in zip(route.marks, skill.contacts, strict=True)
        if mark >= phase
    )
    return StateSequence(states[first:], keyposes, blends[first:] if skill.loops else None)


def check_repeat(skill: Skill, repeat: int | None) -> None:
    """Raise InputError unless a skill can be planned with this number of cycles."""
    if repeat is None:
        return
    if not skill.loops:
        raise InputError(
            "the skill has no repeated motion, so it takes no repeat count. Leave the count out, "
            "or show the motion at least three times in each demonstration"
        )
    if not isinstance(repeat, Integral) or not 1 <= repeat <= MAX_REPEATS:
        raise InputError(f"the repeat count must be from 1 to {MAX_REPEATS}, not {repeat}")


def unroll(
    loop: Loop, count: int, states: Array, blends: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """Replace a loop's two cycles by `count` cycles that advance evenly from the first to the last.

    Args:
        loop: the loop.
        count: the number of cycles to make.
        states, blends: (T,) as in `StateSequence`, with the loop's two cycles.
        steps: (N,) any steps among those T.

    Returns:
        The new states and blends, and the place of each of `steps` among them.
    """
    cycle = states[np.isin(states, loop.cycles[0])]
    begin, size = int(np.argmax(states == loop.first)), len(cycle)
    if len(states) + count * size > _MAX_PLAN_STEPS:
        raise InputError(f"{count} cycles are too long to plan. Ask for a lower repeat count")
    # The stored cycles each advance by 1 / median of the whole way, and these by 1 / count.
    done = (np.arange(count * size) + 0.5) / size
    shares = (done * loop.median / count - done % 1) / (loop.median - 1)
    late = done > count / 2
    inner = np.tile(cycle, count) + loop.size * late, np.where(late, 1 - shares, shares)
    states, blends = (
        np.concatenate([outer[:begin], cycles, outer[begin + 2 * size :]])
        for outer, cycles in zip((states, blends), inner, strict=True)
    )
    return states, blends, steps + (count - 2) * size * (steps >= begin + size)


def blend_information(skill: Skill, adapted: Adapted, states: Array, blends: Array) -> Array:
    """(T, 16) what the blends add to Q μ at each step, for `spline.track`.

    Args:
        skill: the model.
        adapted: its Gaussians in this situation.
        states, blends: (T,) as in `StateSequence`.
    """
    gaps = adapted.means[skill.counterparts] - adapted.means
    return (adapted.precisions @ gaps[..., None])[states, :, 0] * blends[:, None]


def _choose_route(
    skill: Skill, adapted: Adapted, start: Array, rng: np.random.Generator | None = None
) -> int:
    """The index of the route to take from `start` (16,).

    A route's score is the log of its demonstration count, less half the frames' mean disagreement
    along it, less half the squared Mahalanobis distance from the hand to its first state. Sampling
    uses only the count and the Euclidean distance, so that every route from about here can occur.
    """
    if len(skill.routes) == 1:
        return 0
    firsts, scores = skill.route_openings
    offsets = start[layout.POSITION] - adapted.means[:, layout.POSITION]
    if rng is not None:
        scores = scores - np.sum((offsets[firsts] / _SAME_START_METRES) ** 2, axis=1) / 2
        return int(np.argmax(scores + rng.gumbel(size=len(scores))))
    precisions = adapted.precisions[:, layout.POSITION, layout.POSITION]
    distances = (offsets[:, None] @ precisions @ offsets[:, :, None]).take(firsts)
    return int((scores - (distances + skill.route_shares @ adapted.disagreements) / 2).argmax())


def _locate(skill: Skill, adapted: Adapted, start: Array) -> tuple[int, float]:
    """The route and the phase on it (a visit's index plus a fraction) that best explain `start`."""
    used = np.zeros(layout.DIMENSIONS, dtype=bool)
    used[layout.POSE] = True
    used[layout.VELOCITY] = np.linalg.norm(start[layout.VELOCITY]) > _MIN_SPEED
    covariances = np.linalg.inv(adapted.precisions)[:, used][:, :, used][:, None]
    fits = log_densities(start[None, None, used], adapted.means[:, None, used], covariances)
    travel = adapted.means[:, layout.VELOCITY] * (skill.duration_means * skill.dt)[:, None]
    ahead = np.sum((start[layout.POSITION] - adapted.means[:, layout.POSITION]) * travel, axis=1)
    lengths = np.sum(travel**2, axis=1)
    fractions = np.where(lengths > 1e-4, np.clip(0.5 + ahead / (lengths + 1e-12), 0, 0.9), 0.0)

    closed = bool(start[layout.GRIPPER] > 0.5)
    options = []
    for index, route in enumerate(skill.routes):
        switches = [
            (mark, keypose.action == "close")
            for mark, keypose in zip(route.marks, skill.contacts, strict=True)
            if keypose.action != "touch"
        ]
        for visit, state in enumerate(route.states):
            just_after = [m + 1e-9 for m, _ in switches if int(m + 1e-9) == visit]
            for phase in (visit + fractions[state], float(visit), *just_after):
                score = fits[0, state] + np.log(route.shown)
                score -= _LATE_PHASE_COST * visit / len(route.states)
                score -= _WRONG_GRIPPER_COST * _gripper_differs(switches, phase, closed)
                options.append((score, index, float(phase)))
    return max(options, key=lambda option: option[0])[1:]


def _gripper_differs(switches: list[tuple[float, bool]], phase: float, closed: bool) -> bool:
    """Whether `closed` contradicts the gripper's state at this phase of a route."""
    if not switches:
        return False
    done = [closes for mark, closes in switches if mark < phase]
    return closed != (done[-1] if done else not switches[0][1])

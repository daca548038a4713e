"""From a situation to the state at each step of a plan."""

from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.gaussians import log_densities
from tphsmm_ros.model.skill import Adapted, Contact, Skill

_MOVING = 0.02
"""m/s. A slower hand may just have been stopped, so its velocity says nothing of the phase."""

_LATENESS_COST = 2.0
"""Nats by which the end of a task is less likely than its start, where they look alike."""

_WRONG_GRIPPER_COST = 1e9
_SAME_START_METRES = 0.1


class Timeline(NamedTuple):
    """The state at each step, shape (T,), and the step at which the hand is at each contact."""

    states: Array
    contacts: tuple[tuple[int, Contact], ...]


def decode(
    skill: Skill,
    frames: Frames,
    start: Array,
    *,
    rng: np.random.Generator | None = None,
    from_middle: bool = False,
) -> Array:
    """The states of `timeline` alone."""
    return timeline(skill, frames, start, rng=rng, from_middle=from_middle).states


def timeline(
    skill: Skill,
    frames: Frames,
    start: Array,
    *,
    rng: np.random.Generator | None = None,
    from_middle: bool = False,
    adapted: Adapted | None = None,
) -> Timeline:
    """Follow one route to its end, so that two ways are never mixed and no contact is left out.

    Args:
        start: (16,) the state of the hand.
        rng: draws the route and the stays. Without it they are the best and the median.
        from_middle: begin at the phase that best explains `start`.
        adapted: the skill adapted to `frames` and `start`, where the caller has it already.
    """
    if adapted is None:
        began = None if from_middle else start[layout.POSE]
        adapted = skill.adapt(frames, start[layout.QUATERNION], start=began)
    if from_middle:
        index, place = _locate(skill, adapted, start)
    else:
        index, place = choose_route(skill, adapted, start, rng), 0.0
    route, stays = skill.routes[index], skill.route_stays[index]
    if rng is not None:
        laws = skill.duration_laws[list(route.states)]
        stays = np.array([1 + rng.choice(len(law), p=law) for law in laws])
    lengths = stays.tolist()

    def step_at(mark: float) -> int:
        visit = int(mark)
        return int(sum(lengths[:visit])) + int((mark - visit) * lengths[visit])

    first = step_at(place)
    contacts = tuple(
        (step_at(mark) - first, contact)
        for mark, contact in zip(route.marks, skill.contacts, strict=True)
        if mark >= place
    )
    return Timeline(np.array(route.states).repeat(stays)[first:], contacts)


def choose_route(
    skill: Skill, adapted: Adapted, start: Array, rng: np.random.Generator | None = None
) -> int:
    """The index of the route to take from `start` (16,).

    Its score is log(times shown), less half the frames' mean disagreement along it, less half the
    squared Mahalanobis distance from the hand's position to its first state. A draw goes by the
    times shown and plain distance alone, so that each way that was shown from about here turns up.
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
    """The route, and the place on it (visit plus fraction), that best explain the hand's state."""
    used = np.zeros(layout.DIMENSIONS, dtype=bool)
    used[layout.POSE] = True
    used[layout.VELOCITY] = np.linalg.norm(start[layout.VELOCITY]) > _MOVING
    covariances = np.linalg.inv(adapted.precisions)[:, used][:, :, used]
    fits = log_densities(
        start[None, None, used], adapted.means[:, None, used], covariances[:, None]
    )

    travel = adapted.means[:, layout.VELOCITY] * (skill.duration_means * skill.dt)[:, None]
    ahead = np.sum((start[layout.POSITION] - adapted.means[:, layout.POSITION]) * travel, axis=1)
    lengths = np.sum(travel**2, axis=1)
    fractions = np.where(lengths > 1e-4, np.clip(0.5 + ahead / (lengths + 1e-12), 0, 0.9), 0.0)

    closed = bool(start[layout.GRIPPER] > 0.5)
    options = []
    for index, route in enumerate(skill.routes):
        switches = [
            (mark, contact.action == "close")
            for mark, contact in zip(route.marks, skill.contacts, strict=True)
            if contact.action != "touch"
        ]
        for visit, state in enumerate(route.states):
            just_after = [m + 1e-9 for m, _ in switches if int(m + 1e-9) == visit]
            for place in (visit + fractions[state], float(visit), *just_after):
                score = fits[0, state] + np.log(route.shown)
                score -= _LATENESS_COST * visit / len(route.states)
                score -= _WRONG_GRIPPER_COST * _gripper_differs(switches, place, closed)
                options.append((score, index, float(place)))
    return max(options, key=lambda option: option[0])[1:]


def _gripper_differs(switches: list[tuple[float, bool]], place: float, closed: bool) -> bool:
    """Whether the gripper would be the other way at this place on a route."""
    if not switches:
        return False
    done = [closes for mark, closes in switches if mark < place]
    return closed != (done[-1] if done else not switches[0][1])

"""Where a task may come nearer to a keep-out than its margin: where its teacher did.

That is anywhere on a support, and around a contact for a shape on one of the skill's frames or on
what the hand has put down. Any other shape may not have been there during the teaching, so it keeps
its whole margin. Each result is the clearance (parts, T) to plan for, in metres.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.ndimage import label, minimum_filter1d

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.clearance import Clearance, solid_at
from tphsmm_ros.control.skill_properties import SkillProperties, at_rest
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.motion.planner import Event, Plan, Planner, Schedule

_SLACK = 0.005  # m: the noise of frames and the teacher's slop
_DEEPEST = 0.02  # m inside a support; a path that goes deeper was taught without it
_EARLY_OR_LATE = 3  # steps


def as_taught(
    clearance: Clearance,
    taught: SkillProperties,
    schedule: Schedule,
    loaded: Array,
    actual: Mapping[str, str],
) -> dict[KeepOut, Array]:
    """For the keep-outs that the task's plans come near in the demonstrations' own situations.

    Args:
        loaded: (T,) the steps at which the gripper carries something.
        actual: the name on TF of each of the skill's frames.
    """
    names = {"": ""} | {seen: name for name, seen in actual.items()}
    shapes = [s for s in clearance.shapes if s.frame in names and (s.frame or s.support)]
    if not shapes:
        return {}
    planner, found = Planner(taught.skill), {}
    pairs = list(zip(taught.skill.start_poses, taught.situations, strict=True))
    plans = [(planner.plan(at_rest(start), frames, schedule), frames) for start, frames in pairs]
    for shape in shapes:
        name = names[shape.frame]
        kept = np.array([_kept(clearance, shape, at.get(name), plan, loaded) for plan, at in plans])
        if shape.frame in clearance.taken_at:
            kept[..., clearance.taken_at[shape.frame] + 1 :] = np.inf
        if shape.support:
            allowance = np.clip(_least(kept.min(axis=0)), -_DEEPEST, shape.margin)
        else:
            always = minimum_filter1d(kept.min(axis=1).max(axis=0), 3) < shape.margin + _SLACK
            touches = [event for event in schedule.events if always[event.step]]
            allowance = _around(touches, kept.min(axis=0), shape)
        if allowance.min() < shape.margin:
            found[shape] = allowance
    return found


def once_put_down(
    clearance: Clearance, shape: KeepOut, place: Pose, plan: Plan, loaded: Array, release: Event
) -> Array:
    """For a keep-out whose frame is left at `place` by the `release` of the whole task's `plan`.

    The hand may be near as it withdraws, and at other contacts in the same frame as the release.
    """
    kept = _kept(clearance, shape, place, plan, loaded)
    return _around([e for e in plan.schedule.events if e.frame == release.frame], kept, shape)


def _kept(
    clearance: Clearance, shape: KeepOut, frame: Pose | None, plan: Plan, loaded: Array
) -> Array:
    return clearance.gaps(solid_at(shape, frame), plan.poses, loaded).max(axis=2)


def _least(kept: Array) -> Array:
    return np.array(minimum_filter1d(kept, 2 * _EARLY_OR_LATE + 1, axis=1) - _SLACK)


def _around(contacts: Iterable[Event], kept: Array, shape: KeepOut) -> Array:
    """What was `kept` in each run of near steps that has a contact; elsewhere the margin."""
    least = np.minimum(_least(kept), shape.margin)
    runs = label(least.min(axis=0) < shape.margin)[0]
    return np.where(np.isin(runs, [runs[event.step] for event in contacts]), least, shape.margin)

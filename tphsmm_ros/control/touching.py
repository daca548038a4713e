"""Where a task may come nearer to a keep-out than its margin: where its teacher did.

That is anywhere on a support, and around a contact for a shape on one of the skill's frames. Any
other shape may not have been there during the teaching, so it keeps its whole margin.
"""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import label, minimum_filter1d

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.control.clearance import Clearance, solid_at
from tphsmm_ros.control.kinematics import placed_by, seen_from
from tphsmm_ros.control.taught import Taught, at_rest
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.motion.planner import Plan, Planner, Schedule

_SLACK = 0.005  # m: the noise of frames and the teacher's slop
_DEEPEST = 0.02  # m inside a support; a path that goes deeper was taught without it
_EARLY_OR_LATE = 3  # steps


def allowances(
    clearance: Clearance,
    taught: Taught,
    schedule: Schedule,
    loaded: Array,
    actual: Mapping[str, str],
) -> dict[KeepOut, Array]:
    """The clearance (parts, T) to plan for, in metres, of each keep-out that may be touched.

    Args:
        loaded: (T,) the steps at which the gripper carries something.
        actual: the name on TF of each of the skill's frames.
    """
    taught_name = {seen: name for name, seen in actual.items()}
    shapes = [shape for shape in clearance.shapes if shape.support or shape.frame in taught_name]
    if not shapes:
        return {}
    planner, skill = Planner(taught.skill), taught.skill
    plans = [
        planner.plan(at_rest(start), frames, schedule)
        for start, frames in zip(skill.start_poses, taught.situations, strict=True)
    ]
    found = {}
    for shape in shapes:
        name = taught_name.get(shape.frame, "")
        if shape.frame and not name:
            continue
        kept = np.array(
            [
                _kept(clearance, shape, name, taught, plan, frames, loaded)
                for plan, frames in zip(plans, taught.situations, strict=True)
            ]
        )
        least = minimum_filter1d(kept.min(axis=0), 2 * _EARLY_OR_LATE + 1, axis=1) - _SLACK
        if shape.support:
            excused = least.min(axis=0) < shape.margin
            least = np.maximum(least, -_DEEPEST)
        else:
            runs = label(least.min(axis=0) < shape.margin)[0]
            always = minimum_filter1d(kept.min(axis=1).max(axis=0), 3) < shape.margin + _SLACK
            touched = [runs[event.step] for event in schedule.events if always[event.step]]
            excused = np.isin(runs, touched) & (runs > 0)
        if excused.any():
            found[shape] = np.where(excused, np.minimum(least, shape.margin), shape.margin)
    return found


def _kept(
    clearance: Clearance,
    shape: KeepOut,
    name: str,
    taught: Taught,
    plan: Plan,
    frames: Frames,
    loaded: Array,
) -> Array:
    """(parts, T) metres that a taught plan keeps from a shape; infinite while that is carried."""

    def gaps(pose: Array | None) -> Array:
        return clearance.gaps(solid_at(shape, pose), plan.poses, loaded).max(axis=2)

    kept = gaps(frames[name] if name else None)
    contact = -1 if name in taught.in_hand else taught.skill.taken_at.get(name)
    if contact is None:
        return kept
    events = plan.schedule.events
    taken = events[contact].step if contact >= 0 else 0
    pushed = contact >= 0 and events[contact].action == "touch"
    ends = [event.step for event in events[contact + 1 :] if pushed or event.action == "open"]
    kept[:, taken + 1 :] = np.inf
    if ends:
        left = placed_by(plan.poses[ends[0]], seen_from(plan.poses[taken], frames[name]))
        kept[:, ends[0] + 1 :] = gaps(left)[:, ends[0] + 1 :]
    return kept

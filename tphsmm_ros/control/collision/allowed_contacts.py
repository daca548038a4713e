"""Where the hand may come closer to a keep-out than its margin: where the demonstrations did.

That is allowed anywhere on a support. It is also allowed around a keypose, for a keep-out on one of
the skill's frames or on an object that the hand has put down. Any other keep-out may have been
absent from the demonstrations, so it keeps its whole margin.

An allowance is the clearance (3, T) to plan for, in metres, for each of `PARTS` at each step.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.ndimage import label, minimum_filter1d

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.clearance import Clearance, polytope_at
from tphsmm_ros.control.skill_properties import SkillProperties, at_rest
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.motion.planner import Event, Plan, Planner, Schedule

_TOLERANCE = 0.005  # m, for frame noise and the variation between demonstrations
_MAX_PENETRATION = 0.02  # m into a support; a deeper path was demonstrated without that support
_TIMING_TOLERANCE = 3  # steps


def as_demonstrated(
    clearance: Clearance,
    properties: SkillProperties,
    schedule: Schedule,
    loaded: Array,
    tf_names: Mapping[str, str],
) -> dict[KeepOut, Array]:
    """The allowances of the keep-outs that the plans approach in the demonstrated situations.

    Args:
        clearance: the keep-outs.
        properties: of the skill.
        schedule: this run's state sequence, of T steps.
        loaded: (T,) whether the gripper holds a payload at each step.
        tf_names: the TF name of each of the skill's frames.
    """
    names = {"": ""} | {seen: name for name, seen in tf_names.items()}
    shapes = [s for s in clearance.shapes if s.frame in names and (s.frame or s.support)]
    if not shapes:
        return {}
    planner, found = Planner(properties.skill), {}
    pairs = zip(properties.skill.start_poses, properties.situations, strict=True)
    plans = [(planner.plan(at_rest(start), frames, schedule), frames) for start, frames in pairs]
    for shape in shapes:
        name = names[shape.frame]
        gaps = np.array([_gaps(clearance, shape, at.get(name), plan, loaded) for plan, at in plans])
        if shape.frame in clearance.attach_steps:
            gaps[..., clearance.attach_steps[shape.frame] + 1 :] = np.inf
        if shape.support:
            allowance = np.clip(_relaxed(gaps.min(axis=0)), -_MAX_PENETRATION, shape.margin)
        else:
            always = minimum_filter1d(gaps.min(axis=1).max(axis=0), 3) < shape.margin + _TOLERANCE
            close = [keypose for keypose in schedule.events if always[keypose.step]]
            allowance = _around(close, gaps.min(axis=0), shape)
        if allowance.min() < shape.margin:
            found[shape] = allowance
    return found


def after_release(
    clearance: Clearance, shape: KeepOut, pose: Pose, plan: Plan, loaded: Array, release: Event
) -> Array:
    """The allowance of a keep-out on an object that has just been put down.

    The hand may be close while it retreats, and at other keyposes in the release's frame.

    Args:
        clearance: measures the distances.
        shape: the keep-out.
        pose: (7,) where its frame was left.
        plan: the nominal plan of the whole task, of T steps.
        loaded: (T,) whether the gripper holds a payload at each step.
        release: the keypose at which it was put down.
    """
    gaps = _gaps(clearance, shape, pose, plan, loaded)
    return _around([e for e in plan.schedule.events if e.frame == release.frame], gaps, shape)


def _gaps(
    clearance: Clearance, shape: KeepOut, frame: Pose | None, plan: Plan, loaded: Array
) -> Array:
    return clearance.gaps(polytope_at(shape, frame), plan.poses, loaded).max(axis=2)


def _relaxed(gaps: Array) -> Array:
    """Lower the clearances (3, T) by the tolerances in time and in space."""
    return np.array(minimum_filter1d(gaps, 2 * _TIMING_TOLERANCE + 1, axis=1) - _TOLERANCE)


def _around(keyposes: Iterable[Event], gaps: Array, shape: KeepOut) -> Array:
    """The relaxed `gaps` in each run of close steps with a keypose; elsewhere the margin."""
    relaxed = np.minimum(_relaxed(gaps), shape.margin)
    runs = label(relaxed.min(axis=0) < shape.margin)[0]
    at_keyposes = np.isin(runs, [runs[keypose.step] for keypose in keyposes])
    return np.where(at_keyposes, relaxed, shape.margin)

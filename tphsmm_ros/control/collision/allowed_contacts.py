"""Where the hand may come closer to a keep-out than its margin: where the demonstrations did.

That is allowed at any step for a support. It is also allowed around a keypose, for a keep-out on
one of the skill's frames or on an object that the hand has put down. Any other keep-out may have
been absent from the demonstrations, so it keeps its whole margin. A payload may also touch the
support from which it is taken, and the one on which it is put down.

An allowance is the clearance (3, T) to plan for, in metres, for each of `PARTS` at each step. It
holds only within `radii` of where the plan is at that step.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.ndimage import find_objects, label, minimum_filter1d

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.clearance import PARTS, Clearance, polytope_at
from tphsmm_ros.control.skill_properties import SkillProperties, at_rest
from tphsmm_ros.control.workspace import KeepOut
from tphsmm_ros.geometry.poses import local_positions
from tphsmm_ros.motion.planner import Event, Plan, Planner

_TOLERANCE = 0.005  # m, for frame noise and the variation between demonstrations
_MAX_PENETRATION = 0.02  # m into a support; a deeper path was demonstrated without that support
_TIMING_TOLERANCE = 3  # steps
_RESTING = 0.02  # m beyond its margin within which a support may bear the payload
_UNCHECKED = -1.0  # m: a resting payload's cylinder may be longer than it, or inside a bin
_MIN_RADIUS, _RADIUS_GROWTH, _MAX_RADIUS = 0.04, 0.5, 0.15  # m, per m from a keypose, and m


def as_demonstrated(
    clearance: Clearance,
    properties: SkillProperties,
    nominal: Plan,
    loaded: Array,
    tf_names: Mapping[str, str],
) -> dict[KeepOut, Array]:
    """The allowances of the keep-outs that the plans approach in the demonstrated situations.

    Args:
        clearance: the keep-outs.
        properties: of the skill.
        nominal: this run's plan without obstacle avoidance, of T steps.
        loaded: (T,) whether the gripper holds a payload at each step.
        tf_names: the TF name of each of the skill's frames.
    """
    names = {"": ""} | {seen: name for name, seen in tf_names.items()}
    shapes = [s for s in clearance.shapes if s.support or (s.frame and s.frame in names)]
    if not shapes:
        return {}
    planner, schedule, found = Planner(properties.skill), nominal.schedule, {}
    pairs = zip(properties.skill.start_poses, properties.situations, strict=True)
    plans = [(planner.plan(at_rest(start), frames, schedule), frames) for start, frames in pairs]
    placed = {polytope.shape: polytope.frame for polytope in clearance.polytopes}
    for shape in shapes:
        gaps = np.full((1, len(PARTS), len(loaded)), np.inf)
        if (name := names.get(shape.frame)) is not None:
            gaps = np.array([_gaps(clearance, shape, at.get(name), p, loaded) for p, at in plans])
        if shape.frame in clearance.attach_steps:
            gaps[..., clearance.attach_steps[shape.frame] + 1 :] = np.inf
        if shape.support:
            allowance = np.minimum(_relaxed(gaps.min(axis=0)), shape.margin)
            allowance[1:] = np.maximum(allowance[1:], -_MAX_PENETRATION)
            payload = gaps[:, 0].min(axis=0)
            if shape in placed:
                now = _gaps(clearance, shape, placed[shape], nominal, loaded)
                payload = np.minimum(payload, now[0])
            switches = [keypose for keypose in schedule.events if keypose.action != "touch"]
            resting = _relaxed(payload) < shape.margin + _RESTING
            if not name:
                _require_margin_where_absent(allowance, gaps[:, 0], shape, schedule.events)
            allowance[0, _runs_with(switches, resting)] = _UNCHECKED
        else:
            always = minimum_filter1d(gaps.min(axis=1).max(axis=0), 3) < shape.margin + _TOLERANCE
            close = [keypose for keypose in schedule.events if always[keypose.step]]
            allowance = _around(close, gaps.min(axis=0), shape)
        if allowance.min() < shape.margin:
            found[shape] = allowance
    return found


def _require_margin_where_absent(
    allowance: Array, gaps: Array, support: KeepOut, keyposes: Iterable[Event]
) -> None:
    """Take back the payload's `allowance` (3, T) where it passed through a support in transit.

    A surface that was there stops the payload at the same small depth in every demonstration.
    `gaps` (M, T) are the payload's clearances in the M demonstrations, m.
    """
    close = allowance[0] < support.margin
    for (run,) in find_objects(label(close & ~_runs_with(keyposes, close))[0]):
        depths = -gaps[:, run].min(axis=1)
        if depths.max() > (0.0 if np.ptp(depths) > 2 * _TOLERANCE else _MAX_PENETRATION):
            allowance[0, run] = support.margin


def radii(plan: Plan) -> Array:
    """How far (T,) from each pose of `plan` its allowances hold, m.

    They narrow towards a keypose, where every plan passes through the same point.
    """
    keyposes = plan.poses[[keypose.step for keypose in plan.schedule.events], :3]
    distances = np.linalg.norm(plan.poses[:, None, :3] - keyposes, axis=2)
    return np.array((_MIN_RADIUS + _RADIUS_GROWTH * distances).min(axis=1, initial=_MAX_RADIUS))


def strokes(allowances: Iterable[Array], plan: Plan) -> list[range]:
    """The runs of steps in which the hand or its payload slides along a surface, as in wiping.

    A run with a grasp or a release is none: there the keypose decides whether the task is done.
    """
    touching = np.zeros(len(plan.poses), dtype=bool)
    for allowance in allowances:
        touching |= allowance.min(axis=0) < 0
    switches = [keypose for keypose in plan.schedule.events if keypose.action != "touch"]
    runs = find_objects(label(touching & ~_runs_with(switches, touching))[0])
    found = []
    for (run,) in runs:
        across = local_positions(plan.poses[run.start], plan.poses[run, :3])[:, :2]
        if np.linalg.norm(across, axis=1).max() > _MIN_RADIUS:
            found.append(range(run.start, run.stop))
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
    """Lower the clearances (..., T) by the tolerances in time and in space."""
    return np.array(minimum_filter1d(gaps, 2 * _TIMING_TOLERANCE + 1, axis=-1) - _TOLERANCE)


def _around(keyposes: Iterable[Event], gaps: Array, shape: KeepOut) -> Array:
    """The relaxed `gaps` in each run of close steps with a keypose; elsewhere the margin."""
    relaxed = np.minimum(_relaxed(gaps), shape.margin)
    at_keyposes = _runs_with(keyposes, relaxed.min(axis=0) < shape.margin)
    return np.where(at_keyposes, relaxed, shape.margin)


def _runs_with(keyposes: Iterable[Event], flags: Array) -> Array:
    """Whether each step (T,) lies in a run of true `flags` (T,) that contains a keypose."""
    runs = label(flags)[0]
    return np.array(flags & np.isin(runs, [runs[keypose.step] for keypose in keyposes]))

"""The guards. Each judges a run after every step: it returns a `Limit`, or raises a `Fault`."""

import math
from collections.abc import Callable

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.payload import LoadState
from tphsmm_ros.control.execution.state import RunState
from tphsmm_ros.control.status import Fault, Limit, Reason
from tphsmm_ros.geometry.poses import OBJECT_LEVER, length, pose_distance

_FREE_LAG = 0.4  # of `max_lag`
_SLOWEST_NEAR_SINGULARITY = 0.25
_STOP_SHORT = 0.3  # s of the task before an intrusion
_PRESS = 0.012  # m by which a command may go deeper than planned, where the task touches


def finite(run: RunState) -> Limit:
    """No command that is not a number leaves the executor."""
    if not math.isfinite(length(run.arm.joints)):
        raise Fault(Reason.NOT_FINITE, "A joint command is not a number. Learn the skill again.")
    return Limit()


def gripper(run: RunState) -> Limit:
    """Halt while the gripper does not hold what the task has it hold."""
    load, grasp = run.load, run.grasp
    if run.taught.uses_gripper:
        load.check()
    if load.switching or (grasp is not None and grasp.pending):
        return Limit()
    if run.itinerary.loaded and load.state is not LoadState.HELD:
        message = "The gripper has lost its load. Put it back, and run `tphsmm gripper open`."
        return Limit(0.0, Reason.LOAD_LOST, message)
    if run.taught.uses_gripper and load.may_hold and not run.itinerary.loaded:
        message = "The gripper should be empty now. Take its load with `tphsmm gripper open`."
        return Limit(0.0, Reason.GRIPPER_FAULT, message)
    return Limit()


def frames(run: RunState) -> Limit:
    """Halt the plan for a frame that is stale or unfamiliar, or has moved too late to follow."""
    if not run.on_plan:
        return Limit()
    if run.itinerary.room_needed:
        return Limit(0.0, Reason.TRACKING_ERROR, "The object has moved. The hand comes afresh.")
    return run.frames.limit


def blocked_plan(run: RunState) -> Limit:
    """Slow over the last second of the task before a place that the plan cannot clear."""
    intrusion = run.itinerary.intrusion
    if intrusion is None or not run.on_plan:
        return Limit()
    factor = float(np.clip(intrusion.time - run.itinerary.elapsed - _STOP_SHORT, 0.0, 1.0))
    return Limit(factor, Reason.KEEP_OUT, f"No clear path: {intrusion}. Clear the way.")


def hand_clearance(run: RunState) -> Limit:
    """Forbid a step of the hand deeper than half a margin; raise if it is inside a keep-out."""
    arm, clearance = run.arm, run.clearance
    poses = np.array([arm.was_at, arm.commanded, arm.measured])
    for solid in clearance.within_margin(poses):
        shape = solid.shape
        was, will_be, actual = clearance.gaps(solid, poses, run.loaded).max(axis=2).T
        floor: Array | float = shape.margin / 2
        if shape in clearance.allowances:
            allowance = clearance.allowances[shape]
            wanted = allowance[:, run.itinerary.step]
            if not run.on_plan or (was < wanted - _PRESS).any():
                # The hand withdraws from a touch, or was taken up again in the middle of one.
                wanted = allowance.min(axis=1)
            floor = np.where(wanted < shape.margin, np.minimum(wanted - _PRESS, floor), floor)
        elif actual.min() < 0 and not shape.support:
            raise Fault(
                Reason.KEEP_OUT,
                f"The hand or load is inside keep-out '{shape.name}'. Guide it out by the cuff.",
            )
        if (will_be < np.minimum(floor, was - 1e-6)).any():
            message = f"The next step comes too near '{shape.name}'. Clear the way."
            return Limit(0.0, Reason.KEEP_OUT, message, forbids_step=True)
    return Limit()


def link_clearance(run: RunState) -> Limit:
    """Forbid a step of any link deeper than half a margin."""
    near = run.arm.near
    if near.names:
        closing = near.gradients @ (run.arm.joints - run.arm.before) < -1e-6
        for pair in np.flatnonzero(closing & (near.distances < near.floors)):
            message = f"The next step brings {near.names[pair]} too near. Clear the way."
            return Limit(0.0, Reason.KEEP_OUT, message, forbids_step=True)
    return Limit()


def servo(run: RunState) -> Limit:
    """Slow until the setpoints can keep up with their target."""
    return run.arm.servo.limit


def singularity(run: RunState) -> Limit:
    """Slow near a singularity, and raise on going deeper than `min_dexterity`."""
    arm, settings = run.arm, run.settings
    if arm.in_joint_space or arm.dexterity >= settings.low_dexterity:
        return Limit()
    message = "The arm is near a singularity. Move the objects, or start in another posture."
    if arm.dexterity < min(settings.min_dexterity, arm.dexterity_before - 1e-7):
        raise Fault(Reason.SINGULARITY, message)
    factor = max(arm.dexterity / settings.low_dexterity, _SLOWEST_NEAR_SINGULARITY)
    return Limit(factor, Reason.SINGULARITY, message)


def lag(run: RunState) -> Limit:
    """Slow for an arm that falls behind its command, to a halt at `max_lag`."""
    arm = run.arm
    elbow = OBJECT_LEVER * np.abs(arm.joints - run.robot.joints).max()
    behind = max(pose_distance(arm.measured, arm.commanded), elbow)
    factor = max((1 - behind / run.settings.max_lag) / (1 - _FREE_LAG), 0.0)
    if factor >= 1.0:
        return Limit()
    message = f"The arm is {behind * 1000:.0f} mm behind its command. If it stays so, free the arm."
    return Limit(factor, Reason.TRACKING_ERROR, message)


GUARDS: tuple[Callable[[RunState], Limit], ...] = (
    finite,
    hand_clearance,
    link_clearance,
    gripper,
    frames,
    blocked_plan,
    servo,
    singularity,
    lag,
)
"""Of equal limits the first is reported, so those that forbid a step come first."""

"""The stages of a run in which nothing goes wrong. Each yields once per tick."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.gripper import GripperStateMachine
from tphsmm_ros.control.execution.guards import SafetyMonitor
from tphsmm_ros.control.execution.joint_planner import JointPlanner
from tphsmm_ros.control.execution.keyposes import KeyposeHandler
from tphsmm_ros.control.execution.mover import Mover
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.execution.stages import Stage, Steps
from tphsmm_ros.control.execution.task_clock import TaskClock
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import length, object_distance

_ARRIVED = 0.002  # m
_ARRIVAL_TIME = 2.0  # s allowed for arriving, on top of `stall_timeout`
_SLOWED_PATIENCE = 3  # times as long, while the guards slow the arm
_LAST_LOOK = 1.5  # s allowed at the end, to confirm a frame that has just come into view
_RETRY_DEPTH = 0.002  # m that each retry of a grasp goes deeper


def prepare(mover: Mover, gripper: GripperStateMachine, skill: SkillProperties) -> Steps:
    """Close a gripper that reports nothing, if the task begins with a payload.

    Args:
        mover: holds the arm meanwhile.
        gripper: is closed.
        skill: says how the task begins.
    """
    if skill.starts_loaded and not (gripper.closed or gripper.reported):
        gripper.close()
    yield from mover.wait_for_gripper(gripper)
    return Stage.APPROACH


def approach(mover: Mover, joint_planner: JointPlanner) -> Steps:
    """Move the arm to where the plan begins, if that is not where it is."""
    if joint_planner.approach_to is not None:
        for segment in joint_planner.approach:
            yield from mover.move_joints(segment)
        yield from mover.come_to_rest()
        joint_planner.approach_to = None
        yield from mover.restart()
    return Stage.NULL_SPACE


def null_space(mover: Mover, joint_planner: JointPlanner) -> Steps:
    """Move the elbow, with the tip at rest, to the posture at which the joint path begins."""
    if len(joint_planner.path.null_space_motion) > 1:
        yield from mover.move_joints(joint_planner.path.null_space_motion)
    return Stage.TRAVEL


def travel(
    mover: Mover,
    keyposes: KeyposeHandler,
    replanner: Replanner,
    frames: TaskFrames,
    clock: TaskClock,
) -> Steps:
    """Follow the plan up to the next keypose, and replan whenever a frame moves.

    Args:
        mover: steps the arm.
        keyposes: says when a recovery is needed.
        replanner: is asked for new plans.
        frames: the task frames to plan for.
        clock: shows when the hand is at rest, which is when a recovery may begin.
    """
    end, outdated, checked = replanner.keypose_time, True, True
    while replanner.elapsed < end:
        if clock.rate == 0 and (stage := keyposes.recovery_needed()):
            return stage
        mover.move_with_frame(keyposes)
        # Moving the scene, planning and collision checking each get a tick, to keep it short. While
        # a frame is unreliable, the hand brakes along the previous plan.
        if frames.moved and not outdated:
            outdated = True
        elif not checked:
            replanner.check_clearance()
            outdated, checked = outdated or replanner.violation is not None, True
        elif outdated and frames.limit.factor > 0 and not replanner.retreat_needed:
            replanner.replan(frames.poses)
            outdated = checked = False
        mover.advance(end)
        yield
    clock.halt()
    return Stage.ARRIVE


def arrive(
    mover: Mover,
    keyposes: KeyposeHandler,
    replanner: Replanner,
    frames: TaskFrames,
    arm: CommandedArm,
    monitor: SafetyMonitor,
) -> Steps:
    """Wait for the lagging arm at a keypose or the end, and remove its steady-state error.

    Args:
        mover: steps the arm.
        keyposes: says whether the keypose may be made, and completes a touch.
        replanner: gives the keypose.
        frames: the task frames that the keypose follows.
        arm: integrates the remaining error.
        monitor: shows when the guards slow the arm, which lengthens the timeout.
    """
    keypose, timeout = replanner.next_keypose, arm.settings.stall_timeout + _ARRIVAL_TIME
    action = None if keypose is None else keypose.action
    inward = replanner.approach_direction(frames.poses)
    depth = np.r_[inward * keyposes.failed_grasps * _RETRY_DEPTH * (action == "close"), np.zeros(4)]
    waited, outdated = 0.0, True
    while True:
        if stage := keyposes.recovery_needed():
            return stage
        mover.move_with_frame(keyposes)
        outdated |= frames.moved
        if keypose is not None and outdated and frames.limit.factor > 0:
            replanner.snap_to(frames.poses, keypose)
            outdated = False
        target = replanner.pose + depth
        arm.correct_toward(target)
        mover.track(target)
        yield
        is_slowed = arm.servo.limit.factor < 1 and monitor.limit.factor <= 0.5
        waited += arm.dt / (_SLOWED_PATIENCE if is_slowed else 1)
        arrived = _has_arrived(arm, action, target, inward, waited > timeout)
        if arrived and keyposes.is_ready(target, arm.was_held_back):
            break
        if waited > timeout and not arrived:
            raise _missed(arm, target)
        if waited > 2 * timeout:
            raise Fault(Reason.STALE_FRAME, "The target frame does not settle. Check its tracker.")
    if action is None:
        mover.check_cycles()
        yield from mover.wait(_LAST_LOOK, keyposes.outcome.is_known)
        keyposes.outcome.check()
        return Stage.DONE
    if action == "touch":
        keyposes.complete(arm.measured)
        return Stage.TRAVEL
    replanner.set_position(target[:3])
    return Stage.GRASP if action == "close" else Stage.RELEASE


def _has_arrived(
    arm: CommandedArm, action: str | None, target: Pose, inward: Array, overdue: bool
) -> bool:
    """Whether the tip is close enough to `target` for a keypose's `action`, or for the end."""
    error, tolerance = object_distance(arm.measured, target), arm.settings.contact_tolerance
    if action is None:
        return error < 2 * tolerance
    if arm.was_held_back and not arm.is_at_rest:
        return False  # a hand that has come free swings through its target
    if action != "touch":
        return error < (tolerance if arm.is_blocked or overdue else _ARRIVED)
    # A surface may stop the tip short of a touch, but it cannot explain a lateral error.
    lateral = length(np.cross(inward, arm.measured[:3] - target[:3]))
    pressing = arm.is_blocked and error < tolerance and lateral < tolerance / 2
    return pressing or error < (tolerance / 2 if overdue else _ARRIVED)


def _missed(arm: CommandedArm, target: Pose) -> Fault:
    error = object_distance(arm.measured, target)
    what = f"The tip stays {error * 1000:.0f} mm from {np.round(target[:3], 3).tolist()}"
    if arm.servo.obstructed:
        return Fault(Reason.KEEP_OUT, f"{what}: {arm.near.closest} would collide. Clear the way.")
    return Fault(Reason.TRACKING_ERROR, f"{what}. Check what holds it back.")

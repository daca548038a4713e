"""The safety monitor and its guards, which check every step of the arm before it is sent.

A guard is a function that returns a speed `Limit`, or raises a `Fault` to abort the goal.
"""

from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.gripper import GripperStateMachine, PayloadState
from tphsmm_ros.control.execution.health import speed_scaling
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.execution.scene import PlanningScene
from tphsmm_ros.control.status import Fault, Limit, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import OBJECT_LEVER, pose_distance

_FREE_LAG = 0.4  # fraction of `max_lag` below which the task is not slowed
_MIN_FACTOR_NEAR_SINGULARITY = 0.25
_STOP_AHEAD = 0.3  # s of task time before a clearance violation
_MAX_PRESS = 0.012  # m that a command may go deeper than planned, where the task makes contact
_HALTED = 0.05  # speed factor below which the arm counts as halted
_PROGRESS = 0.02  # rad of motion that show that a slow arm has not stalled


@dataclass
class SafetyMonitor:
    """Runs every guard after each step, and aborts a run that stays halted.

    Args:
        arm: is checked, and has a forbidden step undone.
        gripper: gives the state of the payload.
        scene: gives the task frames and the keep-outs.
        replanner: gives the plan and the progress along it.
        uses_gripper: the task depends on the gripper.

    Attributes:
        limit: the strictest limit after the latest step.
    """

    _arm: CommandedArm
    _gripper: GripperStateMachine
    _scene: PlanningScene
    _replanner: Replanner
    _uses_gripper: bool
    limit: Limit = field(default_factory=Limit)

    def override(self, limit: Limit) -> None:
        """Report `limit` until the next `check`."""
        self.limit = limit

    def reset_stall_timer(self) -> None:
        """Count the time towards `stall_timeout` from now."""
        self._halted_at, self._halted_for = self._arm.joints, 0.0

    def measure(self) -> bool:
        """Update the arm's distances to obstacles. Returns whether a payload was included."""
        loaded = self._replanner.loaded or (self._gripper.may_hold and not self._gripper.switching)
        self._arm.measure(loaded, self._replanner.step)
        return loaded

    def check(self, on_plan: bool, grasp_pending: bool) -> None:
        """Check this tick's step, and undo it if a guard forbids it.

        Args:
            on_plan: the hand follows the plan, not a path in joint space.
            grasp_pending: the gripper has closed, but the grasp is not confirmed yet.
        """
        arm, scene, replanner, loaded = self._arm, self._scene, self._replanner, self.measure()
        if not np.isfinite(arm.joints).all():
            raise Fault(Reason.NOT_FINITE, "A setpoint is not a number. Learn the skill again.")
        arm.force.check(arm.robot, arm.measured[:3], replanner, arm.dt)
        # The first of equal limits wins, so the guards that can forbid a step come first.
        self.limit = limit = min(
            _hand_clearance(arm, scene.clearance, loaded, replanner.step, on_plan),
            _link_clearance(arm),
            _payload(self._gripper, self._uses_gripper, replanner.loaded, grasp_pending),
            _task_frames(scene.frames, replanner) if on_plan else Limit(),
            _blocked_plan(replanner) if on_plan else Limit(),
            arm.servo.limit,
            _singularity(arm),
            _tracking_error(arm),
            speed_scaling(arm.robot),
            key=lambda each: each.factor,
        )
        if limit.forbids_step:
            arm.undo_step()
        if limit.factor >= _HALTED or np.abs(arm.joints - self._halted_at).max() > _PROGRESS:
            self.reset_stall_timer()
        self._halted_for += arm.dt
        if self._halted_for > arm.settings.stall_timeout:
            raise Fault(limit.reason, limit.message)


def _payload(gripper: GripperStateMachine, used: bool, expected: bool, pending: bool) -> Limit:
    """Halt if an `expected` payload is missing, or if there may be an unexpected one."""
    if used:
        gripper.check()
    if gripper.switching or pending:
        return Limit()
    if expected and gripper.state is not PayloadState.HELD:
        message = "The gripper has lost its load. Put it back, and run `tphsmm gripper open`."
        return Limit(0.0, Reason.LOAD_LOST, message)
    if used and gripper.may_hold and not expected:
        message = "The gripper should be empty now. Take its load with `tphsmm gripper open`."
        return Limit(0.0, Reason.GRIPPER_FAULT, message)
    return Limit()


def _task_frames(frames: TaskFrames, replanner: Replanner) -> Limit:
    """Halt for a frame that is stale, far from the demonstrations, or moved too late to follow."""
    if replanner.retreat_needed:
        return Limit(0.0, Reason.TRACKING_ERROR, "The object has moved. The hand approaches again.")
    return frames.limit


def _blocked_plan(replanner: Replanner) -> Limit:
    """Slow to a halt over the last second before the plan comes too close to a keep-out."""
    if (violation := replanner.violation) is None:
        return Limit()
    factor = float(np.clip(violation.time - replanner.elapsed - _STOP_AHEAD, 0.0, 1.0))
    return Limit(factor, Reason.KEEP_OUT, f"No clear path: {violation}. Clear the way.")


def _hand_clearance(
    arm: CommandedArm, clearance: Clearance, loaded: bool, step: int, on_plan: bool
) -> Limit:
    """Forbid a step of the hand to within half a margin, and abort if it is inside a keep-out."""
    poses = np.array([arm.previous_pose, arm.commanded, arm.measured])
    for polytope in clearance.within_margin(poses):
        shape = polytope.shape
        previous, commanded, measured = clearance.gaps(polytope, poses, loaded).max(axis=2).T
        minimum: Array | float = shape.margin / 2
        if (allowance := clearance.allowances.get(shape)) is not None:
            planned = allowance[:, step]
            if not on_plan or (previous < planned - _MAX_PRESS).any():
                # The hand retreats from a contact, or the run was resumed in the middle of one.
                planned = allowance.min(axis=1)
            pressing = np.minimum(planned - _MAX_PRESS, minimum)
            minimum = np.where(planned < shape.margin, pressing, minimum)
        elif measured.min() < 0 and not shape.support:
            message = f"The hand or load is inside keep-out '{shape.name}'. Guide it out by hand."
            raise Fault(Reason.KEEP_OUT, message)
        if (commanded < np.minimum(minimum, previous - 1e-6)).any():
            message = f"The next step comes too close to '{shape.name}'. Clear the way."
            return Limit(0.0, Reason.KEEP_OUT, message, forbids_step=True)
    return Limit()


def _link_clearance(arm: CommandedArm) -> Limit:
    """Forbid a step of any link to within half a margin of an obstacle."""
    near = arm.near
    closing = near.gradients @ (arm.joints - arm.previous_joints) < -1e-6
    for pair in np.flatnonzero(closing & (near.distances < near.minimums)):
        message = f"The next step brings {near.names[pair]} too close. Clear the way."
        return Limit(0.0, Reason.KEEP_OUT, message, forbids_step=True)
    return Limit()


def _singularity(arm: CommandedArm) -> Limit:
    """Slow near a singularity, and abort if the dexterity keeps falling below `min_dexterity`."""
    if arm.in_joint_space or arm.dexterity >= arm.settings.low_dexterity:
        return Limit()
    message = "The arm is near a singularity. Move the objects, or start in another posture."
    if arm.dexterity < min(arm.settings.min_dexterity, arm.previous_dexterity - 1e-7):
        raise Fault(Reason.SINGULARITY, message)
    factor = max(arm.dexterity / arm.settings.low_dexterity, _MIN_FACTOR_NEAR_SINGULARITY)
    return Limit(factor, Reason.SINGULARITY, message)


def _tracking_error(arm: CommandedArm) -> Limit:
    """Slow as the arm falls behind its command, down to a halt at `max_lag`."""
    joint_error = OBJECT_LEVER * np.abs(arm.joints - arm.robot.joints).max()
    error = max(pose_distance(arm.measured, arm.commanded), joint_error)
    factor = max((1 - error / arm.settings.max_lag) / (1 - _FREE_LAG), 0.0)
    message = f"The arm is {error * 1000:.0f} mm behind its command. If it stays so, free the arm."
    return Limit() if factor >= 1.0 else Limit(factor, Reason.TRACKING_ERROR, message)

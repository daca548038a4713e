"""The safety monitor and its guards, which check every step of the arm before it is sent.

A guard is a function that returns a speed `Limit`, or raises a `Fault` to abort the goal.
"""

from dataclasses import dataclass, field

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.gripper import GripperStateMachine, PayloadState
from tphsmm_ros.control.execution.health import speed_scaling
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.execution.scene import PlanningScene
from tphsmm_ros.control.status import Fault, Limit, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import OBJECT_LEVER, compose, length, pose_distance
from tphsmm_ros.geometry.quaternions import IDENTITY

_NORMAL_LAG = (
    0.4  # an arm that trails its command by up to this fraction of `max_lag` is not slowed
)
_MIN_FACTOR_NEAR_SINGULARITY = 0.25
_STOP_AHEAD = 0.3  # s of task time before a clearance violation
_MAX_PRESS = 0.012  # m that a command may go deeper than planned, where the task makes contact
_CAUTION_DISTANCE, _CAUTION_SPEED = 0.2, 0.07  # m from an unseen obstacle, and m/s within that
_BLOCKED_TIME = 1.0  # s of a halt for a keep-out after which another path is tried
_HALTED = 0.05  # speed factor below which the arm counts as halted
_FREE_TIME = 0.1  # s without a halting guard after which it no longer does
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

    @property
    def is_blocked(self) -> bool:
        """Whether a keep-out has halted the arm for a while."""
        return self._halt.reason is Reason.KEEP_OUT and self._halted_for > _BLOCKED_TIME

    def override(self, limit: Limit) -> None:
        """Report `limit` until the next `check`."""
        self.limit = limit

    def begin_stage(self) -> None:
        """Start the stall timer anew."""
        self._halt, self._free_for = Limit(), np.inf
        self._reset_stall_timer()

    def _reset_stall_timer(self) -> None:
        self._halted_at, self._halted_for = self._arm.joints, 0.0

    def measure(self) -> bool:
        """Measure how far each link is from each obstacle, which the arm keeps as `arm.near`.

        Returns:
            Whether the hand may hold a payload, which is then measured too.
        """
        gripper = self._gripper
        # A task that never uses the gripper may be run with the fingers closed on nothing.
        holds = gripper.may_hold if self._uses_gripper else gripper.state is PayloadState.HELD
        loaded = self._replanner.loaded or (holds and not gripper.switching)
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
            _hand_clearance(arm, scene, replanner, loaded, on_plan),
            _link_clearance(arm),
            _payload(self._gripper, self._uses_gripper, replanner.loaded, grasp_pending),
            _task_frames(scene.frames, replanner, on_plan),
            _blocked_plan(replanner) if on_plan else Limit(),
            _unseen_obstacles(arm, scene, replanner, loaded, on_plan),
            arm.servo.limit,
            _singularity(arm),
            _tracking_error(arm),
            speed_scaling(arm.robot),
            key=lambda each: each.factor,
        )
        if limit.forbids_step:
            arm.undo_step()
        self._check_stall()

    def _check_stall(self) -> None:
        """Abort a run that stays halted, also if a guard lets every other small step pass."""
        arm = self._arm
        self._free_for += arm.dt
        if self.limit.factor < _HALTED:
            self._halt, self._free_for = self.limit, 0.0
        if self._free_for > _FREE_TIME or np.abs(arm.joints - self._halted_at).max() > _PROGRESS:
            self._reset_stall_timer()
        self._halted_for += arm.dt
        if self._halted_for > arm.settings.stall_timeout:
            raise Fault(self._halt.reason, self._halt.message)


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


def _task_frames(frames: TaskFrames, replanner: Replanner, on_plan: bool) -> Limit:
    """Halt for a frame that is stale, far from the demonstrations, or moved too late to follow."""
    if not on_plan:
        # Once there is a path to retrace, the hand may be retreating to uncover a frame.
        return frames.retreat_limit if replanner.has_begun else frames.limit
    if replanner.retreat_needed:
        return Limit(0.0, Reason.TRACKING_ERROR, "The object has moved. The hand approaches again.")
    return frames.limit


def _blocked_plan(replanner: Replanner) -> Limit:
    """Slow to a halt over the last second before the plan comes too close to a keep-out."""
    if (violation := replanner.violation) is None:
        return Limit()
    factor = float(np.clip(violation.time - replanner.elapsed - _STOP_AHEAD, 0.0, 1.0))
    return Limit(factor, Reason.KEEP_OUT, f"No clear path: {violation}. Clear the way.")


def _unseen_obstacles(
    arm: CommandedArm, scene: PlanningScene, replanner: Replanner, loaded: bool, on_plan: bool
) -> Limit:
    """Slow towards an obstacle that a hand camera does not show, since it may have moved."""
    clearance, poses = scene.clearance, np.array([arm.previous_pose, arm.commanded])
    for polytope in clearance.polytopes:
        shape = polytope.shape
        obstacle = shape.frame and not shape.support and shape not in clearance.allowances
        if obstacle and scene.frames.tracker.is_out_of_sight(shape.frame):
            before, now = clearance.distances(polytope, poses, loaded)
            # Above an obstacle the clearance may grow, though the hand has yet to pass over it.
            centre = compose(scene.frames.obstacles[shape.frame], np.r_[shape.center, IDENTITY])
            was_across, is_across = np.linalg.norm(poses[:, :2] - centre[:2], axis=1)
            if now < _CAUTION_DISTANCE and (now <= before or is_across < was_across):
                speed = length(replanner.state[8:11]) if on_plan else arm.settings.max_tip_speed / 2
                message = f"The arm is slow until the camera shows '{shape.name}' again."
                return Limit(
                    _CAUTION_SPEED / max(speed, _CAUTION_SPEED), Reason.STALE_FRAME, message
                )
    return Limit()


def _hand_clearance(
    arm: CommandedArm, scene: PlanningScene, replanner: Replanner, loaded: bool, on_plan: bool
) -> Limit:
    """Forbid a step of the hand to within half a margin, and abort if it is inside a keep-out."""
    clearance = scene.clearance
    poses = np.array([arm.previous_pose, arm.commanded, arm.measured])
    for polytope in clearance.within_margin(poses):
        shape = polytope.shape
        previous, commanded, measured = clearance.gaps(polytope, poses, loaded).max(axis=2).T
        minimum: Array | float = shape.margin / 2
        if (allowance := clearance.allowances.get(shape)) is not None:
            planned, now = (
                scene.allowance_at(shape, poses[1], replanner),
                allowance[:, replanner.step],
            )
            # Off the plan, or resumed in the middle of a contact, the hand is not on schedule.
            if on_plan and (previous >= now - _MAX_PRESS).all():
                planned = np.maximum(planned, now)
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
    near = arm.near  # each pair of a link and an obstacle that are close, with their distance
    closing = near.gradients @ (arm.joints - arm.previous_joints) < -1e-6
    for pair in np.flatnonzero(closing & (near.distances < near.minimums)):
        message = f"The next step brings {near.names[pair]} too close. Clear the way."
        return Limit(0.0, Reason.KEEP_OUT, message, forbids_step=True)
    return Limit()


def _singularity(arm: CommandedArm) -> Limit:
    """Slow near a singularity, and abort if the dexterity keeps falling below `min_dexterity`.

    A move in joint space is only slowed. It inverts no Jacobian, and a stretched arm may have to
    pass a singularity to bend its elbow.
    """
    if arm.dexterity >= arm.settings.low_dexterity:
        return Limit()
    message = "The arm is near a singularity. Move the objects, or start in another posture."
    is_singular = arm.dexterity < min(arm.settings.min_dexterity, arm.previous_dexterity - 1e-7)
    if is_singular and not arm.in_joint_space:
        raise Fault(Reason.SINGULARITY, message)
    factor = max(arm.dexterity / arm.settings.low_dexterity, _MIN_FACTOR_NEAR_SINGULARITY)
    return Limit(factor, Reason.SINGULARITY, message)


def _tracking_error(arm: CommandedArm) -> Limit:
    """Slow as the arm falls behind its command, down to a halt at `max_lag`."""
    # A joint's error counts as the arc that it sweeps at the radius of a handheld object.
    joint_error = OBJECT_LEVER * np.abs(arm.joints - arm.robot.joints).max()
    error = max(pose_distance(arm.measured, arm.commanded), joint_error)
    factor = max((1 - error / arm.settings.max_lag) / (1 - _NORMAL_LAG), 0.0)
    message = f"The arm is {error * 1000:.0f} mm behind its command. If it stays so, free the arm."
    return Limit() if factor >= 1.0 else Limit(factor, Reason.TRACKING_ERROR, message)

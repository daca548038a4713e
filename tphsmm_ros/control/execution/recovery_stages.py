"""The stages that switch the gripper, and those that recover from a disturbance."""

from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.gripper import LOSS_TIMEOUT, GripperStateMachine, PayloadState
from tphsmm_ros.control.execution.keyposes import Grasp, KeyposeHandler
from tphsmm_ros.control.execution.mover import Mover, Ticks
from tphsmm_ros.control.execution.replanner import Replanner, approach_distance
from tphsmm_ros.control.execution.stages import Stage, Steps
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import compose, length, object_distance, relative

_RELEASE_TIME = 0.6  # s at rest after which a pushed arm counts as released
_MAX_PUSHES = 20


@dataclass
class GripperStages:
    """The stages that switch the gripper, check a grasp, and prepare a retry where that is safe.

    Args:
        mover: retreats, to let the camera see the object.
        keyposes: confirms, revokes or abandons the grasp.
        replanner: gives the keyposes.
        frames: give the object's pose.
        gripper: gives the state of the payload.
        arm: gives the measured tip pose.
    """

    _mover: Mover
    _keyposes: KeyposeHandler
    _replanner: Replanner
    _frames: TaskFrames
    _gripper: GripperStateMachine
    _arm: CommandedArm

    def grasp(self) -> Steps:
        """Close the gripper, and check that it holds the object."""
        self._keyposes.begin_grasp(self._arm.measured)
        for _ in self._mover.hold_keypose(self._gripper):
            self._keyposes.move_grasp_site(self._arm.measured, closing=True)
            yield
        return (yield from self.check_grip(Stage.TRAVEL))

    def release(self) -> Steps:
        """Open the gripper at the pose that `arrive` has approved, and plan around the object."""
        self._keyposes.release(self._arm.measured)
        yield from self._mover.hold_keypose(self._gripper)
        yield from self._replanner.converge(self._frames.poses)
        return Stage.TRAVEL

    def check_grip(self, on_success: Stage = Stage.REJOIN) -> Steps:
        """Continue if the grasp succeeded. Otherwise open for a retry, unless that could drop."""
        gripper, grasp, tip = self._gripper, self._keyposes.grasp, self._arm.measured
        assert grasp is not None
        at_site = object_distance(tip, grasp.site) < self._arm.settings.contact_tolerance
        if gripper.may_hold and gripper.flag is None and (gripper.checked or not at_site):
            gripper.mark_unknown()
            remedy = "Check it with `tphsmm doctor`, or set check_grasp to false."
            moved = "The arm was moved as it closed: take any load, and run `tphsmm gripper open`."
            raise Fault(
                Reason.GRIPPER_FAULT,
                f"The gripper cannot tell if it holds anything. {remedy if at_site else moved}",
            )
        if gripper.state is PayloadState.HELD:
            self._keyposes.complete(tip)
            return on_success
        if gripper.may_hold and not at_site:
            yield from self._locate_payload(grasp)
            if gripper.state is PayloadState.HELD:
                return Stage.CHECK_GRIP
        self._keyposes.abandon_grasp()
        self._arm.stop_matching()
        yield from self._mover.wait_for_gripper(gripper)
        self._keyposes.check_retries()
        return Stage.OBSERVE

    def slip(self, load_radius: float) -> Steps:
        """Handle a lost grip. Retry only if it was lost within `load_radius` (m) of the grasp."""
        replanner, grasp = self._replanner, self._keyposes.grasp
        completed = replanner.schedule.events[: replanner.completed]
        just_grasped = completed and completed[-1].action == "close"
        if grasp is None or not just_grasped or not self._gripper.may_hold:
            raise self._lost()
        reach = max(load_radius, self._arm.settings.contact_tolerance)
        if _horizontal(grasp.held_at, grasp.site) > reach:
            raise self._lost()
        self._keyposes.revoke_grasp()
        yield
        return Stage.CHECK_GRIP

    def _locate_payload(self, grasp: Grasp) -> Ticks:
        """Retreat with the grip kept. Raise a `Fault` unless the object is seen out of the hand."""
        frames, replanner, keypose = self._frames, self._replanner, self._replanner.next_keypose
        assert keypose is not None
        name = frames.tf_names.get(keypose.frame or "", "")
        if keypose.frame is None or name not in frames.carrying or frames.tracker.is_static(name):
            raise self._lost()  # no observation of this frame can show where the object is
        yield from self._mover.return_to_approach(grasp.site[:3])
        yield from self._mover.retreat(grasp.site[:3], approach_distance())
        observed = yield from self._mover.retreat_to_observe(name)
        if self._gripper.state is PayloadState.HELD:
            return
        site = compose(frames.tracker.pose(name), relative(frames.poses[keypose.frame], grasp.site))
        in_hand = length(site[:3] - self._arm.measured[:3]) < approach_distance() / 2
        if not observed or in_hand or self._gripper.missing_for < LOSS_TIMEOUT:
            raise self._lost()
        if _horizontal(grasp.held_at, grasp.site) > self._arm.settings.contact_tolerance:
            # An object that was pulled sideways, like a drawer, does not fall back. If the frame
            # stayed, it is not fixed to that object. If the next keypose is in the same frame, the
            # pull is relative to the frame and cannot be continued from halfway.
            following = replanner.schedule.events[replanner.completed + 1 :][:1]
            stayed = _horizontal(site, grasp.site) < _horizontal(site, grasp.held_at)
            if stayed or any(later.frame == keypose.frame for later in following):
                raise self._lost()

    def _lost(self) -> Fault:
        grasp = self._keyposes.grasp
        position = (self._arm.measured if grasp is None else grasp.held_at)[:3]
        return Fault(
            Reason.LOAD_LOST,
            f"The gripper lost its load at {np.round(position, 2).tolist()}. Put it back, run "
            "`tphsmm gripper open`, then send a new goal.",
        )


def retreat(
    mover: Mover, keyposes: KeyposeHandler, replanner: Replanner, frames: TaskFrames
) -> Steps:
    """Retrace the path and approach again, because the keypose moved too late to follow.

    Args:
        mover: moves the arm.
        keyposes: limits the number of retreats.
        replanner: says how far to retreat.
        frames: give the TF name of the keypose's frame.
    """
    keyposes.count_retreat(Reason.TRACKING_ERROR, "The object keeps moving. Let it come to rest.")
    position, keypose = replanner.plan.at(replanner.keypose_time)[:3], replanner.next_keypose
    yield from mover.retreat(position, replanner.retreat_needed)
    if keypose is not None and keypose.frame is not None:
        yield from mover.retreat_to_observe(frames.tf_names[keypose.frame])
    yield from mover.approach_again(position)
    return Stage.TRAVEL


def observe(
    mover: Mover, keyposes: KeyposeHandler, replanner: Replanner, frames: TaskFrames
) -> Steps:
    """Retrace the path until an occluded frame is observed at rest, and approach again.

    Args:
        mover: moves the arm.
        keyposes: names the frame after a failed grasp, and limits the number of retreats.
        replanner: gives the keypose.
        frames: name the frame whose estimate is suspect.
    """
    position = replanner.plan.at(replanner.keypose_time)[:3]
    name = keyposes.must_observe or frames.suspect
    if keyposes.must_observe is None:
        keyposes.count_retreat(Reason.STALE_FRAME, f"Frame '{name}' is lost on every approach.")
    else:
        yield from mover.retreat(position, approach_distance())
    if name and not (yield from mover.retreat_to_observe(name)):
        raise Fault(
            Reason.STALE_FRAME,
            f"Frame '{name}' is not seen at rest, even with the hand withdrawn. Check its "
            "publisher and its line of sight.",
        )
    keyposes.mark_observed()
    yield from mover.approach_again(position)
    return Stage.TRAVEL


def comply(arm: CommandedArm, pushes: int) -> Steps:
    """Let a person move the arm until it is released. This is push number `pushes` of the run."""
    reason, waited = Reason.CUFF if arm.robot.cuff else Reason.PUSHED, 0.0
    arm.stop_matching()
    while arm.robot.cuff or arm.rest_time < _RELEASE_TIME or waited < _RELEASE_TIME:
        if waited > arm.settings.yield_timeout or pushes > _MAX_PUSHES:
            raise Fault(reason, "The arm was not released. Free it, then continue with --resume.")
        arm.follow_measured(exactly=arm.robot.cuff or waited == 0)
        waited += arm.dt
        yield
    if not arm.settings.resume_after_push:
        raise Fault(reason, "The arm was moved by hand. Step back, then continue with --resume.")
    arm.reset()
    return Stage.REJOIN


def rejoin(
    mover: Mover, keyposes: KeyposeHandler, replanner: Replanner, gripper: GripperStateMachine
) -> Steps:
    """Return to the task after a push or a stop, and check the rest of the path again.

    Args:
        mover: plans from where the arm is now.
        keyposes: says whether a grasp was interrupted.
        replanner: says whether the task had begun.
        gripper: is waited for first.
    """
    yield from mover.wait_for_gripper(gripper)
    if keyposes.grasp_pending:
        return Stage.CHECK_GRIP
    yield from mover.restart()
    yield from mover.check_path()
    if keyposes.must_observe is not None:
        return Stage.OBSERVE
    return Stage.NULL_SPACE if replanner.completed or mover.can_retreat else Stage.PREPARE


def _horizontal(pose: Pose, other: Pose) -> float:
    """The horizontal distance between two poses, m."""
    return length(pose[:2] - other[:2])

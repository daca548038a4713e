"""The stages that switch the gripper, and that recover from a failed grasp."""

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
        self._keyposes.begin_release(self._arm.measured)
        for _ in self._mover.hold_keypose(self._gripper):
            assert self._keyposes.release is not None
            self._keyposes.release.site = self._arm.measured  # it may move along with its frame
            yield
        self._keyposes.finish_release(self._arm.measured)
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
            if not (grasp.disturbed and self._is_supported(grasp)):
                self._keyposes.grip_unknown |= grasp.disturbed
                self._keyposes.complete(tip)
                return on_success
        elif gripper.may_hold and not (at_site and self._is_low(grasp)):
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

    def _is_supported(self, grasp: Grasp) -> bool:
        """Whether the hand is where a disturbed grasp took, and as low as that was meant to be."""
        tip, tolerance = self._arm.measured, self._arm.settings.contact_tolerance
        unmoved = grasp.took_at is not None and object_distance(tip, grasp.took_at) < 2 * tolerance
        return unmoved and self._is_low(grasp)

    def _is_low(self, grasp: Grasp) -> bool:
        """Whether the hand has not yet lifted what it may have grasped."""
        rise = self._arm.measured[2] - grasp.site[2]
        return bool(rise < self._arm.settings.contact_tolerance / 2)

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


def _horizontal(pose: Pose, other: Pose) -> float:
    """The horizontal distance between two poses, m."""
    return length(pose[:2] - other[:2])

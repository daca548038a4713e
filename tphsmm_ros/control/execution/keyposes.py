"""Grasps, releases and touches: when one may be made, and its effect on the scene and the plan.

During a run, only this module opens a gripper that may hold something, or completes a keypose.
"""

from dataclasses import dataclass

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.execution.gripper import LOSS_TIMEOUT, GripperStateMachine, PayloadState
from tphsmm_ros.control.execution.openings import release_opening
from tphsmm_ros.control.execution.outcome import OutcomeCheck
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.execution.scene import PlanningScene
from tphsmm_ros.control.execution.stages import Stage
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import object_distance

_MAX_RETREATS = 6  # for one keypose


@dataclass
class Grasp:
    """The latest closing of the gripper.

    Attributes:
        site: the tip pose (7,) at that moment. The object is known to be supported there.
        held_at: the tip pose (7,) when the grip was last certain.
        pending: the grasp has not been confirmed yet.
        took_at: the tip pose (7,) when the gripper first reported the grip, or None before that.
        disturbed: the hand left the object before that, so the grip may have taken anywhere.
    """

    site: Pose
    held_at: Pose
    pending: bool = True
    took_at: Pose | None = None
    disturbed: bool = False


@dataclass
class Release:
    """A release that has been requested at the tip pose `site`, and was still `held_at` (7,)."""

    site: Pose
    held_at: Pose


@dataclass
class KeyposeHandler:
    """Carries out the keyposes of one run, and counts the attempts at the next one.

    Args:
        gripper: is opened and closed.
        scene: has frames attached to the hand and detached from it.
        replanner: is told which keyposes are completed.
        properties: of the skill.
        settings: the tolerances and the number of retries.

    Attributes:
        grasp: the latest grasp, until its object is released.
        release: the release that has been requested, until the gripper is known to have opened.
        grip_unknown: the payload may sit elsewhere in the hand than the plan assumes.
        failed_grasps: consecutive failures at the current grasp.
        must_observe: after a failed grasp, the TF frame to observe again before the retry. It is
            empty for a grasp in the base frame, and None if no retry is due.
        outcome: checks at the task's end that it was done.
    """

    _gripper: GripperStateMachine
    _scene: PlanningScene
    _replanner: Replanner
    _properties: SkillProperties
    _settings: ControlSettings
    grasp: Grasp | None = None
    release: Release | None = None
    grip_unknown: bool = False
    must_observe: str | None = None
    failed_grasps: int = 0
    _retreats: int = 0

    def __post_init__(self) -> None:
        frames = self._scene.frames
        self.outcome = OutcomeCheck(frames, self._replanner, self._properties, self._settings)

    @property
    def grasp_pending(self) -> bool:
        """Whether the gripper has closed on a grasp that is not confirmed yet."""
        return self.grasp is not None and self.grasp.pending

    def recovery_needed(self) -> Stage | None:
        """The recovery stage that must run before the plan can continue, if any."""
        if self._replanner.loaded and self._gripper.missing_for > LOSS_TIMEOUT:
            return Stage.SLIP
        if self.grip_unknown and self._gripper.state is PayloadState.HELD:
            return Stage.REJOIN
        if self._scene.frames.suspect is not None or self.must_observe is not None:
            return Stage.OBSERVE
        return Stage.RETREAT if self._replanner.retreat_needed else None

    def is_ready(self, target: Pose, was_held_back: bool) -> bool:
        """Whether the frames and the gripper allow the next keypose at `target` (7,).

        If the hand `was_held_back` on its way there, it may have come free by losing its grip.
        """
        replanner, keypose = self._replanner, self._replanner.next_keypose
        if self._scene.frames.limit.factor == 0 or replanner.retreat_needed:
            return False
        if keypose is not None and not self._scene.frames.is_reliable(keypose.frame):
            return False
        if not replanner.loaded:
            return not (self._gripper.may_hold and self._properties.uses_gripper)
        if self._gripper.grip_is_certain:
            return True
        # Setting a payload down can break the grip, but it is then where it belongs.
        if keypose is None or keypose.action != "open" or self.grasp is None or was_held_back:
            return False
        return object_distance(self.grasp.held_at, target) < self._settings.contact_tolerance

    def update(self, tip: Pose, interrupted: bool) -> None:
        """Record what the gripper holds at the measured `tip` (7,).

        While the run is `interrupted`, a person may move the arm or work the gripper.
        """
        gripper, grasp = self._gripper, self.grasp
        self.outcome.update(tip, interrupted)
        if grasp and grasp.took_at is None:
            if gripper.flag or gripper.state is PayloadState.HELD:
                grasp.took_at = tip
            elif interrupted:
                left = object_distance(tip, grasp.site) > self._settings.contact_tolerance / 2
                grasp.disturbed |= left or self._scene.frames.is_carried_along()
        if gripper.could_be_jammed and self._scene.frames.is_left_behind(tip):
            gripper.disprove_grip()
        if grasp and gripper.grip_is_certain:
            grasp.held_at = tip
        opening = gripper.switching and gripper.flag is not False
        if self.release and (gripper.may_hold or opening):
            self.release.held_at = tip
        let_go = gripper.state is PayloadState.EMPTY or gripper.missing_for > LOSS_TIMEOUT
        if interrupted and let_go and (self._replanner.loaded or grasp):
            self.grip_unknown = True

    def move_grasp_site(self, site: Pose, closing: bool = False) -> None:
        """Move the grasp's `site` (7,), as on a conveyor. While `closing`, it is held there."""
        assert self.grasp is not None
        self.grasp.site = site
        if closing:
            self.grasp.held_at = site

    def begin_grasp(self, tip: Pose) -> None:
        """Close the gripper at `tip` (7,). The fingers may move the object, so freeze its frame."""
        self.grasp = Grasp(tip, tip)
        self._attach(tip)
        self._gripper.close()

    def complete(self, tip: Pose) -> None:
        """Count the next keypose as completed at `tip` (7,), and update the scene."""
        replanner, keypose = self._replanner, self._replanner.next_keypose
        assert keypose is not None
        self.outcome.note_keypose(tip)
        if keypose.action == "open" or (keypose.action == "touch" and not replanner.loaded):
            self._scene.detach(tip, replanner)  # a touch with an empty hand may end a push
        if keypose.action == "close" and self.grasp is not None:
            self.grasp.pending = False
        self._attach(tip)
        replanner.count_keypose()
        self._scene.frames.limit_retreat()
        self._retreats = 0

    def begin_release(self, tip: Pose) -> None:
        """Open the gripper at the release pose `tip` (7,), which `is_ready` has approved."""
        self.release = Release(tip, tip)
        self._gripper.open(release_opening(self._replanner))

    def finish_release(self, tip: Pose) -> None:
        """Count the release as completed at `tip` (7,), now that the gripper has opened."""
        self.complete(tip)
        self._scene.frames.tracker.note_release()
        self.grasp, self.release, self.grip_unknown, self.failed_grasps = None, None, False, 0

    def settle_release(self) -> None:
        """Finish an interrupted release, or have it made again if the gripper stayed closed.

        Raises a `Fault` if the payload was let go anywhere else.
        """
        if self.release is None or self._gripper.may_hold:
            self.release = None
            return
        error = object_distance(self.release.held_at, self.release.site)
        if error > self._settings.contact_tolerance:
            raise Fault(
                Reason.LOAD_LOST,
                f"The gripper opened {error * 1000:.0f} mm from where the task releases, as the "
                "arm had been moved. Put the load back, and send a new goal.",
            )
        self.finish_release(self.release.site)

    def redo_touches(self, step: int) -> None:
        """Have the touches from `step` of the schedule on made again."""
        replanner = self._replanner
        for keypose in reversed(replanner.schedule.events[: replanner.completed]):
            if keypose.step >= step:
                assert keypose.action == "touch"
                replanner.count_keypose(made=False)

    def revoke_grasp(self) -> None:
        """Make the last grasp pending again, because the payload slipped as it was lifted."""
        assert self.grasp is not None
        self._replanner.count_keypose(made=False)
        self.grasp.pending = True

    def abandon_grasp(self) -> None:
        """Open the gripper after a failed grasp. The object must be known to be supported."""
        keypose = self._replanner.next_keypose
        assert keypose is not None
        self._gripper.open(release_opening(self._replanner))
        self.grasp, self.grip_unknown, self.failed_grasps = None, False, self.failed_grasps + 1
        self._scene.frames.cancel_attachment()
        self.must_observe = self._scene.frames.tf_names[keypose.frame] if keypose.frame else ""

    def check_retries(self) -> None:
        """Raise a `Fault` if the grasp has failed too often. A resumed run counts anew."""
        if self.failed_grasps > self._settings.grasp_retries:
            attempts, self.failed_grasps = self.failed_grasps, 0
            raise Fault(
                Reason.GRASP_FAILED,
                f"The gripper held nothing in {attempts} attempts. Check the object and its frame; "
                "if it is meant to close on nothing, set check_grasp to false.",
            )

    def mark_observed(self) -> None:
        """Record that the frame `must_observe` has been observed again."""
        self.must_observe = None

    def count_retreat(self, reason: Reason, message: str) -> None:
        """Count a retreat from the next keypose, and raise this fault after too many."""
        self._retreats += 1
        if self._retreats > _MAX_RETREATS:
            self._retreats = 0
            raise Fault(reason, message)

    def _attach(self, tip: Pose) -> None:
        """Attach the frames that move with the hand from the next keypose on."""
        for name, keypose in self._properties.skill.taken_at.items():
            if keypose == self._replanner.completed:
                self._scene.frames.attach(name, tip)

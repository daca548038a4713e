"""Returning to the task after a stop or a push, when a person may have changed anything.

Every interrupted run continues through `Rejoiner.rejoin`. It settles what the gripper was doing,
observes the frames and the payload again, and chooses from where the plan continues.
"""

from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.collision import allowed_contacts
from tphsmm_ros.control.execution import preflight
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.cycles import loop_at
from tphsmm_ros.control.execution.gripper import GripperStateMachine, PayloadState
from tphsmm_ros.control.execution.joint_planner import JointPlanner
from tphsmm_ros.control.execution.keyposes import KeyposeHandler
from tphsmm_ros.control.execution.mover import Mover, Ticks
from tphsmm_ros.control.execution.replanner import Replanner, approach_distance
from tphsmm_ros.control.execution.scene import PlanningScene
from tphsmm_ros.control.execution.stages import Stage, Steps
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import length, object_distance, rotation
from tphsmm_ros.motion.planner import Plan

_OBSERVATION_TIMEOUT = 2.0  # s for which the frames in view may take to be confirmed
_OFF_PATH = 0.02  # m
_NEAR_KEYPOSE, _MAX_WITHDRAWAL = 0.2, 0.12  # m
_MAX_PAYLOAD_SHIFT, _MAX_PAYLOAD_ROTATION = 0.03, 0.2  # m that are corrected, and rad ignored
_MAX_LAG = 0.6  # s by which the hand may trail the task time


@dataclass
class Rejoiner:
    """Finds how an interrupted run continues.

    Args:
        mover: holds the arm, and plans from rest.
        keyposes: knows of an interrupted grasp or release, and has touches made again.
        replanner: gives the path, and allows for a shifted payload.
        joint_planner: is told what pose to approach first.
        scene: gives the frames, and where the plan is in contact.
        gripper: is waited for.
        arm: gives the tip pose.
        properties: of the skill.
    """

    _mover: Mover
    _keyposes: KeyposeHandler
    _replanner: Replanner
    _joint_planner: JointPlanner
    _scene: PlanningScene
    _gripper: GripperStateMachine
    _arm: CommandedArm
    _properties: SkillProperties
    _approach: bool = False
    _interrupted_at: Pose | None = None
    _moved_by: float = 0.0

    def watch(self, tip: Pose) -> None:
        """Record the measured `tip` (7,) while the run is interrupted."""
        if self._interrupted_at is None:
            self._interrupted_at = tip
        self._moved_by = max(self._moved_by, length(tip[:3] - self._interrupted_at[:3]))

    def check(self, approach: bool) -> Ticks:
        """Raise a `Fault` if a stopped run cannot be resumed, with an `approach` if asked for."""
        keyposes, frames, self._approach = self._keyposes, self._scene.frames, approach
        if keyposes.grasp_pending or self._gripper.switching:
            return  # what the hand holds is not known yet
        keyposes.settle_release()
        preflight.check_resume(self._properties, self._replanner.loaded, self._gripper)
        held = self._gripper.state is PayloadState.HELD
        if keyposes.grip_unknown and held and not frames.carried_in_view():
            raise _grip_unknown()
        self._scene.update(self._replanner.step, self._replanner.target)
        if keyposes.must_observe is None:
            frames.require(self._mover.can_retreat)
        yield from self._plan()

    def rejoin(self) -> Steps:
        """The stage: observe everything again, and plan and check the rest of the path."""
        mover, frames = self._mover, self._scene.frames
        yield from mover.wait_for_gripper(self._gripper)
        self._keyposes.settle_release()
        frames.expire()
        if self._keyposes.grasp_pending:
            return Stage.CHECK_GRIP
        since = frames.tracker.now
        yield from mover.wait(_OBSERVATION_TIMEOUT, lambda: frames.tracker.is_current(since))
        if self._replanner.loaded and self._gripper.state is PayloadState.HELD:
            self._locate_payload(since)
        yield from self._plan()
        self._approach, self._interrupted_at, self._moved_by = False, None, 0.0
        return Stage.APPROACH if self._replanner.has_begun else Stage.PREPARE

    def _locate_payload(self, since: float) -> None:
        """Allow for where the payload is seen in the hand. If in doubt, it must be seen."""
        frames, unknown = self._scene.frames, self._keyposes.grip_unknown
        if (seen := frames.payload_shift(self._arm.measured, since)) is None:
            if unknown:
                raise _grip_unknown()
            return
        shift, angle = seen
        if length(shift) > _MAX_PAYLOAD_SHIFT or angle > _MAX_PAYLOAD_ROTATION:
            raise Fault(
                Reason.LOAD_LOST,
                f"The load has moved {length(shift) * 1000:.0f} mm and {np.degrees(angle):.0f}° in "
                "the gripper. Put it back, run `tphsmm gripper open`, then send a new goal.",
            )
        if length(shift) > self._arm.settings.contact_tolerance * (0.5 if unknown else 0.75):
            frames.shift_in_hand(shift)
            self._replanner.shift_payload(shift)
        self._keyposes.grip_unknown = False

    def _plan(self) -> Ticks:
        """Choose the task time and the pose from which to continue, and check the path."""
        replanner, tip, elapsed = self._replanner, self._arm.commanded, 0.0
        if replanner.has_begun:
            start, elapsed = self._continuation(tip)
            self._joint_planner.approach_to = None if start is tip else start
        elif self._approach:
            self._joint_planner.approach_to = self._properties.nearest_start(tip)
        yield from self._mover.restart(elapsed)
        if not self._mover.can_retreat:
            self._scene.frames.limit_retreat()
        yield from self._mover.check_path()

    def _continuation(self, tip: Pose) -> tuple[Pose, float]:
        """The pose (7,) and the task time (s) from which a hand at `tip` (7,) continues."""
        replanner, frames = self._replanner, self._scene.frames.poses
        plan = replanner.nominal_plan(frames)
        self._redo_disturbed_stroke(plan, tip)
        if (deviation := self._deviation(plan, tip)) < _OFF_PATH:
            return tip, replanner.nearest_time(frames, tip)
        dt = plan.schedule.dt
        if loop_at(replanner.skill, plan.schedule.states[replanner.step]):
            # Merging into the path while the task's clock runs would leave out part of a cycle.
            step = max(replanner.step - round(self._arm.lag / dt), replanner.earliest_step)
            return plan.poses[step], step * dt
        if self._approach:
            step = self._free_step(plan, replanner.nearest_time(frames, tip))
            return plan.poses[step], step * dt
        start = self._withdrawn(plan, tip, deviation)
        elapsed = replanner.nearest_time(frames, start)
        if replanner.completed and plan.schedule.events[replanner.completed - 1].action == "open":
            # The released object may be no keep-out, so the hand returns above it.
            elapsed = max(elapsed, self._free_step(plan, elapsed) * dt)
            release = plan.poses[replanner.segment[0]]
            height = min(plan.at(elapsed)[2], release[2] + _MAX_WITHDRAWAL)
            if start[2] < height and length(start[:2] - release[:2]) < _NEAR_KEYPOSE:
                start = np.r_[start[:2], height, start[3:]]
        return start, elapsed

    def _deviation(self, plan: Plan, tip: Pose) -> float:
        """The distance of `tip` (7,) from the path between the last keypose and the next, m."""
        first, last = self._replanner.segment
        path = plan.poses[first : last + 1]
        offsets, moves = tip[:3] - path[:, :3], np.diff(path[:, :3], axis=0, append=path[-1:, :3])
        along = np.sum(offsets * moves, axis=1) / (np.sum(moves * moves, axis=1) + 1e-12)
        gaps = offsets - np.clip(along, 0.0, 1.0)[:, None] * moves
        row = np.linalg.norm(gaps, axis=1).argmin()
        return object_distance(tip, np.r_[tip[:3] - gaps[row], path[row, 3:]])

    def _redo_disturbed_stroke(self, plan: Plan, tip: Pose) -> None:
        """Go back to before a stroke in contact, if the hand or the surface was moved during it."""
        replanner, dt = self._replanner, plan.schedule.dt
        moved_by = max(self._moved_by, self._deviation(plan, tip))
        if moved_by < self._arm.settings.contact_tolerance:
            return
        for stroke in allowed_contacts.strokes(self._scene.clearance.allowances.values(), plan):
            if stroke.start <= replanner.step < stroke.stop + _MAX_LAG / dt:
                self._keyposes.redo_touches(stroke.start)
                replanner.rewind(max((stroke.start - 1) * dt, dt))

    def _free_step(self, plan: Plan, elapsed: float) -> int:
        """The step nearest to task time `elapsed` (s) that is clear of the keyposes around it."""
        first, last = self._replanner.segment
        steps = np.arange(self._replanner.earliest_step, last + 1)
        offsets = plan.poses[steps, None, :3] - plan.poses[[first, last], :3]
        distances = np.linalg.norm(offsets, axis=2).min(axis=1)
        free = steps[distances >= min(approach_distance(), distances.max())]
        return int(free[np.abs(free - elapsed / plan.schedule.dt).argmin()])

    def _withdrawn(self, plan: Plan, tip: Pose, deviation: float) -> Pose:
        """Where a hand beside the next keypose must first withdraw to; otherwise `tip` itself.

        It moves back against the direction of approach, so that it does not arrive sideways.
        """
        replanner = self._replanner
        if (keypose := replanner.next_keypose) is None:
            return tip
        outward = -replanner.approach_direction(self._scene.frames.poses)
        offset = tip[:3] - plan.poses[keypose.step, :3]
        distance = min(approach_distance(deviation), _MAX_WITHDRAWAL) - offset @ outward
        # A payload that arrives across the tool's axis may be a handle, which cannot be lifted.
        free = not replanner.loaded or outward @ rotation(tip)[:, 2] < -0.5
        if length(offset) > _NEAR_KEYPOSE or distance <= 0 or not free:
            return tip
        return np.r_[tip[:3] + distance * outward, tip[3:]]


def _grip_unknown() -> Fault:
    return Fault(
        Reason.LOAD_LOST,
        "The load was gripped again or hit, or the arm was moved as the gripper closed, and the "
        "camera does not show where it sits in the hand. Put it back, run `tphsmm gripper open`, "
        "then send a new goal.",
    )

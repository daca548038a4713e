"""The executor: (time, robot state, frames) -> command, status.

It has no clock, thread or I/O, so the controller node and the trials drive the same object.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution import health, preflight
from tphsmm_ros.control.execution.equivalent_grasps import first_feasible, workspace_for
from tphsmm_ros.control.execution.gripper import GripperStateMachine
from tphsmm_ros.control.execution.limiter import SetpointLimiter
from tphsmm_ros.control.execution.task_run import ControlSetup, TaskRun
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.tool import Tool
from tphsmm_ros.control.robot import Command, Observations, RobotState
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties, properties_of
from tphsmm_ros.control.status import Fault, Phase, Reason, Status
from tphsmm_ros.control.tracking.tracker import FrameTracker
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.model.skill import Skill

_HOLD_TICKS = 30  # times that a hold is repeated, since any one message may be lost
_MAX_TICK = 3 * PERIOD  # after a longer gap the task falls behind, so that the arm does not jump
_RELEASE_SENT = " The command to open the gripper had already been sent."


class Executor:
    """Runs one skill at a time, and holds the arm still when it ends.

    Args:
        arm: the arm's geometry and limits.
        settings: the controller's limits; by default, `ControlSettings()`.
        workspace: the contents of the scene file; by default, no keep-outs.

    Attributes:
        status: the state of the latest goal.
        active: a goal is running.
        run: the latest run that passed its checks, with its plan and frames.
        unfinished: the latest run that moved, if it was stopped or aborted. It can be resumed.
        gripper: tracks the payload from goal to goal.
        limiter: smooths every setpoint, and brakes the arm when a goal ends.
    """

    def __init__(
        self,
        arm: ArmModel,
        settings: ControlSettings | None = None,
        workspace: Workspace | None = None,
    ) -> None:
        self._setup = ControlSetup(arm, settings or ControlSettings(), workspace or Workspace())
        self.status = Status()
        self.active = False
        self.run: TaskRun | None = None
        self.unfinished: TaskRun | None = None
        self.gripper = GripperStateMachine(self._setup.settings)
        self.limiter = SetpointLimiter(arm, self._setup.settings)
        self._latest: TaskRun | None = None
        self._carrying: Mapping[str, Pose] = {}
        self._observing: tuple[Goal, FrameTracker] | None = None
        self._now = self._outage = 0.0
        self._hold: Array | None = None
        self._holds_left = 0

    @property
    def holding(self) -> bool:
        """Whether the command that holds the arm after a goal is still being sent."""
        return self._holds_left > 0

    def properties(self, skill: Skill, repeat: int | None = None) -> SkillProperties:
        """The properties of a skill, for this hand and this number of cycles."""
        return properties_of(skill, self._setup.workspace.body, repeat)

    def frames_for(self, skill: Skill, goal: Goal) -> tuple[str, ...]:
        """The TF frames that a goal needs: the skill's, and those that keep-outs move with."""
        actual = (goal.frames.get(name, name) for name in skill.frames)
        workspace = self._setup.workspace.with_substitutes(goal.frames)
        return tuple(dict.fromkeys((*actual, *workspace.frames)))

    def observe(
        self, now: float, skill: Skill, robot: RobotState, observations: Observations, goal: Goal
    ) -> FrameTracker:
        """Track the frames of a goal before it starts, since a single observation may be wrong.

        Args:
            now: the time, s.
            skill: the skill to be run.
            robot: the latest reports.
            observations: the latest observation of each TF frame.
            goal: pass the same object to `start`, which then uses this tracker.
        """
        if self._observing is None or self._observing[0] is not goal:
            self._observing = goal, self._new_tracker(skill, observations, goal)
        tracker = self._observing[1]
        health.check_robot(robot)
        setup = self._setup
        tip = Tool(setup.arm, robot, setup.settings).pose if robot.tip is None else robot.tip
        tracker.update(now, observations, tip, self.gripper.may_hold)
        return tracker

    def start(
        self,
        now: float,
        skill: Skill,
        robot: RobotState | None,
        observations: Observations,
        goal: Goal | None = None,
    ) -> Status:
        """Stop any running goal, check a new one, and begin it unless it is a dry run.

        Args:
            now: the time, s.
            skill: the skill to run.
            robot: the latest reports, or None if there have been none.
            observations: the latest observation of each TF frame.
            goal: how to run the skill; by default, `Goal()`.

        Returns:
            The new `status`, which gives the reason for a refusal.
        """
        if self.active:
            self.stop()
        goal = goal or Goal()
        try:
            self.run = run = self._check(now, skill, robot, observations, goal)
        except Fault as fault:
            self.status = Status(Phase.REFUSED, fault.reason, str(fault))
            return self.status
        self._observing = None
        if goal.dry_run:
            left = run.replanner.schedule.duration - run.replanner.elapsed
            message = f"Dry run: every check passed. The task takes {left:.0f} s at full pace."
            self.status = Status(Phase.SUCCEEDED, message=message + run.preshaping.note)
        else:
            self.active, self.status, self.unfinished = True, run.status, None
            self._latest, self._now, self._outage, self._holds_left = run, now, 0.0, 0
            self._hold = run.arm.joints
        return self.status

    def check_next(self, before: TaskRun, skill: Skill, goal: Goal) -> TaskRun:
        """Check the next skill of a dry run. Raises a `Fault` if it would be refused.

        Args:
            before: the checked run of the previous skill. It is advanced to its end.
            skill: the skill to check from there.
            goal: how it would be run.
        """
        robot = before.skip_to_end()
        payload = before.scene.frames.carrying if before.replanner.loaded else None
        return self._new_run(skill, goal, before.tracker, robot, payload)

    def tick(self, now: float, robot: RobotState | None, observations: Observations) -> Command:
        """Compute the command to send now.

        Call it every `PERIOD` seconds. Between goals it only tracks the gripper, and may be called
        less often.

        Args:
            now: the time, s, on the clock that stamps the arrival of the reports.
            robot: the latest reports, or None if there have been none.
            observations: the latest observation of each TF frame.
        """
        self.gripper.update(now, None if robot is None else robot.gripper)
        if self.unfinished is not None and robot is not None and np.isfinite(robot.joints).all():
            self.unfinished.watch(robot)
        target = self._setpoints(now, robot, observations)
        if self.limiter.moving or not health.stale_report(now, robot, self._setup.settings):
            joints = self.limiter.limit(now, target, None if robot is None else robot.joints)
        else:
            # A person may guide the arm unnoticed, and a repeated setpoint would pull it back.
            joints, self._holds_left = None, 0
            if not self.active:
                self.limiter.reset()
        request, withdraw = self.gripper.take_request(), self.gripper.take_withdrawal()
        return Command(joints, request, self.gripper.opening, withdraw)

    def stop(self, reason: Reason = Reason.STOP_REQUESTED, message: str = "Stopped.") -> None:
        """End the goal. The next ticks hold the arm where it is, and the gripper as it is."""
        if self.active:
            self._end(Phase.STOPPED, reason, message)
        else:
            self._interrupt()

    def _new_tracker(self, skill: Skill, observations: Observations, goal: Goal) -> FrameTracker:
        """A goal has a tracker of its own, so that a dry run or a refusal changes no estimate."""
        earlier = self._latest
        if earlier is not None and (goal.resume or goal.follows):
            return deepcopy(earlier.tracker)
        workspace = workspace_for(self._setup.workspace, skill, goal)
        tracker = FrameTracker(self._setup.settings, workspace)
        if earlier is not None:
            # The hand may still occlude what it last put down. The old estimate is good enough to
            # avoid that object, but not to grasp it, so the skill's own frames are not inherited.
            own = {goal.frames.get(name, name) for name in skill.frames}
            others = {name: seen for name, seen in observations.items() if name not in own}
            tracker.inherit(earlier.tracker, others)
        return tracker

    def _check(
        self,
        now: float,
        skill: Skill,
        robot: RobotState | None,
        observations: Observations,
        goal: Goal,
    ) -> TaskRun:
        if goal.speed is not None and not 0.05 <= goal.speed <= 2.0:
            raise Fault(Reason.BAD_REQUEST, f"The speed is {goal.speed}. Give one from 0.05 to 2.")
        if fault := health.stale_report(now, robot, self._setup.settings):
            raise fault
        assert robot is not None
        tracker = self.observe(now, skill, robot, observations, goal)
        if robot.cuff:
            raise Fault(Reason.CUFF, "The cuff is squeezed. Release it, then send the goal again.")
        self.gripper.update(now, robot.gripper)
        if goal.resume:
            if self.unfinished is None:
                raise Fault(Reason.BAD_REQUEST, "No goal was interrupted. Leave out --resume.")
            return self.unfinished.resumed(robot, tracker, goal)
        properties = self.properties(skill)
        payload = self._carrying if preflight.check_payload(properties, self.gripper) else None
        return self._new_run(skill, goal, tracker, robot, payload)

    def _new_run(
        self,
        skill: Skill,
        goal: Goal,
        tracker: FrameTracker,
        robot: RobotState,
        payload: Mapping[str, Pose] | None,
    ) -> TaskRun:
        setup = self._setup
        properties = self.properties(skill, goal.repeat)

        def check(way: Goal) -> TaskRun:
            return TaskRun(setup, properties, way, self.gripper, tracker, robot, payload)

        return first_feasible(check, setup.workspace, skill, goal)

    def _setpoints(
        self, now: float, robot: RobotState | None, observations: Observations
    ) -> Array | None:
        if not self.gripper.may_hold:
            self._carrying = {}
        if self.active:
            assert self.run is not None
            try:
                self._advance(self.run, now, robot, observations)
            except Fault as fault:
                self._end(Phase.ABORTED, fault.reason, str(fault))
            else:
                if self.status.phase is not Phase.SUCCEEDED:
                    return self.run.arm.joints
                self._hold = self.run.arm.joints
                self._end(
                    Phase.SUCCEEDED, Reason.NONE, "The task is done." + self.run.preshaping.note
                )
        if robot is not None and health.may_be_guided(robot):
            # A hold that continued would pull the arm back when it is released.
            self._holds_left = 0
        if not self.holding:
            return None
        self._holds_left -= not self.limiter.moving
        return self._hold

    def _advance(
        self, run: TaskRun, now: float, robot: RobotState | None, observations: Observations
    ) -> None:
        settings = self._setup.settings
        elapsed, self._now = now - self._now, now
        if not elapsed >= 0:
            raise Fault(Reason.STALE_ROBOT_STATE, "Time ran backwards. Send the goal again.")
        stale = health.stale_report(now, robot, settings)
        if robot is None:
            assert stale is not None
            raise stale
        # The arm lags, so its last setpoint lies ahead of it: a stop holds the measured angles.
        trusted = not stale and np.isfinite(robot.joints).all()
        self._hold = robot.joints.copy() if trusted else run.arm.joints
        health.check_robot(robot)
        if stale:
            # The time spent in our own checks does not count against the robot.
            self._outage += elapsed if self._outage else PERIOD
            if self._outage > settings.outage_timeout:
                raise stale
            run.pause()
            self.status = replace(run.status, reason=stale.reason, message=str(stale))
        elif elapsed > 0:
            run.tick(now, min(elapsed, _MAX_TICK), robot, observations)
            self.status = run.status
            if self._outage and self.status.phase is Phase.YIELDING and not self.limiter.moving:
                self.limiter.reset()  # the arm was moved meanwhile
            self._outage = 0.0

    def _interrupt(self) -> None:
        """A person may now step in: withdraw any gripper request, and let the estimates expire."""
        self.gripper.withdraw()
        if self._latest is not None:
            self._latest.tracker.expire()

    def _end(self, phase: Phase, reason: Reason, message: str) -> None:
        assert self.run is not None
        self.active, self._holds_left = False, _HOLD_TICKS
        if phase is not Phase.SUCCEEDED:
            self._interrupt()
            self.run.end(reason)
            message += _RELEASE_SENT * self.gripper.is_releasing
        if self._outage and not self.limiter.moving:
            self.limiter.reset()  # the arm may have been moved meanwhile
        self._hold = self.limiter.stop_target(reason, self._hold, self.run.arm.is_settled)
        self.status = Status(phase, reason, message, self.status.progress)
        self.unfinished = None if phase is Phase.SUCCEEDED else self.run
        self._carrying = dict(self.run.scene.frames.carrying)

"""The executor: (time, robot state, frames) -> command, status.

It has no clock, thread or I/O, so the controller node and the trials drive the same object.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution import health, preflight
from tphsmm_ros.control.execution.payload import Load
from tphsmm_ros.control.execution.state import RunState, Setup
from tphsmm_ros.control.execution.task_run import TaskRun
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.tool import Tool
from tphsmm_ros.control.robot import Command, Observation, RobotState
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties, taught_by
from tphsmm_ros.control.status import Fault, Phase, Reason, Status
from tphsmm_ros.control.tracking.tracker import FrameTracker
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.model.skill import Skill

_HOLD_TICKS = 30  # repeats of a hold, since a bridge may drop any one message
_LONGEST_TICK = 3 * PERIOD  # after a longer gap the task loses time; the arm does not jump

Observations = Mapping[str, Observation]


class Executor:
    """Runs one skill at a time, and holds the arm when that ends.

    Attributes:
        status: how the latest goal stands.
        active: a goal is under way.
        run: the latest goal that passed its checks, with its plan and frames.
        unfinished: the latest run that moved, if it was stopped or aborted. It can be resumed.
        load: what the gripper holds.
    """

    def __init__(
        self,
        arm: ArmModel,
        settings: ControlSettings | None = None,
        workspace: Workspace | None = None,
    ) -> None:
        self._setup = Setup(arm, settings or ControlSettings(), workspace or Workspace())
        self.status = Status()
        self.active = False
        self.run: TaskRun | None = None
        self.unfinished: TaskRun | None = None
        self.load = Load(self._setup.settings)
        self._latest: TaskRun | None = None
        self._carrying: Mapping[str, Pose] = {}
        self._watching: tuple[Goal, FrameTracker] | None = None
        self._now = self._outage = 0.0
        self._hold: Array | None = None
        self._holds_left = 0

    @property
    def holding(self) -> bool:
        """A goal has ended, and its hold is still being sent."""
        return self._holds_left > 0

    def taught(self, skill: Skill) -> SkillProperties:
        """What a skill's demonstrations imply."""
        return taught_by(skill, self._setup.workspace.body)

    def frames_for(self, skill: Skill, goal: Goal) -> tuple[str, ...]:
        """The frames to look for on TF: the skill's, and those that keep-outs move with."""
        actual = (goal.frames.get(name, name) for name in skill.frames)
        return tuple(dict.fromkeys((*actual, *self._setup.workspace.following(goal.frames).frames)))

    def watch(
        self, now: float, skill: Skill, robot: RobotState, observations: Observations, goal: Goal
    ) -> FrameTracker:
        """Follow the frames for a goal that is about to start, as one observation may be wrong."""
        if goal.resume and self.unfinished is not None:
            tracker = self.unfinished.state.tracker
        elif goal.follows and self._latest is not None:
            tracker = self._latest.state.tracker
        elif self._watching is not None and self._watching[0] is goal:
            tracker = self._watching[1]
        else:
            symmetry = self._setup.workspace.following(goal.frames).symmetry
            tracker = FrameTracker(self._setup.settings, symmetry)
            self._watching = goal, tracker
            if self._latest is not None:
                # The hand may still hide what it last put down. That will do to keep away from it,
                # but not to make contact.
                own = {goal.frames.get(name, name) for name in skill.frames}
                others = {name: seen for name, seen in observations.items() if name not in own}
                tracker.inherit(self._latest.state.tracker, others)
        health.check_robot(robot)
        tip = robot.tip
        if tip is None:
            tip = Tool(self._setup.arm, robot, self._setup.settings).pose
        tracker.update(now, observations, tip[:3])
        return tracker

    def start(
        self,
        now: float,
        skill: Skill,
        robot: RobotState | None,
        observations: Observations,
        goal: Goal | None = None,
    ) -> Status:
        """Check a goal and, unless it is a dry run, begin it. It ends any that is running."""
        self.stop()
        goal = goal or Goal()
        try:
            self.run = run = self._check(now, skill, robot, observations, goal)
        except Fault as fault:
            self.status = Status(Phase.REFUSED, fault.reason, str(fault))
            return self.status
        self._watching = None
        if goal.dry_run:
            left = run.state.itinerary.schedule.duration - run.state.itinerary.elapsed
            message = f"Dry run: every check passed. The task takes {left:.0f} s at full pace."
            self.status = Status(Phase.SUCCEEDED, message=message)
        else:
            self.active, self.status, self.unfinished = True, run.status, None
            self._latest, self._now, self._outage, self._holds_left = run, now, 0.0, 0
            self._hold = run.state.arm.joints
        return self.status

    def rehearse(self, before: RunState, skill: Skill, goal: Goal) -> RunState:
        """Check a skill as if a dry run's state `before` had been carried out. Raises a `Fault`."""
        plan, arm = before.itinerary.plan, before.arm
        for event in before.itinerary.schedule.events:
            before.make_contact(plan.poses[event.step])
        joints = before.path.joints[-1]
        tip = arm.tool.actual(arm.kinematics.forward(joints))
        state = RunState(
            self._setup,
            self.taught(skill),
            goal,
            self.load,
            before.tracker,
            before.frames.carrying,
            before.now,
            replace(before.robot, joints=joints, tip=tip),
            before.itinerary.loaded,
        )
        return TaskRun(state).state

    def tick(self, now: float, robot: RobotState | None, observations: Observations) -> Command:
        """What to send now. Call it every `PERIOD` seconds; `now` is on the reports' clock.

        Between goals it may be called less often, to keep track of the gripper.
        """
        self.load.update(now, None if robot is None else robot.gripper)
        return Command(self._setpoints(now, robot, observations), self.load.take_request())

    def stop(self, reason: Reason = Reason.STOP_REQUESTED, message: str = "Stopped.") -> None:
        """End the goal. The next ticks hold the arm where it is; the gripper is left alone."""
        if self.active:
            self._end(Phase.STOPPED, reason, message)

    def _check(
        self,
        now: float,
        skill: Skill,
        robot: RobotState | None,
        observations: Observations,
        goal: Goal,
    ) -> TaskRun:
        settings = self._setup.settings
        if goal.speed is not None and not 0.05 <= goal.speed <= 2.0:
            raise Fault(Reason.BAD_REQUEST, f"The speed is {goal.speed}. Give one from 0.05 to 2.")
        if robot is None:
            raise health.stale_robot(math.inf, "joint states")
        age, report = health.stalest_report(now, robot, settings)
        if age > settings.state_timeout:
            raise health.stale_robot(age, report)
        tracker = self.watch(now, skill, robot, observations, goal)
        if robot.cuff:
            raise Fault(
                Reason.CUFF, "The cuff is squeezed. Let go of it, then send the goal again."
            )
        self.load.update(now, robot.gripper)
        if goal.resume:
            if self.unfinished is None:
                raise Fault(Reason.BAD_REQUEST, "No goal was cut short. Leave out --resume.")
            self.unfinished.resume(now, robot, goal.speed)
            return self.unfinished
        taught = self.taught(skill)
        loaded = preflight.check_load(taught, self.load)
        carrying = self._carrying if loaded else {}
        return TaskRun(
            RunState(self._setup, taught, goal, self.load, tracker, carrying, now, robot, loaded)
        )

    def _setpoints(
        self, now: float, robot: RobotState | None, observations: Observations
    ) -> Array | None:
        if not self.load.may_hold:
            self._carrying = {}
        if self.active:
            assert self.run is not None
            try:
                self._advance(self.run, now, robot, observations)
            except Fault as fault:
                self._end(Phase.ABORTED, fault.reason, str(fault))
            else:
                if self.status.phase is not Phase.SUCCEEDED:
                    return self.run.state.arm.joints
                self._hold = self.run.state.arm.joints
                self._end(Phase.SUCCEEDED, Reason.NONE, "The task is done.")
        if robot is not None and robot.cuff:
            # A hold that outlived the squeeze would pull the arm back when it is let go.
            self._holds_left = 0
        if not self.holding:
            return None
        self._holds_left -= 1
        return self._hold

    def _advance(
        self, run: TaskRun, now: float, robot: RobotState | None, observations: Observations
    ) -> None:
        settings = self._setup.settings
        elapsed, self._now = now - self._now, now
        if not elapsed >= 0:
            raise Fault(Reason.STALE_ROBOT_STATE, "Time ran backwards. Send the goal again.")
        if robot is None:
            raise health.stale_robot(math.inf, "joint states")
        age, report = health.stalest_report(now, robot, settings)
        stale = age > settings.state_timeout
        # The arm lags, so its last setpoint lies ahead of it: a stop holds the measured angles.
        trusted = not stale and np.isfinite(robot.joints).all()
        self._hold = robot.joints.copy() if trusted else run.state.arm.joints
        health.check_robot(robot)
        if stale:
            # The time spent in our own checks does not count against the robot.
            self._outage += elapsed if self._outage else PERIOD
            fault = health.stale_robot(age, report)
            if self._outage > settings.outage_timeout:
                raise fault
            run.pause()
            self.status = replace(run.status, reason=fault.reason, message=str(fault))
        elif elapsed > 0:
            self._outage = 0.0
            run.tick(now, min(elapsed, _LONGEST_TICK), robot, observations)
            self.status = run.status

    def _end(self, phase: Phase, reason: Reason, message: str) -> None:
        assert self.run is not None
        self.active, self._holds_left = False, _HOLD_TICKS
        self.status = Status(phase, reason, message, self.status.progress)
        self.unfinished = None if phase is Phase.SUCCEEDED else self.run
        self._carrying = dict(self.run.state.frames.carrying)

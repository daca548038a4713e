"""The executor: (time, robot state, frames) -> command, status.

It has no clock, thread or I/O, so the controller node and the trials drive the same object.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control import guards
from tphsmm_ros.control.arm_model import ArmModel
from tphsmm_ros.control.robot import Command, RobotState, Sighting
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Fault, Phase, Reason, Status
from tphsmm_ros.control.task_run import TaskRun
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.model.skill import Skill

_HOLD_TICKS = 30  # repeats of a hold, since a bridge may drop any one message
_LONGEST_TICK = 3 * PERIOD  # after a longer gap the task loses time; the arm does not jump


class Executor:
    """Runs one goal at a time, and holds the arm when a goal ends.

    Attributes:
        status: how the latest goal stands.
        active: a goal is under way.
        run: the latest goal that passed its checks, with its plan and frames.
    """

    def __init__(
        self,
        chain: ArmModel,
        settings: ControlSettings | None = None,
        workspace: Workspace | None = None,
    ) -> None:
        self._chain = chain
        self._settings = settings or ControlSettings()
        self._workspace = workspace or Workspace()
        self.status = Status()
        self.active = False
        self.run: TaskRun | None = None
        self._now = 0.0
        self._outage = 0.0
        self._hold: Array | None = None
        self._holds_left = 0

    @property
    def holding(self) -> bool:
        """A goal has ended, and its hold is still being sent."""
        return self._holds_left > 0

    def frames_for(self, skill: Skill) -> tuple[str, ...]:
        """The frames that must be in sight: the skill's, and those that keep-outs move with."""
        return (*skill.frames, *self._workspace.frames)

    def start(
        self,
        now: float,
        skill: Skill,
        robot: RobotState | None,
        sightings: Mapping[str, Sighting],
        speed: float | None = None,
        dry_run: bool = False,
    ) -> Status:
        """Check a goal and, unless it is a dry run, begin it. It ends any that is running."""
        self.stop()
        try:
            self.run = self._check(now, skill, robot, sightings, speed)
        except Fault as fault:
            self.status = Status(Phase.REFUSED, fault.reason, str(fault))
            return self.status
        if dry_run:
            duration = self.run.itinerary.schedule.duration
            message = f"Dry run: every check passed. The task takes {duration:.0f} s at full pace."
            self.status = Status(Phase.SUCCEEDED, message=message)
        else:
            self.active, self.status = True, self.run.status
            self._now, self._outage, self._holds_left = now, 0.0, 0
            self._hold = self.run.arm.joints
        return self.status

    def tick(
        self, now: float, robot: RobotState | None, sightings: Mapping[str, Sighting]
    ) -> Command:
        """What to send now. Call it every `PERIOD` seconds; `now` is on the reports' clock."""
        if self.active:
            assert self.run is not None
            try:
                command = self._advance(self.run, now, robot, sightings)
            except Fault as fault:
                self._end(Phase.ABORTED, fault.reason, str(fault))
            else:
                if self.status.phase is not Phase.SUCCEEDED:
                    return command
                self._hold = command.joints
                self._end(Phase.SUCCEEDED, Reason.NONE, "The task is done.")
        if not self.holding:
            return Command()
        self._holds_left -= 1
        if robot is not None and robot.cuff:
            # A hold that outlived the squeeze would pull the arm back when it is let go.
            self._holds_left = 0
            return Command()
        return Command(self._hold)

    def stop(self, reason: Reason = Reason.STOP_REQUESTED, message: str = "Stopped.") -> None:
        """End the goal. The next ticks hold the arm where it is; the gripper is left alone."""
        if self.active:
            self._end(Phase.STOPPED, reason, message)

    def _check(
        self,
        now: float,
        skill: Skill,
        robot: RobotState | None,
        sightings: Mapping[str, Sighting],
        speed: float | None,
    ) -> TaskRun:
        settings = self._settings
        speed = settings.speed if speed is None else speed
        if not 0.05 <= speed <= 2.0:
            raise Fault(Reason.BAD_REQUEST, f"The speed is {speed}. Give one from 0.05 to 2.")
        if robot is None:
            raise guards.stale_robot(math.inf, "joint states")
        age, report = guards.stalest_report(now, robot, settings)
        if age > settings.state_timeout:
            raise guards.stale_robot(age, report)
        guards.check_robot(robot)
        if robot.cuff:
            raise Fault(
                Reason.CUFF, "The cuff is squeezed. Let go of it, then send the goal again."
            )
        return TaskRun(self._chain, settings, self._workspace, skill, speed, now, robot, sightings)

    def _advance(
        self,
        run: TaskRun,
        now: float,
        robot: RobotState | None,
        sightings: Mapping[str, Sighting],
    ) -> Command:
        elapsed, self._now = now - self._now, now
        if not elapsed >= 0:
            raise Fault(Reason.STALE_ROBOT_STATE, "Time ran backwards. Send the goal again.")
        if robot is None:
            raise guards.stale_robot(math.inf, "joint states")
        age, report = guards.stalest_report(now, robot, self._settings)
        stale = age > self._settings.state_timeout
        # The arm lags, so its last setpoint lies ahead of it: a stop holds the measured angles.
        trusted = not stale and np.isfinite(robot.joints).all()
        self._hold = robot.joints.copy() if trusted else run.arm.joints
        guards.check_robot(robot)
        if stale:
            # The time spent in our own checks does not count against the robot.
            self._outage += elapsed if self._outage else PERIOD
            fault = guards.stale_robot(age, report)
            if self._outage > self._settings.outage_timeout:
                raise fault
            self.status = replace(
                run.status, reason=fault.reason, message=str(fault), speed_factor=0.0
            )
            return run.pause()
        self._outage = 0.0
        if elapsed == 0:
            return Command(run.arm.joints)
        command = run.tick(now, min(elapsed, _LONGEST_TICK), robot, sightings)
        self.status = run.status
        return command

    def _end(self, phase: Phase, reason: Reason, message: str) -> None:
        self.active, self._holds_left = False, _HOLD_TICKS
        self.status = Status(phase, reason, message, self.status.progress)

"""Moves the real tip: the servo, the tool's error, and the guards on every single step."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control import guards
from tphsmm_ros.control.clearance import Clearance
from tphsmm_ros.control.kinematics import length, pose_distance
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.servo import Servo
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Fault, Limit, Reason
from tphsmm_ros.control.tool import Tool

_STILL = 0.001  # m: about two steps of the encoders at the tip
_SETTLING = 0.2  # s without such a move before what remains is put down to a steady error
_TRIM_GAIN = 3.0  # 1/s
_MAX_TRIM = 0.01  # m; also bounds how hard the tip is pressed into a surface
_PRESSED = 0.003  # m of trim that went unanswered
_SLACK = 0.01  # rad that a yielding joint is let stray, so that it cannot sag under its weight


class GuardedArm:
    """Every setpoint that the executor sends comes from here.

    Attributes:
        still_for: seconds for which the measured tip has not moved.
        limit: the guards' say on the task's speed, after the latest step.
    """

    def __init__(
        self, tool: Tool, clearance: Clearance, settings: ControlSettings, joints: Array
    ) -> None:
        self.kinematics = tool.kinematics
        self._tool = tool
        self._clearance = clearance
        self._settings = settings
        self._servo = Servo(tool.kinematics, settings, joints)
        self._dt = PERIOD
        self._trim = np.zeros(7)
        self._resting_place = tool.pose[:3]
        self._trim_at_rest = self._trim
        self.still_for = 0.0
        self.start_afresh()

    @property
    def joints(self) -> Array:
        """(N,) the latest setpoints, rad."""
        return self._servo.joints

    @property
    def commanded(self) -> Pose:
        """Where those setpoints put the tip."""
        return self._tool.actual(self._servo.pose)

    @property
    def measured(self) -> Pose:
        """Where the tip is."""
        return self._tool.pose

    @property
    def is_blocked(self) -> bool:
        """The tip stays put although it is trimmed, as when it rests on a surface."""
        unanswered = np.linalg.norm(self._trim - self._trim_at_rest)
        return bool(unanswered > _PRESSED or self.still_for > 1.0)

    def sense(self, robot: RobotState, dt: float) -> None:
        """Begin a tick of `dt` seconds."""
        self._dt = dt
        self._tool.update(robot, dt)
        self.still_for += dt
        if length(self.measured[:3] - self._resting_place) > _STILL:
            self._resting_place, self.still_for = self.measured[:3], 0.0
            self._trim_at_rest = self._trim

    def is_pushed(self) -> bool:
        """The tip has left the commanded path."""
        strayed = self._trail.distance(self.commanded[:3], self.measured[:3])
        return strayed > self._settings.push_distance

    def follow(self, target: Pose, posture: Array, loaded: bool, trim: bool = False) -> None:
        """Step along with `target`. With `trim`, integrate away the arm's steady error."""
        if not trim:
            self._trim = self._trim * (1 - self._dt)
        elif self.still_for > _SETTLING:
            error = np.r_[target[:3] - self.measured[:3], np.zeros(4)]
            self._trim = self._trim + _TRIM_GAIN * self._dt * error
            self._trim *= _MAX_TRIM / max(length(self._trim), _MAX_TRIM)
        joints, before = self.joints, self.commanded
        self._servo.follow(self._tool.nominal(target + self._trim), posture, self._dt)
        self._guard(joints, before, loaded)

    def approach(self, target: Pose, posture: Array, loaded: bool, pace: float) -> None:
        """Step straight toward a distant `target`, at `pace` times top speed or less."""
        joints, before = self.joints, self.commanded
        pace *= max(self.limit.factor, 0.01)
        self._servo.approach(self._tool.nominal(target), posture, self._dt, pace)
        self._guard(joints, before, loaded)

    def stand(self) -> None:
        """Keep the present setpoints."""
        self._servo.rest_at(self.joints)

    def give_way(self, measured: Array, fully: bool) -> None:
        """Let the setpoints be dragged after the `measured` joints."""
        slack = 0.0 if fully else _SLACK
        self._servo.rest_at(np.clip(self.joints, measured - slack, measured + slack))

    def start_afresh(self) -> None:
        """Forget how the arm came to the present setpoints."""
        self.stand()
        self._trail = guards.Trail(self.measured[:3])
        self._dexterity = self.kinematics.dexterity(self.joints)
        self.limit = Limit()

    def _guard(self, joints: Array, before: Pose, loaded: bool) -> None:
        """Judge the step just made from `joints`, and take it back if it is forbidden."""
        if not np.isfinite(self.joints).all():
            raise Fault(
                Reason.NOT_FINITE, "A joint command is not a number. Learn the skill again."
            )
        commanded = self.commanded
        keep_out = guards.keep_out_limit(self._clearance, before, commanded, self.measured, loaded)
        if keep_out.factor == 0:
            self._servo.rest_at(joints)
            self.limit = keep_out
            return
        was, self._dexterity = self._dexterity, self.kinematics.dexterity(self.joints)
        self.limit = min(
            self._servo.limit,
            guards.singularity_limit(self._dexterity, was, self._settings),
            guards.lag_limit(pose_distance(self.measured, commanded), self._settings),
            key=lambda limit: limit.factor,
        )

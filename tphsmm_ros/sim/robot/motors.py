"""Baxter's on-board position mode: its lag, speed ratio, timeout, and every reason not to obey."""

import math

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.sim.robot.description import SERVO_LAG, STIFFNESS
from tphsmm_ros.sim.world import STEP

LAG_RANGE = (SERVO_LAG, 0.4)  # s
IMPACT_PAUSE = 2.0  # s, after which the robot resumes by itself

_TOP_SPEED = np.array([2.0, 2.0, 2.0, 2.0, 4.0, 4.0, 4.0])  # rad/s, at a speed ratio of 1
_MAX_RESISTANCE = np.array([25.0, 25.0, 15.0, 15.0, 7.5, 7.5, 7.5])  # N m
_MAX_DEFLECTION = _MAX_RESISTANCE / STIFFNESS


class Motors:
    """Turns joint commands into the setpoints of the arm's springs.

    Attributes:
        lag: how far the arm trails a command that moves steadily, s.
        speed_ratio: share of the top speed that a joint may use.
        timeout: silence after which the arm holds where it is, s.
        times_out: it has such a timeout.
        enabled: commands are obeyed.
        stopped: the emergency stop was pressed, and no reset has followed.
        estop_pressed: it is still down.
        stuck: commands are ignored, though every report looks healthy.
        impact_time: when the arm last hit something, s.
        following: the latest step obeyed a command.
    """

    def __init__(self, arm: ArmModel) -> None:
        self._arm = arm
        self.speed_ratio = 0.3
        self.timeout = 0.2
        self.restart(arm.rest, SERVO_LAG)

    def restart(self, joints: Array, lag: float) -> None:
        """Stand at `joints`, enabled and without faults. The two settings stay."""
        self.lag = lag
        self.enabled = self.times_out = True
        self.stopped = self.estop_pressed = self.stuck = False
        self.impact_time = -math.inf
        self.hold(joints)

    def hold(self, joints: Array) -> None:
        """Forget the last command, and stay at `joints`."""
        self._reference = np.array(joints)
        self._command: Array | None = None
        self._command_time = -math.inf
        self.following = False

    def command(self, now: float, joints: Array) -> None:
        """Take a position command (7,), rad. Joints given as NaN keep their last one."""
        last = self._reference if self._command is None else self._command
        wanted = np.where(np.isfinite(joints), joints, last)
        self._command = np.minimum(np.maximum(wanted, self._arm.lower), self._arm.upper)
        self._command_time = now

    def enable(self, on: bool) -> None:
        """Switch the motors. They stay off until a stop has been reset."""
        self.enabled = on and not self.stopped

    def press_estop(self, pressed: bool) -> None:
        """Press or release the emergency stop."""
        self.estop_pressed = pressed
        if pressed:
            self.stopped, self.enabled = True, False

    def reset_stop(self) -> None:
        """Clear a stop whose button is released. As on the robot, the motors stay off."""
        self.stopped, self.enabled = self.estop_pressed, False

    def setpoints(self, now: float, joints: Array, floating: bool) -> Array:
        """(7,) for this step, with the arm at `joints`. A `floating` arm does not resist."""
        ignoring = self.stuck or not self.enabled or now - self.impact_time < IMPACT_PAUSE
        lapsed = ignoring or (self.times_out and now - self._command_time > self.timeout)
        if floating or (lapsed and self.following):
            self.hold(joints)
        if lapsed:
            self._command = None
        self.following = self._command is not None
        lead = joints
        if self._command is not None:
            # The springs' damping supplies SERVO_LAG of the lag, and this filter the rest.
            speed = (self._command - self._reference) / (self.lag - SERVO_LAG + STEP)
            top = self.speed_ratio * _TOP_SPEED
            speed = np.minimum(np.maximum(speed, -top), top)
            self._reference = self._reference + STEP * speed
            lead = joints + SERVO_LAG * speed
        # Beyond the torque that the motion itself takes, a joint resists only so much, then yields.
        return np.minimum(
            np.maximum(self._reference, lead - _MAX_DEFLECTION), lead + _MAX_DEFLECTION
        )

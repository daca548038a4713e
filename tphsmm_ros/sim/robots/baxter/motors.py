"""Baxter's on-board position controller: its lag, speed limit, command timeout and stops."""

import math
from collections import deque

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.sim.robots.baxter.description import SERVO_LAG, STIFFNESS
from tphsmm_ros.sim.world import STEP

LAG_RANGE = (SERVO_LAG, 0.4)  # s
IMPACT_PAUSE = 2.0  # s, after which the robot resumes by itself

_TOP_SPEED = np.array([2.0, 2.0, 2.0, 2.0, 4.0, 4.0, 4.0])  # rad/s, at a speed ratio of 1
_MAX_TORQUE = np.array([25.0, 25.0, 15.0, 15.0, 7.5, 7.5, 7.5])  # N m
_MAX_DEFLECTION = _MAX_TORQUE / STIFFNESS
# The real thresholds of contact detection are not published. These are assumed.
_IMPACT_TORQUE = 0.25 * _MAX_TORQUE  # N m of change within one step
_SQUISH_SECONDS = 0.5  # s for which a blocked arm is at its torque limit
_BLOCKED_SPEED = 0.05  # rad/s
_JOLT, _JOLT_SECONDS = 0.1, 0.2  # rad/s: such a step in the setpoints shakes the arm for so long, s


class BaxterMotors:
    """Turns joint commands into the setpoints of the joints' springs. See `SimulatedMotors`.

    Attributes:
        lag: how far the arm trails a command that moves steadily, s.
        speed_ratio: the fraction of the top speed that a joint may use.
        timeout: the time without commands after which the arm holds its position, s.
        times_out: whether that timeout applies.
        enabled: commands are obeyed.
        stopped: the emergency stop was pressed, and no reset has followed.
        estop_pressed: the emergency stop is still pressed.
        stuck: commands are ignored, though no fault is reported.
        impact_time: when the arm last hit something, s.
        following: the latest step obeyed a command.
    """

    def __init__(self, arm: ArmModel) -> None:
        self._arm = arm
        self.speed_ratio = 0.3
        self.timeout = 0.2
        self.restart(arm.rest, SERVO_LAG)

    def restart(self, joints: Array, lag: float) -> None:
        """Stand at `joints` (7,), enabled and without faults. Speed ratio and timeout are kept."""
        self.lag = lag
        self.enabled = self.times_out = True
        self.stopped = self.estop_pressed = self.stuck = False
        self.impact_time = self._jolt_time = -math.inf
        self.hold(joints)

    def hold(self, joints: Array) -> None:
        """Forget the last command, and stay at `joints`."""
        self._reference = np.array(joints)
        self._command: Array | None = None
        self._command_time = -math.inf
        self.following = False
        self._history: deque[tuple[Array, Array]] = deque(maxlen=3)
        self._blocked_for = 0.0

    def command(self, now: float, joints: Array) -> None:
        """Take a position command (7,), rad. Joints given as NaN keep their last one."""
        last = self._reference if self._command is None else self._command
        wanted = np.where(np.isfinite(joints), joints, last)
        self._command = np.minimum(np.maximum(wanted, self._arm.lower), self._arm.upper)
        self._command_time = now

    def enable(self, on: bool) -> None:
        """Switch the motors on or off. After an emergency stop they stay off until a reset."""
        self.enabled = on and not self.stopped

    def press_estop(self, pressed: bool) -> None:
        """Press or release the emergency stop."""
        self.estop_pressed = pressed
        if pressed:
            self.stopped, self.enabled = True, False

    def reset_stop(self) -> None:
        """Clear a stop whose button is released. As on the robot, the motors stay off."""
        self.stopped, self.enabled = self.estop_pressed, False

    def in_collision(self, now: float) -> bool:
        """Return whether the arm is pausing after an impact."""
        return now - self.impact_time < IMPACT_PAUSE

    def setpoints(self, now: float, joints: Array, floating: bool) -> Array:
        """See `SimulatedMotors.setpoints`.

        Args:
            now: simulated time, s.
            joints: (7,) true joint angles, rad.
            floating: whether the cuff is squeezed.
        """
        ignoring = self.stuck or not self.enabled or self.in_collision(now)
        expired = ignoring or (self.times_out and now - self._command_time > self.timeout)
        if floating or (expired and self.following):
            self.hold(joints)
        if expired:
            self._command = None
        self.following = self._command is not None
        free_setpoints = joints
        if self._command is not None:
            # The springs' damping supplies SERVO_LAG of the lag, and this filter the rest.
            speed = (self._command - self._reference) / (self.lag - SERVO_LAG + STEP)
            top = self.speed_ratio * _TOP_SPEED
            speed = np.minimum(np.maximum(speed, -top), top)
            self._reference = self._reference + STEP * speed
            free_setpoints = joints + SERVO_LAG * speed
        # A joint yields to an external torque above _MAX_TORQUE.
        lowest, highest = free_setpoints - _MAX_DEFLECTION, free_setpoints + _MAX_DEFLECTION
        setpoints = np.minimum(np.maximum(self._reference, lowest), highest)
        self._history.append((joints, setpoints))
        self._detect_contact(now, is_saturated=bool((setpoints != self._reference).any()))
        return setpoints

    def _detect_contact(self, now: float, is_saturated: bool) -> None:
        """Start a pause on an impact or a squish. Like the robot, this knows only its own joints.

        An impact is a jump in a joint's torque that the setpoints do not explain. A squish is an
        arm that stands still at its torque limit. A gentle collision is neither.
        """
        if len(self._history) < 3 or self.in_collision(now):
            self._jolt_time = now
            return
        earlier, speeds = np.diff(self._history, axis=0) / STEP
        joint_change, setpoint_change = np.abs(speeds - earlier)
        if setpoint_change.max() > _JOLT:
            self._jolt_time = now
        is_impact = (SERVO_LAG * STIFFNESS * joint_change > _IMPACT_TORQUE).any()
        is_impact &= now - self._jolt_time > _JOLT_SECONDS
        is_blocked = is_saturated and np.abs(speeds[0]).max() < _BLOCKED_SPEED
        self._blocked_for = self._blocked_for + STEP if is_blocked else 0.0
        if is_impact or self._blocked_for > _SQUISH_SECONDS:
            self.impact_time = now

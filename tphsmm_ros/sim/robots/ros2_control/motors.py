"""A stiff arm under a joint trajectory controller, which stops if a command exceeds its limits."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.sim.robots.ros2_control.designs import ArmDesign
from tphsmm_ros.sim.robots.ros2_control.trajectory_controller import TrajectoryController, Waypoints
from tphsmm_ros.sim.world import STEP

SERVO_LAG = 0.03
"""Damping over stiffness, s: how far the joints trail a setpoint that moves steadily."""

_START_TOLERANCE = 1e-3  # rad
_STEPS_OF_A_JUMP = 3
_DERIVATIVES = (("velocity", "rad/s"), ("acceleration", "rad/s²"), ("jerk", "rad/s³"))


class StiffMotors:
    """Samples the controller at its own rate, and checks each command. See `SimulatedMotors`.

    Args:
        arm: gives the limits on position and velocity.
        design: gives those on acceleration and jerk, and the controller's rate.
        joints: (J,) the initial position, rad.

    Attributes:
        active: the trajectory controller is active.
        speed_scaling: what the robot reports, from 0 to 1. As on a real one, it slows no stream.
        protective_stop: why the arm has stopped; empty while it obeys.
        limit_fault: the same, if the cause was a command beyond the limits.
        peaks: (3,) the largest commanded velocity, acceleration and jerk, over their limits.
    """

    lag = SERVO_LAG

    def __init__(self, arm: ArmModel, design: ArmDesign, joints: Array) -> None:
        self._arm, self._period = arm, 1 / design.control_rate
        self._limits = np.array([arm.max_speed, design.max_acceleration, design.max_jerk])
        self._sample_times = self._period * np.arange(1, round(STEP / self._period) + 1)
        self._controller = TrajectoryController(joints)
        self._excused_steps = 0
        self.active, self.speed_scaling = True, 1.0
        self.protective_stop = self.limit_fault = ""
        self.peaks = np.zeros(3)
        self.hold(joints)

    def hold(self, joints: Array) -> None:
        self._controller.hold(joints)
        self._measured = np.array([joints, np.zeros_like(joints)])
        self._commands = np.tile(joints, (3, 1))  # the latest, from which to take differences
        self.following = False

    def command(self, now: float, trajectory: Waypoints) -> str:
        """Pass a trajectory to the controller at time `now`, s. Returns why, if it is ignored."""
        if self.protective_stop or not self.active:
            return "the controller is inactive"
        was_holding = not self._controller.is_moving(now)
        cause = self._controller.receive(now, trajectory, self._measured)
        # A load deflects the arm, so starting from where it is counts as no jump.
        if was_holding and not cause:
            start = self._controller.sample(np.array([now]))
            if np.abs(start - self._measured[0]).max() < _START_TOLERANCE:
                self._commands[:] = start
        return cause

    def stop(self, cause: str) -> None:
        """Make a protective stop, which lasts until `protective_stop` is cleared."""
        self.protective_stop = self.protective_stop or cause
        self.hold(self._measured[0])

    def set_active(self, active: bool) -> None:
        """Activate or deactivate the trajectory controller. Either makes it hold the arm."""
        if active != self.active:
            self.active = active
            self.hold(self._measured[0])

    def excuse_jump(self) -> None:
        """Check no limit for a moment: the simulator has skipped time, which no controller can."""
        self._excused_steps = _STEPS_OF_A_JUMP

    def setpoints(self, now: float, joints: Array, floating: bool) -> Array:
        self._measured = np.array([joints, (joints - self._measured[0]) / STEP])
        if floating:
            self.hold(joints)
        self.following = self._controller.is_moving(now)
        commands = np.concatenate(
            [self._commands, self._controller.sample(now + self._sample_times)]
        )
        self._commands = commands[-3:]
        if self._excused_steps:
            self._excused_steps -= 1
        elif violation := self._violation(commands):
            self.limit_fault = violation
            self.stop(violation)
        return np.array(self._commands[-1])

    def _violation(self, commands: Array) -> str:
        """Describe the first limit that consecutive commands (T, J) exceed; empty for none."""
        names, values = self._arm.joint_names, commands
        for index, (quantity, unit) in enumerate(_DERIVATIVES):
            values = (values[1:] - values[:-1]) / self._period
            peaks, limits = np.abs(values).max(axis=0), self._limits[index]
            joint = int((peaks / limits).argmax())
            self.peaks[index] = max(self.peaks[index], peaks[joint] / limits[joint])
            if not peaks[joint] <= limits[joint]:
                return (
                    f"The commanded {quantity} of {names[joint]} was {peaks[joint]:.3g} {unit}, "
                    f"beyond its limit of {limits[joint]:g}."
                )
        outside = (commands[-1] < self._arm.lower) | (commands[-1] > self._arm.upper)
        return f"{names[outside.argmax()]} was commanded out of its range." if outside.any() else ""

"""Time scaling: how fast task time runs against real time.

At a rate s, a plan with velocity v and acceleration a moves the tip at s v and accelerates it at
about s² a. The rate is chosen with a look-ahead, so it has already fallen when the plan becomes
fast or sharply curved. A deliberate hold runs at rate 1, whatever speed the goal asks for.

An arm with a first-order lag τ shrinks a motion of angular frequency ω by 1 / √(1 + (ω τ)²). In a
repeated motion no keypose waits for the arm, so there the rate keeps ω τ small.
"""

import math
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.health import speed_scaling
from tphsmm_ros.control.status import Limit, Reason
from tphsmm_ros.geometry.poses import length
from tphsmm_ros.motion.planner import Plan

_MAX_RISE = 2.0  # 1/s: the fastest rise of the rate
_MAX_FALL = 4.0  # 1/s: its fastest fall
_LOOK_AHEAD = 1.5  # s of the task
# Fractions of the tip's limits that the clock uses. The rest is left for the servo's corrections.
_SPEED_FRACTION, _CURVE_FRACTION, _RAMP_FRACTION = 0.95, 0.5, 0.4
_MAX_PHASE_LAG = 0.6  # rad: the largest ω τ, which keeps 86% of a sinusoid's amplitude
_STILL = 0.02  # m/s of the tip, up to which a deliberate hold may run faster than the goal asks

_NO_WRENCH = Limit(
    1.0,
    Reason.NO_FORCE_SENSOR,
    "The default speed is low, as this arm neither gives way nor reports the force of a collision. "
    "Give a speed to go faster.",
)


class TaskClock:
    """Chooses the rate of task time.

    Args:
        speed: the top rate that the goal asks for, or None for the default.
        arm: gives the limits and the robot's reports.

    Attributes:
        rate: task seconds per second; 1 is the pace of the demonstrations.
        speed: the top rate.
        limit: what holds the rate below that.
    """

    def __init__(self, speed: float | None, arm: CommandedArm) -> None:
        self._arm, self._settings = arm, arm.settings
        self._plan: Plan | None = None
        self._cautious_speed: float | None = None
        unguarded = arm.kinematics.chain.stiff and arm.robot.wrench is None
        cautious = arm.settings.speed_without_wrench
        if speed is None and unguarded and cautious <= arm.settings.speed:
            speed = self._cautious_speed = cautious
        self.speed, self.rate, self.limit = speed or arm.settings.speed, 0.0, Limit()
        self._top = self.speed

    def halt(self) -> None:
        """Stop the clock at once."""
        self.rate = 0.0

    def update(
        self, plan: Plan, elapsed: float, halt_at: float, guards: Limit, period: float, dt: float
    ) -> None:
        """Advance the rate by one tick.

        Args:
            plan: the plan being followed.
            elapsed: the current task time, s.
            halt_at: the task time at which the rate must reach zero, s.
            guards: the guards' limit.
            period: of the present repeated motion in task time, s; infinite if there is none.
            dt: the length of the tick, s.
        """
        settings = self._settings
        if plan is not self._plan:
            self._measure(plan)
        first, end = plan.times.searchsorted((elapsed, elapsed + _LOOK_AHEAD), side="right")
        window = slice(first - 1, end + 1)
        ahead = np.maximum(plan.times[window] - elapsed, 0.0)
        speeds = self._speeds[window]
        ramp = min(_MAX_RISE, _RAMP_FRACTION * settings.max_tip_acceleration / speeds.max())
        by_speed = (_SPEED_FRACTION * settings.max_tip_speed / speeds) ** 2 + ramp * ahead
        curving = _CURVE_FRACTION * settings.max_tip_acceleration
        by_acceleration = curving / self._accelerations[window] + ramp * ahead
        step = elapsed / plan.schedule.dt
        holds = any(begin <= step < end for begin, end in plan.schedule.holds)
        top = min(max(_STILL / speeds[0], self.speed), 1.0) if holds else self.speed
        if holds or self._top > top:
            self.rate = min(self.rate * max(top / self._top, 1.0), top)
        self._top = top
        by_contact = self._arm.force.max_speed / (length(plan.states[first - 1, 8:11]) + 1e-9)
        speed_factor = min(math.sqrt(by_speed.min()), by_contact) / top
        curve_factor = math.sqrt(by_acceleration.min()) / top
        lag_factor = _MAX_PHASE_LAG * period / (2 * math.pi * self._arm.lag + 1e-9) / top
        limit = min(
            _NO_WRENCH if self.speed == self._cautious_speed else Limit(),
            Limit(speed_factor, Reason.TIP_SPEED, "The tip is at its top speed."),
            Limit(curve_factor, Reason.TIP_ACCELERATION, "The tip is at its top acceleration."),
            Limit(lag_factor, Reason.TRACKING_ERROR, "The arm lags too much for faster strokes."),
            key=lambda each: each.factor,
        )
        # The robot's scaling applies to whatever speed the arm would otherwise have.
        if (scaling := speed_scaling(self._arm.robot)).factor < 1.0:
            limit = replace(scaling, factor=scaling.factor * limit.factor)
        self.limit = guards if guards.factor < limit.factor else limit
        if holds and speeds[0] < _STILL:
            ramp = _MAX_FALL  # so that stopping for a keypose adds little to the hold
        braking = math.sqrt(2 * ramp * max(halt_at - elapsed, 0.0))
        desired = min(top * self.limit.factor, braking)
        self.rate += min(max(desired - self.rate, -_MAX_FALL * dt), ramp * dt)

    def _measure(self, plan: Plan) -> None:
        """Store the tip's speed and acceleration at each row, with rotation scaled to metres."""
        # A unit quaternion changes at half the angular speed.
        angular_scale = 2 * self._settings.max_tip_speed / self._settings.max_angular_speed

        def size(rows: Array) -> Array:
            linear, angular = np.add.reduceat(rows * rows, (0, 3))
            return np.sqrt(np.maximum(linear, angular_scale**2 * angular)) + 1e-9

        rates = plan.states[:, 8:15].T
        changes = np.zeros(rates.shape)
        changes[:, :-1] = np.diff(rates) / np.maximum(np.diff(plan.times), 1e-9)
        self._plan, self._speeds, self._accelerations = plan, size(rates), size(changes)

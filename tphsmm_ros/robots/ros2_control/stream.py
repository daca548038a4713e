"""Turns the executor's setpoints into trajectories for a joint trajectory controller.

Until a trajectory's first point is due, that controller interpolates from the *measured* state, so
single points make a sawtooth on an arm that lags. Each `Window` therefore starts in the past,
repeats exactly what earlier windows said about the present, and ends by braking to rest. The arm
follows that ending only if no further window arrives.
"""

import math
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.robots.profile_sections import TRAJECTORY

LEAD = 0.03
"""Seconds by which the newest setpoint lies in the future, so that the next may be late."""
HISTORY = 0.04
"""Seconds of the past that a window repeats, for a controller whose clock is behind."""

_TRANSPORT = 0.005  # s in which a window reaches the controller; that much cannot be changed
_BRAKING = 0.9  # of the acceleration limit
_CATCH_UP_GAIN = 10.0  # 1/s
_MAX_CATCH_UP_SPEED = 0.2  # rad/s
_STRETCH_GAIN = 4.0  # 1/s
_STRETCH_SMOOTHING = 0.1


class Window(NamedTuple):
    """Points to join by cubic Hermite splines: `times` (M,) s, and (M, N) rad and rad/s."""

    times: Array
    positions: Array
    velocities: Array


class _Knot(NamedTuple):
    """A point of the trajectory, with the constant `acceleration` that led to it."""

    time: float
    position: Array
    velocity: Array
    acceleration: Array

    def after(self, seconds: float, acceleration: Array) -> "_Knot":
        velocity = self.velocity + seconds * acceleration
        position = self.position + seconds * (self.velocity + velocity) / 2
        return _Knot(self.time + seconds, position, velocity, acceleration)


class SetpointStream:
    """Follows the setpoints q with a quadratic B-spline, within the profile's limits.

    Knot k has the position (q[k-1] + q[k]) / 2 and the velocity (q[k] - q[k-1]) / PERIOD, so the
    spline accelerates no harder than the setpoints do. Where those exceed the limits, or came so
    late that the arm began to brake, the spline catches up with them within the limits.
    """

    def __init__(self, profile: Profile) -> None:
        arm = profile.arms[0]
        self._max_acceleration = np.array(arm.max_acceleration)
        self._max_jerk = np.array(arm.max_jerk)
        self._brakes = profile.controller.kind == TRAJECTORY
        self._rest = np.zeros(len(arm.joints))
        self._knots: list[_Knot] = []
        self._ending: list[_Knot] = []
        self._setpoint = self._rest
        self._stretch = 1.0

    def is_running(self, now: float) -> bool:
        """Whether the controller is still following the last window at time `now`, s."""
        return bool(self._knots) and self._knots[0].time <= now < self._ending[-1].time + HISTORY

    @property
    def position(self) -> Array:
        """(N,) the newest point before the braking, rad: what a forward controller is sent."""
        return self._knots[-1].position

    def push(self, now: float, setpoint: Array, measured: Array) -> Window:
        """Add one control cycle's setpoint, and return the trajectory to send.

        Args:
            now: the time on the controller's clock, s.
            setpoint: (N,) rad.
            measured: (N,) the arm's angles, rad, from which a new stream starts.
        """
        if not self.is_running(now):
            times = now - HISTORY, now + LEAD - PERIOD
            self._knots = [_Knot(time, measured, self._rest, self._rest) for time in times]
            self._setpoint, self._stretch = setpoint, 1.0
        elif now + _TRANSPORT > self._knots[-1].time:
            self._keep_ending(now + LEAD - PERIOD)
        # Skipped cycles use up the lead. Playing the setpoints a little slower wins it back.
        shortfall = now + LEAD - PERIOD - self._knots[-1].time
        self._stretch += _STRETCH_SMOOTHING * (1 + _STRETCH_GAIN * shortfall - self._stretch)
        self._knots.append(self._next_knot(setpoint, PERIOD * max(self._stretch, 0.5)))
        self._setpoint, self._ending = setpoint, self._braking(self._knots[-1])
        while self._knots[1].time <= now - HISTORY:
            del self._knots[0]
        times, positions, velocities, _ = zip(*self._knots, *self._ending, strict=True)
        return Window(np.array(times), np.array(positions), np.array(velocities))

    def _next_knot(self, setpoint: Array, step: float) -> _Knot:
        last = self._knots[-1]
        position, velocity = (self._setpoint + setpoint) / 2, (setpoint - self._setpoint) / step
        error = position - (last.position + step * (last.velocity + velocity) / 2)
        velocity = velocity + _within(_CATCH_UP_GAIN * error, _MAX_CATCH_UP_SPEED)
        wanted = _within((velocity - last.velocity) / step, self._max_acceleration)
        change = _within(wanted - last.acceleration, self._max_jerk * step)
        return last.after(step, last.acceleration + change)

    def _braking(self, last: _Knot) -> list[_Knot]:
        """One period without acceleration, then a straight line in joint space to rest."""
        if not self._brakes:  # a forward controller stops dead at its last command
            return [_Knot(last.time + PERIOD, last.position, self._rest, self._rest)]
        coasted = last.after(PERIOD, self._rest)
        seconds = max(np.max(np.abs(last.velocity) / (_BRAKING * self._max_acceleration)), PERIOD)
        # The controller drops a trajectory whose last velocity is not exactly zero.
        return [
            coasted,
            coasted.after(seconds, -last.velocity / seconds)._replace(velocity=self._rest),
        ]

    def _keep_ending(self, until: float) -> None:
        """Adopt the last window's braking up to a time, since the arm is already following it."""
        at_rest = self._ending[-1]._replace(time=math.inf, acceleration=self._rest)
        for knot in (*self._ending, at_rest):
            if knot.time > until:
                last = self._knots[-1]
                if until - last.time > 1e-3:  # closer knots would magnify the rounding of stamps
                    self._knots.append(last.after(until - last.time, knot.acceleration))
                return
            self._knots.append(knot)


def _within(values: Array, limits: Array | float) -> Array:
    """Scale a vector down, keeping its direction, until each entry is within its limit."""
    return values / max(np.max(np.abs(values) / limits), 1.0)

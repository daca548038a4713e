"""How fast the task's clock may run.

At a rate s, a plan with velocity v and acceleration a moves the tip at s v and accelerates it at
about s² a. The rate looks ahead, so that it has already fallen where the plan is fast or sharp.
"""

import math

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Limit, Reason
from tphsmm_ros.motion.planner import Plan

_RAMP = 2.0  # 1/s: the fastest rise of the rate
_BRAKING = 4.0  # 1/s: its fastest fall
_LOOK_AHEAD = 1.5  # s of the task
# Shares of the tip's limits that the clock spends. The rest is left for the servo to catch up.
_SPEED_SHARE, _CURVE_SHARE, _RAMP_SHARE = 0.95, 0.5, 0.4


class TaskClock:
    """The clock's `rate`, in task seconds per second, its top `speed`, and the `limit` on it."""

    def __init__(self, speed: float, settings: ControlSettings) -> None:
        self.speed = speed
        self._settings = settings
        self._plan: Plan | None = None
        self.rate = 0.0
        self.limit = Limit()

    def update(self, plan: Plan, elapsed: float, halt_at: float, guards: Limit, dt: float) -> None:
        """Move the rate `dt` seconds on, ready to stand still at task time `halt_at`."""
        settings = self._settings
        if plan is not self._plan:
            self._measure(plan)
        first, end = plan.times.searchsorted((elapsed, elapsed + _LOOK_AHEAD), side="right")
        window = slice(first - 1, end + 1)
        ahead = np.maximum(plan.times[window] - elapsed, 0.0)
        speeds = self._speeds[window]
        ramp = min(_RAMP, _RAMP_SHARE * settings.max_tip_acceleration / speeds.max())
        by_speed = (_SPEED_SHARE * settings.max_tip_speed / speeds) ** 2 + ramp * ahead
        curving = _CURVE_SHARE * settings.max_tip_acceleration
        by_turn = curving / self._accelerations[window] + ramp * ahead
        self.limit = min(
            Limit(),
            Limit(
                math.sqrt(by_speed.min()) / self.speed,
                Reason.TIP_SPEED,
                "The tip is at its top speed.",
            ),
            Limit(
                math.sqrt(by_turn.min()) / self.speed,
                Reason.TIP_ACCELERATION,
                "The tip is at its top acceleration.",
            ),
            guards,
            key=lambda limit: limit.factor,
        )
        braking = math.sqrt(2 * ramp * max(halt_at - elapsed, 0.0))
        wanted = min(self.speed * self.limit.factor, braking)
        self.rate += min(max(wanted - self.rate, -_BRAKING * dt), ramp * dt)

    def _measure(self, plan: Plan) -> None:
        """The tip's speed and acceleration from each row on; turning counts as its equivalent."""
        # A unit quaternion changes at half the angular speed.
        turn_scale = 2 * self._settings.max_tip_speed / self._settings.max_turn_speed

        def size(rows: Array) -> Array:
            moving, turning = np.add.reduceat(rows * rows, (0, 3))
            return np.sqrt(np.maximum(moving, turn_scale**2 * turning)) + 1e-9

        rates = plan.states[:, 8:15].T
        changes = np.zeros(rates.shape)
        changes[:, :-1] = np.diff(rates) / np.maximum(np.diff(plan.times), 1e-9)
        self._plan, self._speeds, self._accelerations = plan, size(rates), size(changes)

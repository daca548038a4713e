"""How fast the task's clock may run.

At a rate s, a plan with velocity v and acceleration a moves the tip at s v and accelerates it at
about s² a. The rate looks ahead, so that it has already fallen where the plan is fast or sharp.
"""

from collections.abc import Iterable

import numpy as np

from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Limit, Reason
from tphsmm_ros.motion.planner import Plan

_RAMP = 2.0  # 1/s: the fastest change of the rate
_LOOK_AHEAD = 1.5  # s of the task


class Pace:
    """The clock's `rate`, in task seconds per second, and the `limit` that holds it down."""

    def __init__(self, speed: float, settings: ControlSettings) -> None:
        self._speed = speed
        self._settings = settings
        self.rate = 0.0
        self.limit = Limit()

    def update(self, plan: Plan, halt_at: float, limits: Iterable[Limit], dt: float) -> None:
        """Move the rate `dt` seconds on, ready to stand still at task time `halt_at`."""
        settings = self._settings
        count = max(int(np.searchsorted(plan.times, plan.times[0] + _LOOK_AHEAD)), 2)
        ahead = plan.times[:count] - plan.times[0]
        rates = plan.states[:count, 8:15]
        changes = np.diff(rates, axis=0) / np.maximum(np.diff(ahead), 1e-9)[:, None]
        # A unit quaternion changes at half the angular speed.
        turn_scale = 2 * settings.max_tip_speed / settings.max_turn_speed

        def size(rows: np.ndarray) -> np.ndarray:
            moving = np.linalg.norm(rows[:, :3], axis=1)
            return np.maximum(moving, turn_scale * np.linalg.norm(rows[:, 3:], axis=1)) + 1e-9

        speeds = size(rates)
        ramp = min(_RAMP, 0.4 * settings.max_tip_acceleration / speeds.max())
        by_speed = np.sqrt((0.95 * settings.max_tip_speed / speeds) ** 2 + ramp * ahead)
        by_turn = np.sqrt(0.5 * settings.max_tip_acceleration / size(changes) + ramp * ahead[:-1])
        self.limit = min(
            Limit(),
            Limit(by_speed.min() / self._speed, Reason.TIP_SPEED, "The tip is at its top speed."),
            Limit(
                by_turn.min(initial=np.inf) / self._speed,
                Reason.TIP_ACCELERATION,
                "The tip is at its top acceleration.",
            ),
            *limits,
            key=lambda limit: limit.factor,
        )
        braking = np.sqrt(ramp * max(halt_at - plan.times[0], 0.0))
        wanted = min(self._speed * self.limit.factor, braking)
        self.rate += float(np.clip(wanted - self.rate, -2 * _RAMP * dt, ramp * dt))

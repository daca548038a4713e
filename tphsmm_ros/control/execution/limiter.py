"""The last stage before the robot: bounds the velocity, acceleration and jerk of the setpoints.

The output heads straight for the latest checked setpoint, never faster than it could stop there. So
it trails that setpoint by its braking distance, v² / 2a. When the setpoints halt, for whatever
reason, it brakes along the path that was checked, and comes to rest at its end.
"""

import math
from collections import deque

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Reason
from tphsmm_ros.geometry.poses import length

_HEADROOM = 0.95  # fraction of the robot's limits that is used, since the robot faults at them
_BRAKING = 0.8  # fraction of the acceleration that is planned for braking; the rest steers
_AT_REST = 1e-9  # rad

# After these the arm cannot reach its last setpoint, or would press on something to get there.
_OBSTRUCTED = (
    Reason.ROBOT_DISABLED,
    Reason.EMERGENCY_STOP,
    Reason.COLLISION,
    Reason.TRACKING_ERROR,
    Reason.CONTROLLER_INACTIVE,
    Reason.PROTECTIVE_STOP,
    Reason.UNEXPECTED_FORCE,
)


class SetpointLimiter:
    """Bounds the finite differences of setpoints that are sent `PERIOD` apart.

    Args:
        arm: gives the limits.
        settings: give further limits on the speed of the joints and of the tip.

    Attributes:
        enabled: the arm has a `max_acceleration`. Otherwise the setpoints pass unchanged.
        moving: the output has yet to come to rest at the latest target.
    """

    def __init__(self, arm: ArmModel, settings: ControlSettings) -> None:
        self._arm, self.enabled, self.moving = arm, arm.max_acceleration is not None, False
        self._max_speed = np.minimum(_HEADROOM * arm.max_speed, settings.max_joint_speed)
        self._kinematics = Kinematics(arm, settings.tip_length)
        self._max_tip_speed = settings.max_tip_speed
        # A moving average over a time T turns a reversal of the acceleration into a jerk 2a / T.
        ticks = 1
        if arm.max_acceleration is not None and arm.max_jerk is not None:
            ticks = math.ceil(2 * (arm.max_acceleration / arm.max_jerk).max() / PERIOD)
        self._recent: deque[Array] = deque(maxlen=ticks)
        self._target: Array | None = None
        self._now = -math.inf
        self._velocity = np.zeros(len(arm.joint_names))

    def stop_target(
        self, reason: Reason, measured: Array | None, is_settled: bool = False
    ) -> Array | None:
        """Where to hold the arm after a goal ends for `reason`: on its path, or as `measured`.

        A compliant arm that `is_settled` keeps its setpoints too, or it would sag once more.
        """
        stays = (self._arm.stiff or is_settled) and reason not in _OBSTRUCTED
        return self._target if stays and self._target is not None else measured

    def reset(self) -> None:
        """Begin the next setpoints at the measured angles, as after a tick with nothing sent."""
        self._target = None

    def limit(self, now: float, target: Array | None, measured: Array | None) -> Array | None:
        """The setpoints (N,) to send on this tick, rad.

        Args:
            now: the time, s. While it stands still, so do the setpoints.
            target: (N,) the checked setpoints, or None to send nothing.
            measured: (N,) the joint angles. After a tick with nothing sent, the arm rests there.
        """
        starting, self._target, self.moving = self._target is None, target, False
        if target is None or self._arm.max_acceleration is None:
            return target
        if starting:
            start = measured if measured is not None and np.isfinite(measured).all() else target
            self._recent.extend([start] * (self._recent.maxlen or 1))
            self._velocity = np.zeros(len(start))
        elif now == self._now:
            return np.mean(self._recent, axis=0)
        self._now, position = now, self._recent[-1]
        self._accelerate(target - position, _HEADROOM * self._arm.max_acceleration)
        oldest = self._recent[0]
        self._recent.append(position + self._velocity * PERIOD)
        self.moving = bool(np.abs([oldest - target, *(self._recent - target)]).max() > _AT_REST)
        return np.mean(self._recent, axis=0)

    def _accelerate(self, error: Array, acceleration: Array) -> None:
        """Steer the velocity along `error` (N,). All joints are scaled alike, to keep direction."""
        # Losing one step of speed on each tick, it takes n ticks to cover n (n + 1) / 2 steps.
        steps = np.abs(error / acceleration).max() / (_BRAKING * PERIOD**2)
        ticks = (math.sqrt(1 + 8 * steps) - 1) / 2
        desired = _within(error / PERIOD * min(2 / (ticks + 1), 1.0), self._max_speed)
        # Catching up with the target must not take the tip past its top speed either.
        tip_speed = length(self._kinematics.jacobian(self._recent[-1])[:3] @ desired)
        desired /= max(tip_speed / self._max_tip_speed, 1.0)
        self._velocity = self._velocity + _within(desired - self._velocity, acceleration * PERIOD)


def _within(values: Array, limits: Array) -> Array:
    return values / max(np.abs(values / limits).max(), 1.0)

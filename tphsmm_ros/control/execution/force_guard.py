"""Uses the force on the tool to stop for a collision, and to end an expected contact.

Demonstrations record no forces, so contact is expected near the keyposes. Only changes of the force
count, which cancels the sensor's bias and the weight of the tool and the payload.
"""

import math

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import length

_CONTACT_ZONE = 0.03  # m around a keypose
_CONTACT_SPEED = 0.02  # m/s, over the last `contact_tolerance` before a keypose
_SLOWING = 0.3  # m/s² down to that speed
_LOST_TIME = 0.3  # s without force after which a contact counts as lost, and the approach goes on
_LOST_FRACTION = 0.25  # of `contact_force`


class ForceGuard:
    """Watches the wrench during one run. On a robot that reports none, it does nothing.

    Attributes:
        max_speed: the tip's top speed on its approach to the next keypose, m/s.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._settings, self.max_speed = settings, math.inf
        # The force (3,) at the start, when last near a keypose, and on nearing the next one.
        self._zero: Array | None = None
        self._baseline = np.zeros(3)
        self._before_contact: Array | None = None
        self._completed, self._last_keypose = 0, np.full(3, np.inf)
        self._surface: Array | None = None  # where the tip met resistance
        self._normal = self._relief = self._unloaded = np.zeros(3)
        self._lost_for = 0.0

    @property
    def in_contact(self) -> bool:
        """Whether the approach to the next keypose has met `contact_force`."""
        return self._surface is not None

    def check(self, robot: RobotState, tip: Array, replanner: Replanner, dt: float) -> None:
        """Process this tick's wrench. Raises a `Fault` if the force is too high.

        Args:
            robot: the latest reports.
            tip: (3,) the measured position, m.
            replanner: gives the keyposes.
            dt: the length of this tick, s.
        """
        if robot.wrench is None:
            return
        force, settings, completed = robot.wrench[:3], self._settings, replanner.completed
        if self._zero is None:
            self._zero = self._baseline = force
        if completed != self._completed:
            self._completed, self._last_keypose, self._before_contact = completed, tip, None
            self._surface = None
        ahead, behind = math.inf, length(self._last_keypose - tip)
        if replanner.next_keypose is not None:
            ahead = length(replanner.plan.at(replanner.keypose_time)[:3] - tip)
        if min(ahead, behind) < _CONTACT_ZONE:
            self._baseline = force
        _require(length(force - self._baseline), settings.max_force, "max_force", tip)
        _require(length(force - self._zero), settings.max_contact_force, "max_contact_force", tip)

        slowing = 2 * _SLOWING * max(ahead - settings.contact_tolerance, 0.0)
        self.max_speed = math.sqrt(_CONTACT_SPEED**2 + slowing)
        if ahead < _CONTACT_ZONE:
            self._detect_contact(force, tip, dt)
        else:
            self._before_contact = self._surface = None
        if behind > _CONTACT_ZONE and not (self.in_contact or self._presses(force)):
            self._relief = self._relief * (1 - dt)

    def relief(self, aim: Array) -> Array:
        """The offset (3,), m, that keeps the position `aim` (3,) out of a surface that was felt.

        It lasts while the tool stays on that surface, as in wiping, and then decays.
        """
        if self._surface is not None:
            depth = float(self._normal @ (self._surface - aim - self._relief))
            self._relief = self._relief + max(depth, 0.0) * self._normal
        return self._relief

    def _detect_contact(self, force: Array, tip: Array, dt: float) -> None:
        if self._before_contact is None:
            self._before_contact = force
        change = force - self._before_contact
        if self._surface is None and length(change) > self._settings.contact_force:
            self._surface, self._normal = tip, change / length(change)
            self._unloaded = self._before_contact
        self._lost_for = 0.0 if self._presses(force) else self._lost_for + dt
        if self._lost_for > _LOST_TIME:
            self._surface = None

    def _presses(self, force: Array) -> bool:
        """Whether the surface that was last felt still pushes back."""
        pressure = float(self._normal @ (force - self._unloaded))
        return pressure > _LOST_FRACTION * self._settings.contact_force


def _require(force: float, limit: float, setting: str, tip: Array) -> None:
    if force > limit:
        raise Fault(
            Reason.UNEXPECTED_FORCE,
            f"The tool met a force of {force:.0f} N at {np.round(tip, 2).tolist()}. Clear the way; "
            f"if the task needs that much, raise {setting}.",
        )

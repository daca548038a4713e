"""Judges a parallel gripper by where its fingers come to rest. This module needs no ROS.

The results of gripper actions are not used, because they differ: on an object, one driver aborts
the goal, another reports a stall, and a third reports plain success.
"""

import math

from tphsmm_ros.control.robot import GripperState
from tphsmm_ros.robots.profile_sections import GripperProfile

# Closures are fractions of the stroke: 0 is open, and 1 is closed on nothing.
_TOLERANCE = 0.05  # within which a target is reached, and beyond which the fingers have closed
_RELEASE = 0.1  # by which the fingers must part to have let go, since a soft object springs back
_EMPTY = 0.97
_NOISE = 0.005
_STILL_SECONDS = 0.25
_START_SECONDS = 1.0  # in which a gripper starts to move, if it can


class GripTracker:
    """Follows the finger joint, whoever commands it. Times are seconds on one clock.

    Attributes:
        fault: why the gripper cannot be commanded; empty while it can.
    """

    def __init__(self, gripper: GripperProfile) -> None:
        self.fault = ""
        self._gripper = gripper
        self._time = self._moved_at = self._requested_at = -math.inf
        self._closure = self._resting = 0.0
        self._closed = self._gripped = self._withdrawn = False
        self._extreme = 0.0  # the largest closure while closed, and the smallest while open
        self._target: float | None = None

    def request(self, close: bool, now: float, opening: float = 1.0) -> float:
        """Note a request, and return the joint position to command.

        Args:
            close: grip, rather than release.
            now: the time, s.
            opening: for a release, how far to open, from 0 to 1.
        """
        self._target = 1.0 if close else min(max(1.0 - opening, 0.0), 1.0 - _TOLERANCE)
        self._requested_at, self._withdrawn = now, False
        return self._gripper.open + self._target * (self._gripper.closed - self._gripper.open)

    def withdraw(self) -> None:
        """Give up the latest request, unless the fingers are already carrying it out."""
        self._withdrawn = True

    def on_position(self, position: float, time: float) -> None:
        """Take the finger joint's position, which arrived at `time`."""
        if not math.isfinite(position):
            return
        closure = self._closure = min(max(0.0, self._gripper.closure(position)), 1.0)
        if abs(closure - self._resting) > _NOISE or not self._time <= time < math.inf:
            self._resting, self._moved_at = closure, time
        self._time = time
        if self._closed:
            self._closed = closure > max(self._extreme - _RELEASE, _TOLERANCE / 2)
        else:
            self._closed = closure > self._extreme + _TOLERANCE
        is_still = time - self._moved_at >= _STILL_SECONDS
        if is_still and self._target is not None and self._has_obeyed(self._target):
            self._closed, self._target, self._extreme = self._target == 1.0, None, closure
        elif is_still and self._withdrawn and time - self._requested_at >= _START_SECONDS:
            self._target = None
        self._extreme = (max if self._closed else min)(self._extreme, closure)
        is_gripping = self._closed and closure < _EMPTY and self._target in (None, 1.0)
        self._gripped = is_gripping and (self._gripped or (is_still and self._target is None))

    def state(self) -> GripperState | None:
        """None before the first position. A request that the fingers ignore never settles."""
        if self._time == -math.inf:
            return None
        if self._target is None:
            closed, settled = self._closed, self._time - self._moved_at >= _STILL_SECONDS
        else:
            closed, settled = self._target == 1.0, False
        return GripperState(
            self._time,
            self.fault,
            closed,
            settled,
            self._gripped,
            positionable=True,
            by_position=True,
        )

    def closure(self) -> float:
        """From 0, open, to 1: closed, or gripping an object of any width."""
        return 1.0 if self._gripped else self._closure

    def _has_obeyed(self, target: float) -> bool:
        if target < 1.0:
            return abs(self._closure - target) <= _TOLERANCE
        had_time = self._time - self._requested_at >= _START_SECONDS
        return self._closed and (self._moved_at > self._requested_at or had_time)

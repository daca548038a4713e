"""The recent history of one TF transform."""

import math
from bisect import bisect_left

from tphsmm_ros.geometry.transforms import Values, interpolate

MAX_LATENCY = 1.0
"""Seconds. A stamp that is older than this on arrival is assumed to come from another clock."""

_HISTORY_SECONDS = 10.0
_MAX_HISTORY = 4000
_DELAY_RISE = 0.1
"""How fast the estimated delay may grow, s per s: it ignores queueing but follows clock drift."""


class TransformHistory:
    """The recent poses of a frame in its parent, sorted by stamp.

    Args:
        parent: the parent frame's name.
        static: the transform came on /tf_static.
        is_robot: the frame is one of the robot's own.

    Attributes:
        delay: the smallest recent arrival time minus stamp, s: latency plus clock offset.
        stamped: the publisher's stamps are usable. If not, the local clock at arrival replaces
            them.
        changed: the pose has had more than one value.
    """

    def __init__(self, parent: str, static: bool, is_robot: bool) -> None:
        self.parent, self.static = parent, static
        self.is_robot = is_robot
        self.stamps: list[float] = []
        self.arrivals: list[float] = []
        self.poses: list[Values] = []
        self.delay = math.inf
        self.stamped = True
        self.changed = False
        self._constant_stamp: float | None = None

    def add(self, pose: Values, arrival: float, stamp: float | None, epoch: float) -> bool:
        """Insert a pose.

        Args:
            pose: x, y, z in metres, then a unit quaternion.
            arrival: when the message arrived, s, on the arrival clock.
            stamp: the message's stamp, s, or None if it has none.
            epoch: the local ROS time at which the arrival clock read zero, s.

        Returns:
            False if the pose was dropped because it repeats a stamp, as tf2 does.
        """
        if not self.stamps:
            self._constant_stamp = stamp
        elif stamp == self._constant_stamp:
            stamp = None  # this publisher sends the same stamp with every message
        else:
            self._constant_stamp = None
        self.stamped = stamp is not None
        stamp = arrival + epoch if stamp is None else stamp

        if self.stamps and stamp < self.stamps[-1] - MAX_LATENCY:  # the clock jumped back
            self._drop_oldest(len(self.stamps))
        index = bisect_left(self.stamps, stamp)
        if index < len(self.stamps) and self.stamps[index] == stamp:
            return False
        rise = _DELAY_RISE * abs(arrival - self.arrivals[-1]) if self.stamps else math.inf
        self.delay = min(arrival - stamp, self.delay + rise)
        self.changed = self.changed or (bool(self.poses) and pose != self.poses[-1])
        self.stamps.insert(index, stamp)
        self.arrivals.insert(index, arrival)
        self.poses.insert(index, pose)
        if len(self.stamps) > _MAX_HISTORY or self.stamps[0] < stamp - 1.1 * _HISTORY_SECONDS:
            expired = bisect_left(self.stamps, stamp - _HISTORY_SECONDS) - 1
            self._drop_oldest(max(expired, len(self.stamps) - _MAX_HISTORY // 2, 0))
        return True

    def at(self, stamp: float) -> tuple[Values, float]:
        """The pose interpolated at a stamp, and the arrival time at which it became known.

        Outside the history, the nearest pose is held.
        """
        index = min(bisect_left(self.stamps, stamp), len(self.stamps) - 1)
        pose, later = self.poses[index], self.stamps[index]
        if index and stamp < later:
            earlier = self.stamps[index - 1]
            pose = interpolate(self.poses[index - 1], pose, (stamp - earlier) / (later - earlier))
        return pose, self.arrivals[index]

    def _drop_oldest(self, count: int) -> None:
        del self.stamps[:count], self.arrivals[:count], self.poses[:count]

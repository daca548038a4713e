"""The recent history of one TF transform."""

import math
from bisect import bisect_left

from tphsmm_ros.geometry.transforms import Values, interpolate

MAX_LATENCY = 1.0
"""Seconds. A stamp that is older than this on arrival is taken to be from another clock."""

_HISTORY_SECONDS = 10.0
_MAX_HISTORY = 4000
_DELAY_RISE = 0.1  # s per s: slow enough to ignore a queue, and still follows a clock that drifts


class TransformHistory:
    """A frame's recent poses in its parent, in the order of their stamps.

    Attributes:
        delay: arrival less stamp, s, of the promptest recent message: latency plus clock offset.
        stamped: its stamps mean something. Otherwise they are our own clock's at arrival.
        changed: it has had more than one pose.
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
        self._only_stamp: float | None = None

    def add(self, pose: Values, arrival: float, stamp: float | None, epoch: float) -> bool:
        """Take a pose. As in tf2, one that repeats a stamp is dropped: False."""
        if not self.stamps:
            self._only_stamp = stamp
        elif stamp == self._only_stamp:
            stamp = None  # a publisher that never renews its stamp
        else:
            self._only_stamp = None
        self.stamped = stamp is not None
        stamp = arrival + epoch if stamp is None else stamp

        if self.stamps and stamp < self.stamps[-1] - MAX_LATENCY:  # its clock was set back
            self._forget(len(self.stamps))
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
            self._forget(max(expired, len(self.stamps) - _MAX_HISTORY // 2, 0))
        return True

    def at(self, stamp: float) -> tuple[Values, float]:
        """The pose at a stamp, held beyond the history's ends, and when it became known."""
        index = min(bisect_left(self.stamps, stamp), len(self.stamps) - 1)
        pose, later = self.poses[index], self.stamps[index]
        if index and stamp < later:
            earlier = self.stamps[index - 1]
            pose = interpolate(self.poses[index - 1], pose, (stamp - earlier) / (later - earlier))
        return pose, self.arrivals[index]

    def _forget(self, count: int) -> None:
        del self.stamps[:count], self.arrivals[:count], self.poses[:count]

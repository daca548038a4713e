"""Detects joint commands that may have waited in a queue.

Baxter's commands carry no stamp, so an old one cannot be told from a new one by its content.
"""

import math

from tphsmm_ros.robots.baxter.ros1.bridge import STALE_SECONDS


class BacklogGuard:
    """A watchdog on one thread: after the thread stalls, what it reads next counts as stale."""

    def __init__(self) -> None:
        self._last_beat = -math.inf
        self._drained = math.inf

    def beat(self, now: float) -> None:
        """Feed the watchdog at time `now` (s), far more often than every `STALE_SECONDS`."""
        if now - self._last_beat > STALE_SECONDS:
            self._drained = now + STALE_SECONDS
        self._last_beat = now

    def is_clear(self, now: float) -> bool:
        """Whether a command read at time `now` (s) is fresh, and may be sent to the robot."""
        self.beat(now)
        return now >= self._drained

"""Commands carry no stamp, so those that waited in a queue look just like new ones."""

import math

from tphsmm_ros.robots.baxter.ros1.bridge import STALE_SECONDS


class BacklogGuard:
    """Notices that its thread was held up, and so that what it now reads may be old."""

    def __init__(self) -> None:
        self._last_beat = -math.inf
        self._drained = math.inf

    def beat(self, now: float) -> None:
        """Call many times within `STALE_SECONDS`, from the thread that reads the commands."""
        if now - self._last_beat > STALE_SECONDS:
            self._drained = now + STALE_SECONDS
        self._last_beat = now

    def is_clear(self, now: float) -> bool:
        """Whether a command read now is a fresh one."""
        self.beat(now)
        return now >= self._drained

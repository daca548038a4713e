"""Tells a frame that is gone from one that is out of view. TF reports neither."""

import math
from dataclasses import dataclass, field

from tphsmm_ros.arrays import Array

OCCLUSION_EDGE = 0.03
"""How far the hand travels between partly and fully occluding a marker, m."""


@dataclass
class Absence:
    """The evidence that one frame is no longer in its place.

    Attributes:
        missed_for: how long the camera should have seen it since it last did, s.
        is_missing: that has lasted too long for a dropout.
        is_covered: something was put down on or beside it, so its silence is no evidence.
    """

    missed_for: float = 0.0
    is_missing: bool = False
    is_covered: bool = False
    _seen_at: list[list[float]] = field(default_factory=list)  # offsets of the tip from the frame
    _lost_at: float = math.inf  # the tip's distance when the frame last went missing

    def note_seen(self, offset: Array) -> None:
        """Record an observation, with the tip at this `offset` (3,) from the frame, m."""
        self.missed_for, self.is_missing, self.is_covered = 0.0, False, False
        if not self.was_seen_at(offset):
            self._seen_at.append(offset.tolist())

    def was_seen_at(self, offset: Array) -> bool:
        """Whether the frame has been observed with the tip at about this `offset` (3,), m."""
        point = offset.tolist()
        return any(math.dist(point, each) < OCCLUSION_EDGE for each in reversed(self._seen_at))

    def judge(self, timeout: float, lost_at: float, reobserved: bool) -> None:
        """Count the frame as missing once `missed_for` exceeds the `timeout`, s.

        Args:
            timeout: the longest dropout.
            lost_at: the tip's distance from the frame when that was last in view, m.
            reobserved: a retreat has shown the frame. If it is then lost at the same distance as
                before, something else hides it there, or it is too close for the camera.
        """
        is_hidden = reobserved and abs(lost_at - self._lost_at) < 2 * OCCLUSION_EDGE
        if self.missed_for > timeout and not (is_hidden or self.is_missing):
            self.is_missing, self._lost_at = True, lost_at

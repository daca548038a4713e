"""A marker that the hand partly occludes seems to move. This tells that from a real move."""

import math
from dataclasses import dataclass

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.tracking.absence import OCCLUSION_EDGE
from tphsmm_ros.geometry.poses import object_distance

_SAME_MOVE = 0.5  # s of rest within which a further change belongs to the move before it


@dataclass
class PartialOcclusion:
    """How one frame has seemed to move near the hand. Distances are from the tip, m.

    Attributes:
        distance: at which its last such move began, or 0 if there has been none.
        ignore_within: the distance within which its observations have proved wrong.
    """

    distance: float = 0.0
    ignore_within: float = 0.0
    _before: Pose | None = None
    _unsteady_at: float = -math.inf

    def note_unsteady(self, now: float, pose: Pose, distance: float, begins_near: bool) -> None:
        """Record an observation that disagrees with the estimate.

        Args:
            now: the time, s.
            pose: (7,) the estimate before that observation.
            distance: of that estimate.
            begins_near: the frame was steady until now, and the hand is near enough to occlude it.
        """
        is_new = self._before is None or (
            distance < self.distance - 2 * OCCLUSION_EDGE and now > self._unsteady_at + _SAME_MOVE
        )
        self._unsteady_at = now
        if begins_near and is_new:
            self._before, self.distance = pose, distance

    def explains(self, pose: Pose, lost_at: float, tolerance: float) -> bool:
        """Whether it moved to `pose` (7,) by over `tolerance`, just before it was `lost_at`."""
        if self._before is None or self.distance >= lost_at + 2 * OCCLUSION_EDGE:
            return False
        return object_distance(self._before, pose) > tolerance

    def confirm(self, pose: Pose, tolerance: float) -> None:
        """Record its `pose` (7,) in full view.

        If that is within `tolerance` (m) of where it was, it only seemed to move. That would happen
        again, so observations from that close are ignored from now on.
        """
        if self._before is not None and object_distance(self._before, pose) < tolerance:
            self.ignore_within = self.distance + OCCLUSION_EDGE
        self._before, self.distance = None, 0.0

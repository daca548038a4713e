"""TF's tree of frames, aged by when each transform arrived and not by its stamp."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.data.limits import QUATERNION_TOLERANCE

_MAX_LINKS = 10_000


class _Link(NamedTuple):
    parent: str
    pose: tuple[float, ...]
    time: float


class FrameTree:
    """The latest pose of each frame in its parent. As in tf2, a leading slash is ignored."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    @property
    def names(self) -> list[str]:
        """Every frame that has been heard of."""
        return sorted({*self._links, *(link.parent for link in self._links.values())})

    def update(
        self, parent: str, child: str, pose: Iterable[float], time: float, static: bool = False
    ) -> bool:
        """Take the child's pose (7,) in its parent. One that is not a pose is dropped: False."""
        parent, child, values = parent.lstrip("/"), child.lstrip("/"), tuple(pose)
        usable = (
            parent != child
            and "" not in (parent, child)
            and math.isfinite(sum(values))
            and abs(math.hypot(*values[3:]) - 1) <= QUATERNION_TOLERANCE
        )
        if usable:
            # Trackers that invent names for ever must not fill the memory: the quietest goes.
            if child not in self._links and len(self._links) >= _MAX_LINKS:
                del self._links[min(self._links, key=lambda name: self._links[name].time)]
            self._links[child] = _Link(parent, values, math.inf if static else time)
        return usable

    def lookup(self, base: str, frame: str) -> tuple[Pose, float] | None:
        """The frame's pose in `base`, and when the oldest transform between them arrived.

        That time is infinite if all of them are static. None means that nothing joins the two.
        """
        above_base, above_frame = self._ancestry(base), self._ancestry(frame)
        shared = next((name for name in above_frame if name in above_base), None)
        if shared is None:
            return None
        down = [self._links[name] for name in above_frame[: above_frame.index(shared)]]
        up = [self._links[name] for name in above_base[: above_base.index(shared)]]
        position, rotation = _composed(down)
        if up:
            base_position, base_rotation = _composed(up)
            inverse = base_rotation.inv()
            position, rotation = inverse.apply(position - base_position), inverse * rotation
        oldest = min((link.time for link in down + up), default=math.inf)
        return np.concatenate([position, rotation.as_quat()]), oldest

    def _ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root or until a loop closes."""
        names = {(frame := frame.lstrip("/")): None}
        while frame in self._links and (frame := self._links[frame].parent) not in names:
            names[frame] = None
        return list(names)


def _composed(links: list[_Link]) -> tuple[Array, Rotation]:
    """The first link's child in the last link's parent."""
    if not links:
        return np.zeros(3), Rotation.identity()
    position, rotation = np.array(links[0].pose[:3]), Rotation.from_quat(links[0].pose[3:])
    for link in links[1:]:
        turn = Rotation.from_quat(link.pose[3:])
        position, rotation = turn.apply(position) + link.pose[:3], turn * rotation
    return position, rotation

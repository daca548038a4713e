"""Task frames from TF, aged by their arrival, because a Baxter's stamps cannot be trusted."""

from collections.abc import Callable, Iterable

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from tphsmm_ros.control.robot import Sighting
from tphsmm_ros.data.frame_tree import FrameTree

_MOVING = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class FrameListener:
    """Keeps the latest of each transform on `/tf` and `/tf_static`."""

    def __init__(self, node: Node, clock: Callable[[], float]) -> None:
        self.tree = FrameTree()
        self._clock = clock
        node.create_subscription(TFMessage, "/tf", lambda m: self._hear(m, False), _MOVING)
        node.create_subscription(TFMessage, "/tf_static", lambda m: self._hear(m, True), _STATIC)

    def sightings(self, base: str, names: Iterable[str]) -> dict[str, Sighting]:
        """The poses in `base` of those of the frames that TF has ever connected to it."""
        found = {name: self.tree.lookup(base, name) for name in names}
        return {name: Sighting(*answer) for name, answer in found.items() if answer is not None}

    def _hear(self, message: TFMessage, static: bool) -> None:
        now = self._clock()
        for link in message.transforms:
            p, q = link.transform.translation, link.transform.rotation
            pose = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])
            self.tree.update(link.header.frame_id, link.child_frame_id, pose, now, static)

"""Task frames from TF, aged by their arrival, because a Baxter's clock can be hours off."""

from collections.abc import Callable, Iterable
from functools import partial

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from tphsmm_ros.control.robot import Observation
from tphsmm_ros.robots.baxter import cdr
from tphsmm_ros.robots.baxter.frames import ROBOT_FRAMES
from tphsmm_ros.tf.frame_tree import FrameTree

_MOVING = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class FrameListener:
    """Keeps the recent transforms on `/tf` and `/tf_static`."""

    def __init__(self, node: Node, clock: Callable[[], float]) -> None:
        self.tree = FrameTree(ROBOT_FRAMES)
        self._clock, self._stamp_clock = clock, node.get_clock()
        for topic, qos, static in (("/tf", _MOVING, False), ("/tf_static", _STATIC, True)):
            node.create_subscription(TFMessage, topic, partial(self._hear, static), qos, raw=True)

    def observations(self, base: str, names: Iterable[str]) -> dict[str, Observation]:
        """The poses in `base` of those of the frames that TF has ever connected to it."""
        found = {name: self.tree.lookup(base, name) for name in names}
        return {name: Observation(*answer) for name, answer in found.items() if answer is not None}

    def _hear(self, static: bool, data: bytes) -> None:
        now = self._clock()
        self.tree.epoch = self._stamp_clock.now().nanoseconds * 1e-9 - now
        for stamp, parent, child, pose in cdr.transforms(data):
            self.tree.update(parent, child, pose, now, static, stamp or None)

"""Task frames from TF, aged by arrival time, because a robot's clock can be hours off."""

from collections.abc import Callable, Iterable
from functools import partial

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from tphsmm_ros.control.robot import Observation
from tphsmm_ros.robots import cdr
from tphsmm_ros.robots.profile import Profile, load_profile
from tphsmm_ros.tf.frame_tree import FrameTree

_DYNAMIC = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class FrameListener:
    """Keeps the recent transforms on `/tf` and `/tf_static`.

    Args:
        node: the subscribing node.
        clock: gives the arrival time of each message, s.
        profile: says which frames are the robot's own; None for the default robot.
    """

    def __init__(
        self, node: Node, clock: Callable[[], float], profile: Profile | None = None
    ) -> None:
        self.tree = FrameTree((profile or load_profile()).robot_frames)
        self._clock, self._stamp_clock = clock, node.get_clock()
        for topic, qos, static in (("/tf", _DYNAMIC, False), ("/tf_static", _STATIC, True)):
            node.create_subscription(TFMessage, topic, partial(self._on_tf, static), qos, raw=True)

    def observations(self, base: str, names: Iterable[str]) -> dict[str, Observation]:
        """The latest observation, in `base`, of each named frame that TF has connected to it."""
        found = {name: self.tree.lookup(base, name) for name in names}
        return {name: Observation(*answer) for name, answer in found.items() if answer is not None}

    def _on_tf(self, static: bool, data: bytes) -> None:
        now = self._clock()
        self.tree.epoch = self._stamp_clock.now().nanoseconds * 1e-9 - now
        for stamp, parent, child, pose in cdr.transforms(data):
            self.tree.update(parent, child, pose, now, static, stamp or None)

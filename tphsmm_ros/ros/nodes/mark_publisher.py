"""Publishes the marked frames, which are task frames set by touching them with the tip."""

from pathlib import Path
from typing import Any

from geometry_msgs.msg import Transform, TransformStamped, Vector3
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tphsmm_ros.io.marks import Mark, Marks
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.ros.runtime.lifetime import LATCHED
from tphsmm_ros.ros.runtime.poses import pose_message


class MarkPublisher:
    """Mirrors the stored marks on `/tf_static`. Changes return the fields of a MarkFrame response.

    Args:
        node: the publishing node.
        folder: the data folder, in which the marks are stored.
        profile: the robot, whose own frames cannot be marked.
    """

    def __init__(self, node: Node, folder: Path, profile: Profile) -> None:
        self._marks = Marks(folder, profile.robot_frames)
        self._clock = node.get_clock()
        self._publisher = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        if self.names:
            node.get_logger().info(f"Marked in {self._marks.path}: {', '.join(self.names)}.")
            self._publish()

    @property
    def names(self) -> tuple[str, ...]:
        """The frames that are marked."""
        return tuple(self._marks.by_name)

    def set(self, mark: Mark) -> dict[str, Any]:
        """Save the mark, and then publish it."""
        self._marks.set(mark)
        self._publish()
        x, y, z = mark.pose[:3]
        message = f"Marked '{mark.name}' at {x:.3f}, {y:.3f}, {z:.3f} m."
        return {"message": message, "pose": pose_message(mark.pose)}

    def forget(self, name: str) -> dict[str, Any]:
        """Delete the mark. TF cannot retract a static frame from nodes that have received it."""
        self._marks.forget(name)
        self._publish()
        return {"message": f"Forgot '{name}'. Restart the nodes, which still hold its last pose."}

    def _publish(self) -> None:
        message = TFMessage()
        for mark in self._marks.by_name.values():
            (x, y, z), rotation = mark.pose[:3], pose_message(mark.pose).orientation
            pose = Transform(translation=Vector3(x=x, y=y, z=z), rotation=rotation)
            stamped = TransformStamped(child_frame_id=mark.name, transform=pose)
            stamped.header.frame_id, stamped.header.stamp = mark.parent, self._clock.now().to_msg()
            message.transforms.append(stamped)
        self._publisher.publish(message)

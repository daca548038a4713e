"""Poses as ROS messages."""

from collections.abc import Iterable

from geometry_msgs.msg import Pose


def pose_message(pose: Iterable[float]) -> Pose:
    """The geometry_msgs/Pose of a position and a quaternion x, y, z, w (7,)."""
    message = Pose()
    p, q = message.position, message.orientation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = map(float, pose)
    return message

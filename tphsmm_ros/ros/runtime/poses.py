"""Poses as ROS messages."""

from geometry_msgs.msg import Pose as PoseMessage

from tphsmm_ros.arrays import Pose


def pose_message(pose: Pose) -> PoseMessage:
    """The geometry_msgs/Pose of a position and a quaternion x, y, z, w (7,)."""
    message = PoseMessage()
    p, q = message.position, message.orientation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = pose.tolist()
    return message

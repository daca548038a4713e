"""Poses as ROS messages."""

from geometry_msgs.msg import Pose as PoseMessage

from tphsmm_ros.arrays import Pose


def pose_message(pose: Pose) -> PoseMessage:
    """From a position and a quaternion x, y, z, w (7,)."""
    message = PoseMessage()
    at, turn = message.position, message.orientation
    at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w = pose.tolist()
    return message

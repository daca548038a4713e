"""Where a ros2_control arm's state is found in a bag or a table of joint positions."""

from tphsmm_ros.io.importers.robot_log import ArmSignals, GripperSignal, RobotSignals
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.robots.profile_sections import NO_GRIPPER


def log_signals(profile: Profile) -> RobotSignals:
    """Tell the importers where to find the arm's joints and its gripper."""
    arm, gripper = profile.arms[0], profile.gripper
    finger = GripperSignal(gripper.joint, gripper.open, gripper.closed)
    signals = ArmSignals(arm.joints, finger_joint=None if gripper.kind == NO_GRIPPER else finger)
    joint_topic = "/" + profile.topics["joint_states"].lstrip("/")
    return RobotSignals({arm.name: signals}, profile.robot_frames, joint_topic)

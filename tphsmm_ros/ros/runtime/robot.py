"""How a node finds its robot: the `profile` parameter, and the robot's description."""

import time
from typing import TypeVar

from rclpy.node import Node
from std_msgs.msg import String

from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.driver import robot_topic
from tphsmm_ros.robots.profile import DEFAULT_PROFILE, Profile, load_profile
from tphsmm_ros.ros.bootstrap.environment import provide
from tphsmm_ros.ros.runtime.lifetime import LATCHED, exit_if_signalled
from tphsmm_ros.ros.runtime.parameters import declare, overrides
from tphsmm_ros.ros.runtime.spinning import Inbox

Settings = TypeVar("Settings")

_DESCRIPTION_TIMEOUT = 120.0  # s
_NOTICE_DELAY = 5.0  # s


def declare_robot(node: Node, settings: type[Settings]) -> tuple[Profile, Settings]:
    """Load the profile that the parameter `profile` names, and `declare` with its defaults."""
    profile = load_profile(str(overrides(node).get("profile", DEFAULT_PROFILE)))
    provide(profile.message_packages)
    return profile, declare(node, settings, profile.defaults)


def robot_description(node: Node, profile: Profile) -> str:
    """Wait for the URDF that the running robot publishes."""
    topic, received = robot_topic(node, profile.description_topic), list[String]()
    subscription = node.create_subscription(String, topic, received.append, LATCHED)
    inbox, began = Inbox(node, [subscription]), time.monotonic()
    while not received:
        exit_if_signalled()
        waited = time.monotonic() - began
        if waited > _DESCRIPTION_TIMEOUT:
            raise TaskError(
                f"Nothing arrived on {topic}. Start the robot's driver first, with the same "
                "ROS_DOMAIN_ID and namespace."
            )
        if waited > _NOTICE_DELAY:
            node.get_logger().warning(f"Waiting for the robot's driver on {topic}.", once=True)
        inbox.read(wait=0.1)
    node.destroy_subscription(subscription)
    return str(received[-1].data)


def arm_model(node: Node, profile: Profile, arm: str) -> ArmModel:
    """An arm's geometry and limits.

    Args:
        node: waits for the running robot's URDF, if the profile has none.
        profile: the robot.
        arm: the arm's name.
    """
    if profile.description:
        return profile.arm_model(arm)
    return profile.running_arm_model(arm, robot_description(node, profile))

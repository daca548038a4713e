"""The nodes for an arm whose ros2_control driver is running, as in `profile:=ur`."""

from launch import LaunchDescription

from tphsmm_ros.ros.launch.bringup import ArmOptions, robot_nodes
from tphsmm_ros.ros.launch.description import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(ArmOptions, robot_nodes, required=["profile"])

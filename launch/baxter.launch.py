"""The nodes for a real Baxter. `robot:=HOST` also starts our bridge to its ROS 1 master."""

from launch import LaunchDescription

from tphsmm_ros.ros.launch.bringup import RobotOptions, robot_nodes
from tphsmm_ros.ros.launch.description import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(RobotOptions, robot_nodes)

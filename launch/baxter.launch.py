"""The three nodes for a real Baxter: through our link with `robot:=HOST`, else behind a bridge."""

from launch import LaunchDescription

from tphsmm_ros.ros.launch.bringup import RobotOptions, robot_nodes
from tphsmm_ros.ros.launch.description import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(RobotOptions, robot_nodes)

"""The recorder, learner and controller, and a Baxter simulated in MuJoCo."""

from launch import LaunchDescription

from tphsmm_ros.ros.launch.bringup import SimulatorOptions, simulator_nodes
from tphsmm_ros.ros.launch.description import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(SimulatorOptions, lambda given: simulator_nodes(given, "mujoco"))

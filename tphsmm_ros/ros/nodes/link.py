"""The node `link`: the bridge between ROS 2 and a robot that has its own ROS 1 master."""

from dataclasses import dataclass

from rclpy.node import Node

from tphsmm_ros.config.settings import setting
from tphsmm_ros.robots.driver import driver_module
from tphsmm_ros.robots.profile import ARMS, load_profile
from tphsmm_ros.ros.runtime.lifetime import run_node
from tphsmm_ros.ros.runtime.parameters import declare


@dataclass(frozen=True)
class BridgeSettings:
    """The bridge's parameters."""

    robot: str = setting("", "The robot's ROS 1 master, as HOST or HOST:PORT. It must be given.")
    arm: str = setting(ARMS[0], "The arm whose topics are bridged.", choices=ARMS)


class BridgeNode(Node):
    """Hosts the `BridgeRelay` of the robot's driver."""

    def __init__(self) -> None:
        super().__init__("link")
        settings = declare(self, BridgeSettings)
        module = driver_module(load_profile(), "bridge_relay")
        relay = module.BridgeRelay(self, settings.robot, settings.arm)
        self.delays_shutdown, self.close = relay.delays_shutdown, relay.close


def main() -> None:
    """Run the bridge until it is told to stop."""
    run_node(BridgeNode)

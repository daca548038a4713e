"""The simulated robot of each profile. No other module outside a robot's package names one."""

from collections.abc import Callable
from typing import Any

from tphsmm_ros.sim.robots.baxter import SimulatedBaxter, SimulatedBaxterGz
from tphsmm_ros.sim.simulation import Simulation

SIMULATIONS: dict[str, type[Simulation]] = {
    "baxter": SimulatedBaxter,
    "baxter_gz": SimulatedBaxterGz,
}


def connect_to_ros(node: Any, simulation: Simulation, reliable: bool) -> Callable[[float], None]:
    """Offer the topics of the robot's own ROS driver.

    Args:
        node: the rclpy node that owns the publishers and subscriptions.
        simulation: one of `SIMULATIONS`.
        reliable: publish reliably, rather than best effort.

    Returns:
        A function that publishes the latest step's readings, given the ROS time in seconds.
    """
    # Imported here, since trials run without ROS.
    from tphsmm_ros.sim.robots.baxter.ros_interface import BaxterRosInterface

    assert isinstance(simulation, SimulatedBaxter)
    return BaxterRosInterface(node, simulation, reliable).publish

"""The simulated robot of each profile. No other module outside a robot's package names one."""

from collections.abc import Callable
from typing import Any

from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.robots.profile import ROS2_CONTROL, Profile, load_profile
from tphsmm_ros.sim.choices import AUTO, EMPTY, gripper_for
from tphsmm_ros.sim.robot_interface import Appearance
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter, SimulatedBaxterGz
from tphsmm_ros.sim.robots.baxter.description import appearance as baxter_appearance
from tphsmm_ros.sim.robots.ros2_control.simulation import SimulatedArm, SimulatedPanda, SimulatedUR5
from tphsmm_ros.sim.simulation import Simulation

SIMULATIONS: dict[str, type[Simulation]] = {
    "baxter": SimulatedBaxter,
    "baxter_gz": SimulatedBaxterGz,
    "ur": SimulatedUR5,
    "franka": SimulatedPanda,
}


def simulation_for(profile_name: str) -> type[Simulation]:
    """Return the simulated robot of a shipped profile, or of a file that extends one."""
    if profile_name in SIMULATIONS:
        return SIMULATIONS[profile_name]
    profile = load_profile(profile_name)
    gripper_for(EMPTY, AUTO, profile.robot)  # refuses a robot that is not simulated
    shipped = SIMULATIONS[profile.robot]
    if profile.driver != ROS2_CONTROL:
        return shipped
    return type(shipped.__name__, (shipped,), {"profile": profile})


def appearance(profile: Profile, arm: ArmModel) -> Appearance:
    """Return what the web page draws of a robot, real or simulated, given the taught `arm`."""
    if profile.driver != ROS2_CONTROL:
        return baxter_appearance()
    return Appearance({profile.arms[0].name: arm}, tuple(arm.rest), [])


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
    if isinstance(simulation, SimulatedArm):
        from tphsmm_ros.sim.robots.ros2_control.ros_interface import ArmRosInterface

        return ArmRosInterface(node, simulation, reliable).publish
    from tphsmm_ros.sim.robots.baxter.ros_interface import BaxterRosInterface

    assert isinstance(simulation, SimulatedBaxter)
    return BaxterRosInterface(node, simulation, reliable).publish

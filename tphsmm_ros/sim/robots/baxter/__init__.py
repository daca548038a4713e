"""The simulated Baxter: its links, motors, grippers and ROS topics."""

from tphsmm_ros.sim.robots.baxter.simulation import SimulatedBaxter, SimulatedBaxterGz

__all__ = ["SimulatedBaxter", "SimulatedBaxterGz"]

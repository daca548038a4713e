"""Starts a physics engine by its name."""

import os

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.sim.choices import BACKENDS
from tphsmm_ros.sim.engines.physics import Physics
from tphsmm_ros.sim.world.bodies import World


def start_physics(backend: str, world: World, window: bool = False) -> Physics:
    """Start a physics engine.

    Args:
        backend: one of `choices.BACKENDS`.
        world: the bodies to simulate.
        window: open the engine's own viewer.
    """
    if window and not os.environ.get("DISPLAY"):
        raise InputError("A window needs a display, and DISPLAY is not set. Run without one.")
    if backend == "gazebo":
        from tphsmm_ros.sim.engines.gazebo.engine import GazeboPhysics

        return GazeboPhysics(world, window)
    if backend != "mujoco":
        raise InputError(f"There is no simulator '{backend}'. Use one of: {', '.join(BACKENDS)}.")
    try:
        from tphsmm_ros.sim.engines.mujoco_engine import MujocoPhysics
    except ModuleNotFoundError as error:
        raise TaskError(
            "MuJoCo is missing. Install it with `pip install 'tphsmm_ros[sim]'`."
        ) from error
    return MujocoPhysics(world, window)

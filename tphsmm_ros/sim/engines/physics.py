"""All that the simulator asks of a physics engine. Robot, teacher and judge are built on this."""

import os
from dataclasses import dataclass
from typing import Protocol

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.sim.world.bodies import World

BACKENDS = ("mujoco", "gazebo")


@dataclass(frozen=True, eq=False)
class Drive:
    """What acts on the world during one step.

    Attributes:
        setpoints: (J,) of the springs of `World.links`, rad or m.
        push: (3,) force on the link `PUSHED_LINK`, in base axes, N.
        sealed: the plate is fixed to the last link, as they stood when this became true.
        obstacle: where the obstacle is.
        plate: if given, the plate is first put there, at rest.
        restart: the joints are first put at their setpoints, at rest.
    """

    setpoints: Array
    push: Array
    sealed: bool
    obstacle: Pose
    plate: Pose | None = None
    restart: bool = False


@dataclass(frozen=True, eq=False)
class Observation:
    """The world after a step.

    Attributes:
        joints: (J,) rad or m.
        plate: its pose.
        seal_force: (3,) that the seal exerts on the plate, in base axes, N.
        obstacle_touched: a link or the plate touched the obstacle during the step.
    """

    joints: Array
    plate: Pose
    seal_force: Array
    obstacle_touched: bool


class Physics(Protocol):
    """An engine that has been given a `World`."""

    def step(self, drive: Drive) -> Observation:
        """Advance by `scene.STEP` seconds."""

    def close(self) -> None:
        """Release the engine, and end any process that it started."""


def start_physics(backend: str, world: World, window: bool = False) -> Physics:
    """Start the named engine, with its own viewer if `window`."""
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

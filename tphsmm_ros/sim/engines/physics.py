"""All that the simulator asks of a physics engine. Robot, teacher and judge are built on this."""

import os
from dataclasses import dataclass, field
from typing import Protocol

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.sim.choices import BACKENDS
from tphsmm_ros.sim.world.bodies import World
from tphsmm_ros.sim.world.situation import Contacts


@dataclass(frozen=True, eq=False)
class Drive:
    """What acts on the world during one step.

    Attributes:
        setpoints: (J,) of the springs of `World.links`, rad or m.
        push: (3,) force on the link `PUSHED_LINK`, in base axes, N.
        sealed: the free thing that is fixed to the last link, as they stood when it was first
            named here; empty for none.
        places: these things without a joint are first put at these poses, at rest.
        positions: these things with a joint are first put at these positions, at rest.
        restart: the links' joints are first put at their setpoints, at rest.
    """

    setpoints: Array
    push: Array
    sealed: str = ""
    places: dict[str, Pose] = field(default_factory=dict)
    positions: dict[str, float] = field(default_factory=dict)
    restart: bool = False


@dataclass(frozen=True, eq=False)
class PhysicsState:
    """The world after a step.

    Attributes:
        joints: (J,) of the links, rad or m.
        poses: of every thing.
        positions: of every thing that has a joint, rad or m.
        seal_force: (3,) that the seal exerts on what it holds, in base axes, N.
        contacts: at any time during the step.
    """

    joints: Array
    poses: dict[str, Pose]
    positions: dict[str, float]
    seal_force: Array
    contacts: Contacts


class Physics(Protocol):
    """An engine that has been given a `World`."""

    def step(self, drive: Drive) -> PhysicsState:
        """Advance by `STEP` seconds."""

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

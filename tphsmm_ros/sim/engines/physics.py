"""The interface of a physics engine, on which the robots, the teacher and the judge are built."""

import os
from dataclasses import dataclass, field
from typing import Protocol

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.sim.choices import BACKENDS
from tphsmm_ros.sim.world.bodies import World
from tphsmm_ros.sim.world.situation import PhysicsState


@dataclass(frozen=True, eq=False)
class PhysicsInput:
    """What acts on the world during one step.

    Attributes:
        setpoints: of the joint springs of `World.links`, rad or m.
        push: (3,) external force on `World.wrist`, in base axes, N.
        sealed: the free object that is welded to the last link, in the relative pose that they
            had when it was first named here; empty for none.
        poses: these objects without a joint are first put at these poses, at rest.
        positions: these articulated objects are first put at these joint positions, at rest.
        restart: the links' joints are first put at their setpoints, at rest.
    """

    setpoints: Array
    push: Array
    sealed: str = ""
    poses: dict[str, Pose] = field(default_factory=dict)
    positions: dict[str, float] = field(default_factory=dict)
    restart: bool = False


class Physics(Protocol):
    """A physics engine that simulates one `World`."""

    def step(self, inputs: PhysicsInput) -> PhysicsState:
        """Advance by `STEP` seconds."""

    def close(self) -> None:
        """Release the engine, and end any process that it started."""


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

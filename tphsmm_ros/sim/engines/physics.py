"""The interface of a physics engine, on which the robots, the teacher and the judge are built."""

from dataclasses import dataclass, field
from typing import Protocol

from tphsmm_ros.arrays import Array, Pose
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

"""Rigid bodies as plain data, from which every physics engine builds the same world."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array

FRICTION = 0.8

Size = tuple[float, float, float]
Color = tuple[float, float, float]


def shifted(x: float = 0.0, y: float = 0.0, z: float = 0.0) -> Array:
    """Return a pure translation as a homogeneous transform (4, 4).

    Args:
        x, y, z: the translation, m.
    """
    matrix = np.eye(4)
    matrix[:3, 3] = x, y, z
    return matrix


@dataclass(frozen=True, eq=False)
class Shape:
    """A `box`, `sphere` or upright `cylinder`, of full extent `size` (m), placed in its body.

    One that is not `solid` is only drawn, and one without a `color` only collides. A box may be
    the bounds of a `hull`, given by its vertices (V, 3) in the box, which MuJoCo then uses instead.
    """

    kind: str
    size: Size
    placement: Array = field(default_factory=shifted)
    color: Color | None = (0.2, 0.2, 0.22)
    solid: bool = True
    hull: Array | None = None


@dataclass(frozen=True, eq=False)
class Mesh:
    """A COLLADA file at `placement` in the link `body`, or in the world if that is empty."""

    file: Path
    body: str
    placement: Array


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint that a spring pulls toward its setpoint: effort = k (setpoint − q) − c q̇.

    An object's setpoint is zero. The child body is gravity compensated, and never collides with
    its parent.

    Attributes:
        slides: it is prismatic, in metres and newtons; otherwise revolute.
        axis: in the body that it moves.
        stiffness: k.
        damping: c.
        friction: the Coulomb friction, N or N m.
        armature: the inertia of its motor, as felt through the gears, kg m². Only MuJoCo has it.
    """

    slides: bool
    axis: tuple[float, float, float]
    lower: float
    upper: float
    stiffness: float
    damping: float
    friction: float = 0.0
    armature: float = 0.0


@dataclass(frozen=True, eq=False)
class Body:
    """One rigid body. It is `free`, or moves on its `joint`, or else is fixed.

    Attributes:
        parent: the body to which its joint is attached; empty for the world.
        placement: (4, 4) in its parent, with the joint at zero.
        mass: kg.
        center: (3,) of mass, m.
        inertia: (3, 3) about that centre, kg m².
    """

    name: str
    shapes: tuple[Shape, ...]
    parent: str = ""
    placement: Array = field(default_factory=shifted)
    joint: Joint | None = None
    free: bool = False
    mass: float = 1.0
    center: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: 1e-4 * np.eye(3))


@dataclass(frozen=True, eq=False)
class World:
    """Everything that a physics engine simulates.

    Attributes:
        links: the arm's links and then the gripper's, parents first. They never collide with each
            other. Suction attaches an object to the last.
        arm_joint_count: how many of the links are the arm's.
        objects: all other bodies, parents first. One with a joint has a fixed parent.
        meshes: the robot's visual meshes, which are only drawn.
    """

    links: tuple[Body, ...]
    arm_joint_count: int
    objects: tuple[Body, ...]
    meshes: tuple[Mesh, ...]

    @property
    def wrist(self) -> str:
        """The arm's last link, at whose origin a person pushes the arm."""
        return self.links[self.arm_joint_count - 1].name

    @property
    def gripper_links(self) -> list[str]:
        """The names of the gripper's links."""
        return [link.name for link in self.links[self.arm_joint_count :]]


def link_placements(links: tuple[Body, ...], joints: Array) -> Array:
    """Compute the transforms (J, 4, 4) of the first J links in the base, at angles (J,), rad."""
    placements = [np.eye(4)]
    for link, angle in zip(links, joints, strict=False):
        rotation = np.eye(4)
        rotation[:2, :2] = (np.cos(angle), -np.sin(angle)), (np.sin(angle), np.cos(angle))
        placements.append(placements[-1] @ link.placement @ rotation)
    return np.array(placements[1:])

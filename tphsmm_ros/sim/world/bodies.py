"""Rigid bodies as plain data, from which every physics engine builds the same world."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array

FRICTION = 0.8

Size = tuple[float, float, float]
Color = tuple[float, float, float]


def shifted(x: float = 0.0, y: float = 0.0, z: float = 0.0) -> Array:
    """(4, 4): a pure translation, in metres."""
    matrix = np.eye(4)
    matrix[:3, 3] = x, y, z
    return matrix


@dataclass(frozen=True, eq=False)
class Shape:
    """A `box`, `sphere` or upright `cylinder`, of full extent `size` (m), placed in its body.

    One that is not `solid` is only drawn, and one without a `color` only collides.
    """

    kind: str
    size: Size
    placement: Array = field(default_factory=shifted)
    color: Color | None = (0.2, 0.2, 0.22)
    solid: bool = True


@dataclass(frozen=True, eq=False)
class Mesh:
    """A COLLADA file at `placement` in the link `body`, or in the world if that is empty."""

    file: Path
    body: str
    placement: Array


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint that a spring pulls toward its setpoint: effort = k (setpoint − q) − c q̇.

    A thing's setpoint is zero. What a joint moves feels no gravity, and never touches its parent.

    Attributes:
        slides: it is prismatic, in metres and newtons; otherwise revolute.
        axis: in the body that it moves.
        stiffness: k.
        damping: c.
        friction: the effort that it takes to move it at all.
    """

    slides: bool
    axis: tuple[float, float, float]
    lower: float
    upper: float
    stiffness: float
    damping: float
    friction: float = 0.0


@dataclass(frozen=True, eq=False)
class Body:
    """One rigid body. It is `free`, or moves on its `joint`, or else stays where it is put.

    Attributes:
        parent: the body that its joint hangs on; empty for the world.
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
    """Everything that an engine simulates.

    Attributes:
        links: the arm's seven links and then the tool's, parents first. They never collide with
            each other. Suction holds by the last.
        things: all other bodies, parents first. One with a joint hangs on one that stays put.
        meshes: the looks of the whole robot, for pictures only.
    """

    links: tuple[Body, ...]
    things: tuple[Body, ...]
    meshes: tuple[Mesh, ...]


PUSHED_LINK = 6
"""A person pushes the arm at this link's origin, just above the cuff."""

"""Rigid bodies as plain data, from which every physics engine builds the same world."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.sim.world import scene

FRICTION = 0.8


def shifted(x: float = 0.0, y: float = 0.0, z: float = 0.0) -> Array:
    """(4, 4): a pure translation, in metres."""
    matrix = np.eye(4)
    matrix[:3, 3] = x, y, z
    return matrix


@dataclass(frozen=True, eq=False)
class Shape:
    """A `box`, or a `cylinder` along z, of full extent `size` (m), at `placement` in its body.

    One that is not `solid` is only drawn, and one without a `color` only collides.
    """

    kind: str
    size: tuple[float, float, float]
    placement: Array = field(default_factory=shifted)
    color: tuple[float, float, float] | None = (0.2, 0.2, 0.22)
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

    Attributes:
        slides: it is prismatic, in metres and newtons; otherwise revolute.
        axis: in the body that it moves.
        stiffness: k.
        damping: c.
    """

    slides: bool
    axis: tuple[float, float, float]
    lower: float
    upper: float
    stiffness: float
    damping: float


@dataclass(frozen=True, eq=False)
class Body:
    """One rigid body.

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
    mass: float = 1.0
    center: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: 1e-4 * np.eye(3))


@dataclass(frozen=True, eq=False)
class World:
    """Everything that an engine simulates.

    Attributes:
        links: the arm's seven links and then the tool's, parents first. They feel no gravity, as
            Baxter compensates it, and never collide with each other. Suction holds by the last.
        plate: moves freely.
        obstacle: stays where it is put.
        fixtures: never move. The floor comes first.
        meshes: the looks of the whole robot, for pictures only.
    """

    links: tuple[Body, ...]
    plate: Body
    obstacle: Body
    fixtures: Body
    meshes: tuple[Mesh, ...]


PUSHED_LINK = 6
"""A person pushes the arm at this link's origin, just above the cuff."""


def furnish(
    links: tuple[Body, ...], meshes: tuple[Mesh, ...], arm: str, handle: bool, table: bool
) -> World:
    """The scene around an arm."""
    blue = (0.15, 0.45, 0.85)
    size = scene.PLATE_SIZE
    plate = [Shape("box", size, shifted(z=-size[2] / 2), blue)]
    if handle:
        plate.append(Shape("box", scene.HANDLE_SIZE, shifted(z=scene.HANDLE_SIZE[2] / 2), blue))
    squares = np.square(size)
    inertia = scene.PLATE_MASS / 12 * np.diag(squares.sum() - squares)
    center = np.array([0.0, 0.0, -size[2] / 2])

    wall = Shape(
        "box", scene.OBSTACLE_SIZE, shifted(z=-scene.OBSTACLE_SIZE[2] / 2), (0.9, 0.5, 0.1)
    )
    fixtures = [
        Shape("box", (12, 12, 0.1), shifted(z=scene.FLOOR_HEIGHT - 0.05), (0.8, 0.82, 0.85))
    ]
    if table:
        fixtures += [
            Shape("box", scene.TABLE_SIZE, shifted(*scene.TABLE_CENTER), (0.85, 0.78, 0.65)),
            Shape(
                "cylinder", (0.13, 0.13, 0.001), shifted(*scene.mark(arm)), (0.2, 0.7, 0.3), False
            ),
        ]
    return World(
        links,
        Body("plate", tuple(plate), mass=scene.PLATE_MASS, center=center, inertia=inertia),
        Body("obstacle", (wall,)),
        Body("fixtures", tuple(fixtures)),
        meshes,
    )

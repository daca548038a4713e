"""The floor, the table, and the shapes from which tasks build their objects."""

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.sim.world.bodies import Body, Color, Shape, Size, shifted

BLUE, GREEN, ORANGE = (0.15, 0.45, 0.85), (0.2, 0.7, 0.3), (0.9, 0.5, 0.1)
RED, GREY = (0.85, 0.2, 0.2), (0.55, 0.57, 0.6)

TABLE_HEIGHT = -0.15
WALL = 0.008
"""The thickness of a container's walls and bottom."""


def block(size: Size, color: Color, kind: str = "box") -> Shape:
    """Make a shape with the centre of its top face at its body's origin.

    Args:
        size: full extent along x, y and z, m.
        color: RGB, from 0 to 1.
        kind: `box` or `cylinder`.
    """
    return Shape(kind, size, shifted(z=-size[2] / 2), color)


def container(radius: float, height: float, sides: int, color: Color) -> tuple[Shape, ...]:
    """Make an open vessel whose inner bottom is at its body's origin.

    Args:
        radius, height: inner dimensions, m.
        sides: the number of walls.
        color: RGB, from 0 to 1.
    """
    width = 2 * (radius + WALL) * np.tan(np.pi / sides)
    across = 2 * radius + WALL
    shapes = [block((across, across, WALL), color, "box" if sides == 4 else "cylinder")]
    for side in range(sides):
        turn = np.eye(4)
        turn[:3, :3] = Rotation.from_euler("z", 2 * np.pi * side / sides).as_matrix()
        placement = turn @ shifted(x=radius + WALL / 2, z=(height - WALL) / 2)
        shapes.append(Shape("box", (WALL, width, height + WALL), placement, color))
    return tuple(shapes)


def free_body(name: str, mass: float, *shapes: Shape) -> Body:
    """Make a free body of `mass` kg, with the inertia of a box around its first shape."""
    squares = np.square(shapes[0].size)
    inertia = mass / 12 * np.diag(squares.sum() - squares)
    center = shapes[0].placement[:3, 3]
    return Body(name, shapes, free=True, mass=mass, center=center, inertia=inertia)


FLOOR = Body("floor", (block((12, 12, 0.1), (0.8, 0.82, 0.85)),), placement=shifted(z=-0.92))
_TABLE_TOP = block((0.75, 1.7, 0.04), (0.85, 0.78, 0.65))
TABLE = Body("table", (_TABLE_TOP,), placement=shifted(x=0.675, z=TABLE_HEIGHT))

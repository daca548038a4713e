"""The geometry and limits of a serial arm, and the robot around it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tphsmm_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class LinkShape:
    """A collision shape of a link.

    Attributes:
        geometry: a convex shape of the coal library.
        placement: (4, 4) in the frame of its joint.
        joint: the index of the arm's joint that carries it; -1 for the base.
    """

    link: str
    geometry: Any
    placement: Array
    joint: int = -1


@dataclass(frozen=True, eq=False)
class ArmModel:
    """N revolute joints, each rotating about its own z axis.

    Attributes:
        joint_names: from shoulder to wrist.
        origins: (N + 1, 4, 4) each joint in its parent's frame, then the hand in the last joint's.
        lower: (N,) position limits, rad.
        upper: (N,) position limits, rad.
        max_speed: (N,) rad/s.
        rest: (N,) a posture, rad, that is far from the limits and free of self-collision.
        shapes: the collision shapes of the links up to the hand.
        body: the shapes of the rest of the robot in the base frame, given its other joints' angles.
    """

    joint_names: tuple[str, ...]
    origins: Array
    lower: Array
    upper: Array
    max_speed: Array
    rest: Array
    shapes: tuple[LinkShape, ...]
    body: Callable[[Mapping[str, float]], list[LinkShape]]

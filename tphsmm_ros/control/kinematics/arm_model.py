"""The geometry and limits of a serial arm, and the robot around it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class LinkShape:
    """A collision shape of a link.

    Attributes:
        geometry: a convex shape of `coal`, the collision library that Pinocchio uses.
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

    The hand's frame has one convention on every robot, so that skills carry over: the tool points
    along z, and the fingers close along y.

    Attributes:
        joint_names: from shoulder to wrist.
        origins: (N + 1, 4, 4) each joint in its parent's frame, then the hand in the last joint's.
        lower: (N,) position limits, rad; -inf for a continuous joint, whose angle is unwrapped.
        upper: (N,) position limits, rad; +inf for a continuous joint.
        max_speed: (N,) rad/s.
        rest: (N,) a posture, rad, that is far from the limits and free of self-collision.
        shapes: the collision shapes of the links up to the hand.
        body: a function that returns the collision shapes of the rest of the robot, such as its
            torso, head and other arm, in the base frame. It takes their joints' angles by name.
        max_acceleration: (N,) rad/s², or None if the robot smooths its setpoints itself.
        max_jerk: (N,) rad/s³, or None for no limit. It applies only with `max_acceleration`.
        stiff: the arm follows its setpoints closely and does not give way. It stops by braking
            along its path, whereas a compliant arm is held at its measured angles.
        robot: the robot's name in its profile; empty if it has none.
    """

    joint_names: tuple[str, ...]
    origins: Array
    lower: Array
    upper: Array
    max_speed: Array
    rest: Array
    shapes: tuple[LinkShape, ...]
    body: Callable[[Mapping[str, float]], list[LinkShape]]
    max_acceleration: Array | None = None
    max_jerk: Array | None = None
    stiff: bool = False
    robot: str = ""

    def with_tool_yaw(self, angle: float) -> "ArmModel":
        """The same arm, with the hand's frame rotated about its z axis by `angle`, rad."""
        cos, sin, rotation = np.cos(angle), np.sin(angle), np.eye(4)
        rotation[:2, :2] = [[cos, -sin], [sin, cos]]
        return replace(self, origins=np.array([*self.origins[:-1], self.origins[-1] @ rotation]))

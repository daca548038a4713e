"""The geometry and limits of a serial arm, as plain data."""

from dataclasses import dataclass

from tphsmm_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class ArmModel:
    """N revolute joints, each turning about its own z axis.

    Attributes:
        joint_names: from shoulder to wrist.
        origins: (N + 1, 4, 4) each joint in its parent's frame, then the hand in the last joint's.
        lower: (N,) position limits, rad.
        upper: (N,) position limits, rad.
        max_speed: (N,) rad/s.
        rest: (N,) a comfortable posture, rad.
    """

    joint_names: tuple[str, ...]
    origins: Array
    lower: Array
    upper: Array
    max_speed: Array
    rest: Array

"""What differs between the simulated arms. Geometry, masses and top speeds are in their URDFs."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ArmDesign:
    """One simulated arm with J joints.

    Attributes:
        name: what messages call it.
        urdf: its URDF among the robots of `example-robot-data`.
        root, flange: its first and last links there.
        mount: the position of `root` in the base frame, m, for the left side of the table.
        tool_yaw: how far the gripper is turned on the flange, rad.
        control_rate: how often its controller commands it, Hz.
        max_acceleration: (J,) rad/s². A command beyond this or `max_jerk` stops the arm.
        max_jerk: (J,) rad/s³.
        elbow_link, swivel_angles, elbow_up_posture: see `RobotDescription`.
    """

    name: str
    urdf: str
    root: str
    flange: str
    mount: tuple[float, float, float]
    tool_yaw: float
    control_rate: int
    max_acceleration: tuple[float, ...]
    max_jerk: tuple[float, ...]
    elbow_link: int
    swivel_angles: tuple[float, ...]
    elbow_up_posture: tuple[float, ...]


# Universal Robots limit torque, and publish no limit on acceleration or jerk. These are choices.
UR5 = ArmDesign(
    name="UR5",
    urdf="ur_description/urdf/ur5_robot.urdf",
    root="base_link",
    flange="tool0",
    mount=(0.1, 0.25, -0.15),
    tool_yaw=math.pi / 2,
    control_rate=500,
    max_acceleration=(15.0,) * 6,
    max_jerk=(7500.0,) * 6,
    elbow_link=2,
    swivel_angles=(),
    elbow_up_posture=(0.0, -1.57, 1.57, -1.57, -1.57, 0.0),
)
# The limits are those of libfranka 0.9.2.
PANDA = ArmDesign(
    name="Panda",
    urdf="panda_description/urdf/panda.urdf",
    root="panda_link0",
    flange="panda_link8",
    mount=(0.04, 0.38, -0.22),
    tool_yaw=1.25 * math.pi,
    control_rate=1000,
    max_acceleration=(15.0, 7.5, 10.0, 12.5, 15.0, 20.0, 20.0),
    max_jerk=(7500.0, 3750.0, 5000.0, 6250.0, 7500.0, 10000.0, 10000.0),
    elbow_link=3,
    swivel_angles=tuple(step / 5 for step in range(-10, 11)),
    elbow_up_posture=(0.0, 0.3, 0.0, -1.7, 0.0, 3.0, -1.0),
)

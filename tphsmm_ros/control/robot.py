"""The executor's inputs and output: robot state, frame observations and commands.

Every `time` is when the value arrived, in seconds on the caller's clock. Message stamps are never
used, because a robot's clock can be hours off.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.status import Fault


@dataclass(frozen=True)
class GripperState:
    """The gripper's answer to the latest request.

    Attributes:
        time: arrival of its last report, s.
        fault: why it cannot be used, with the remedy; empty when it can.
        closed: the latest request was to close or suck.
        settled: that request was acknowledged and has been carried out.
        holding: it reports an object in its grip; None when it cannot tell.
        positionable: it can stop at any opening that a `Command` asks for.
        by_position: `holding` only means that the fingers stopped short, as they do in a jam too.
    """

    time: float
    fault: str = ""
    closed: bool = False
    settled: bool = True
    holding: bool | None = None
    positionable: bool = False
    by_position: bool = False


@dataclass(frozen=True, eq=False)
class RobotState:
    """The latest reports from one arm. None marks a report that has never arrived.

    Attributes:
        time: arrival of the joint angles, s.
        joints: (N,) radians, from shoulder to wrist.
        tip: the tip pose that the robot reports.
        tip_time: its arrival, s.
        enabled: the motors are on.
        stopped: the emergency stop is pressed, or the robot awaits a reset.
        enabled_time: arrival of `enabled` and `stopped`, s.
        collision: the robot reports an impact.
        cuff: someone holds the hand-guiding switch (the cuff), so the arm moves freely.
        gripper: the gripper's state.
        other_joints: the angles of the robot's other joints by name, as far as it reports them.
        wrench: (6,) the force (N) and torque (N m) that the surroundings apply to the tool, in the
            base frame's axes. It may include a constant bias.
        wrench_time: its arrival, s.
        speed_scaling: the fraction of the commanded speed that the robot allows, 0 to 1.
        fault: why the driver cannot move the arm now, with the remedy.
    """

    time: float
    joints: Array
    tip: Pose | None = None
    tip_time: float | None = None
    enabled: bool | None = None
    stopped: bool = False
    enabled_time: float | None = None
    collision: bool = False
    cuff: bool = False
    gripper: GripperState | None = None
    other_joints: Mapping[str, float] = field(default_factory=dict)
    wrench: Array | None = None
    wrench_time: float | None = None
    speed_scaling: float = 1.0
    fault: Fault | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """The latest measurement of a task frame.

    Attributes:
        pose: (7,) its pose in the base frame.
        time: the arrival of the oldest dynamic transform between it and the base, s; infinite if
            all are static.
        latency: how long before that arrival the image was taken, s; 0 if unknown.
        viewpoint: (7,) the camera's pose at that time; None if TF does not give it.
    """

    pose: Pose
    time: float
    latency: float = 0.0
    viewpoint: Pose | None = None


Observations = Mapping[str, Observation]
"""The latest observation of each frame, by its name on TF."""


@dataclass(frozen=True, eq=False)
class Command:
    """What to send on this tick. None means: send nothing.

    Attributes:
        joints: (N,) position-mode setpoints, radians.
        close_gripper: a new request to close (True) or open (False), given once.
        opening: how far a request to open should open a `positionable` gripper, from 0 to 1.
        withdraw_gripper: the last request must not be sent, or sent again, from now on. If the
            gripper never got it, `GripperState` settles with `closed` as it really is.
    """

    joints: Array | None = None
    close_gripper: bool | None = None
    opening: float = 1.0
    withdraw_gripper: bool = False

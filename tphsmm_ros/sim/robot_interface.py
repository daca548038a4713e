"""What a robot gives the simulation: a description, motors and a gripper."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.sim.world.bodies import Body, Mesh
from tphsmm_ros.sim.world.situation import PhysicsState


@dataclass(frozen=True, eq=False)
class RobotDescription:
    """The constant properties of one simulated arm with J joints.

    Attributes:
        nominal: the kinematics that the controller is given.
        actual: the kinematics that are simulated, with calibration errors.
        links: the arm's J moving bodies, then the gripper's.
        fixed_bodies: the parts of the robot that do not move, and that the arm can hit.
        meshes: the visual meshes.
        elbow_link: the index of the elbow in `links`. The joint before it swivels the elbow.
        swivel_angles: a grid over that joint's useful range, rad.
        elbow_up_posture: (J,) joint angles that seed the IK for a nearly level tool, rad.
        base_frame: the name of the base in TF.
        robot_frames: a regular expression that matches the robot's own frames in TF.
        camera_frame: the name of the hand camera in TF.
        camera_offset: (3,) position of the hand camera in the tip's frame, m.
        encoder_step: the resolution of the joint encoders, rad.
        clock_skew: how far the robot's stamps are ahead of ROS time, s.
    """

    nominal: ArmModel
    actual: ArmModel
    links: tuple[Body, ...]
    fixed_bodies: tuple[Body, ...]
    meshes: tuple[Mesh, ...]
    elbow_link: int
    swivel_angles: Array
    elbow_up_posture: Array
    base_frame: str
    robot_frames: str
    camera_frame: str
    camera_offset: Array
    encoder_step: float
    clock_skew: float


class Appearance(NamedTuple):
    """What the web page needs to draw a robot, simulated or real.

    Attributes:
        arms: the nominal kinematics of each arm, by side.
        idle_posture: the joint angles of an arm that reports none, rad.
        meshes: each is attached to a joint of one of the arms, or to the base. Without any, the
            arms' collision shapes are drawn.
    """

    arms: dict[str, ArmModel]
    idle_posture: tuple[float, ...]
    meshes: list[Mesh]


class SimulatedMotors(Protocol):
    """The robot's on-board joint controller.

    Attributes:
        lag: how far the arm trails a command that moves at constant speed, s.
        following: whether the latest step obeyed a command.
    """

    lag: float
    following: bool

    def setpoints(self, now: float, joints: Array, floating: bool) -> Array:
        """Compute the setpoints (J,) of the joints' springs for the next step, rad.

        Args:
            now: simulated time, s.
            joints: (J,) true joint angles, rad.
            floating: whether the arm is in hand-guiding mode, in which it does not resist.
        """

    def hold(self, joints: Array) -> None:
        """Forget the last command, and stay at `joints` (J,), rad."""


class SimulatedGripper(Protocol):
    """The gripper's mechanism.

    Attributes:
        setpoints: of the springs of the gripper's joints, m.
        sealed: the object that suction attaches to the tool; empty for none.
        held: the object that it really holds; empty for none.
        fail_next: whether the next grasp is to fail.
    """

    setpoints: Array
    sealed: str
    held: str
    fail_next: bool

    def close(self, now: float) -> None:
        """Start to close without a command, for a task that begins with a payload."""

    def step(self, now: float, tip: Pose, state: PhysicsState) -> None:
        """Advance the mechanism by one step.

        Args:
            now: simulated time, s.
            tip: (7,) true pose of the tip.
            state: the physics after the previous step.
        """

"""The topics of a Baxter that this package uses. Names are the same in ROS 1 and ROS 2."""

from dataclasses import dataclass, replace

from tphsmm_ros.robots.baxter.arm import PROFILE
from tphsmm_ros.robots.profile import Profile

_CORE = "baxter_core_msgs"

POSITION_MODE = 1
"""The only joint command mode that keeps the robot's speed limit and collision avoidance."""


@dataclass(frozen=True)
class Topic:
    """One topic.

    Attributes:
        name: its absolute name.
        type: its ROS 2 type, as `package/msg/Name`.
        to_robot: the robot subscribes to it; otherwise the robot publishes it.
        latched: its last message stays valid, so late subscribers need it.
    """

    name: str
    type: str
    to_robot: bool = False
    latched: bool = False


class Topics:
    """Every topic needed to teach and drive one arm, under the names that the profile gives."""

    def __init__(self, side: str, profile: Profile = PROFILE) -> None:
        arm = profile.arm(side).name

        def state(role: str, kind: str, package: str = _CORE, latched: bool = False) -> Topic:
            name = profile.topics[role].format(arm=arm)
            return Topic(name, f"{package}/msg/{kind}", latched=latched)

        def command(role: str, kind: str, package: str = _CORE, latched: bool = False) -> Topic:
            return replace(state(role, kind, package, latched), to_robot=True)

        self.joint_states = state("joint_states", "JointState", "sensor_msgs")
        self.endpoint_state = state("endpoint_state", "EndpointState")
        self.robot_state = state("robot_state", "AssemblyState")
        self.collision = state("collision", "CollisionDetectionState")
        self.cuff = state("cuff", "DigitalIOState")
        self.open_button = state("open_button", "DigitalIOState")
        self.close_button = state("close_button", "DigitalIOState")
        self.record_button = state("record_button", "DigitalIOState")
        self.gripper_state = state("gripper_state", "EndEffectorState")
        self.gripper_properties = state("gripper_properties", "EndEffectorProperties", latched=True)
        self.tf = state("tf", "TFMessage", "tf2_msgs")
        self.tf_static = state("tf_static", "TFMessage", "tf2_msgs", latched=True)
        self.joint_command = command("joint_command", "JointCommand")
        self.speed_ratio = command("speed_ratio", "Float64", "std_msgs", latched=True)
        self.command_timeout = command("command_timeout", "Float64", "std_msgs", latched=True)
        self.gripper_command = command("gripper_command", "EndEffectorCommand")
        self.light = command("light", "DigitalOutputCommand")
        self.enable = command("enable", "Bool", "std_msgs")
        self.reset = command("reset", "Empty", "std_msgs")

    def all(self) -> list[Topic]:
        """Every topic, as a list."""
        return list(vars(self).values())

"""The topics of a Baxter that this package uses. Names are the same in ROS 1 and ROS 2."""

from dataclasses import dataclass, fields

from tphsmm_ros.robots.baxter.arm import PROFILE
from tphsmm_ros.robots.profile import Profile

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


@dataclass(frozen=True)
class Topics:
    """Every topic needed to teach and drive one arm."""

    joint_states: Topic
    endpoint_state: Topic
    robot_state: Topic
    collision: Topic
    cuff: Topic
    open_button: Topic
    close_button: Topic
    record_button: Topic
    gripper_state: Topic
    gripper_properties: Topic
    tf: Topic
    tf_static: Topic
    joint_command: Topic
    speed_ratio: Topic
    command_timeout: Topic
    gripper_command: Topic
    light: Topic
    enable: Topic
    reset: Topic

    def all(self) -> list[Topic]:
        """Every topic, as a list."""
        return [getattr(self, field.name) for field in fields(self)]


def topics(side: str, profile: Profile = PROFILE) -> Topics:
    """The topics of the `left` or `right` arm, under the names that the profile gives them."""
    arm = profile.arm(side).name

    def topic(role: str, kind: str, package: str = "baxter_core_msgs", **flags: bool) -> Topic:
        return Topic(profile.topics[role].format(arm=arm), f"{package}/msg/{kind}", **flags)

    return Topics(
        joint_states=topic("joint_states", "JointState", "sensor_msgs"),
        endpoint_state=topic("endpoint_state", "EndpointState"),
        robot_state=topic("robot_state", "AssemblyState"),
        collision=topic("collision", "CollisionDetectionState"),
        cuff=topic("cuff", "DigitalIOState"),
        open_button=topic("open_button", "DigitalIOState"),
        close_button=topic("close_button", "DigitalIOState"),
        record_button=topic("record_button", "DigitalIOState"),
        gripper_state=topic("gripper_state", "EndEffectorState"),
        gripper_properties=topic("gripper_properties", "EndEffectorProperties", latched=True),
        tf=topic("tf", "TFMessage", "tf2_msgs"),
        tf_static=topic("tf_static", "TFMessage", "tf2_msgs", latched=True),
        joint_command=topic("joint_command", "JointCommand", to_robot=True),
        speed_ratio=topic("speed_ratio", "Float64", "std_msgs", to_robot=True, latched=True),
        command_timeout=topic(
            "command_timeout", "Float64", "std_msgs", to_robot=True, latched=True
        ),
        gripper_command=topic("gripper_command", "EndEffectorCommand", to_robot=True),
        light=topic("light", "DigitalOutputCommand", to_robot=True),
        enable=topic("enable", "Bool", "std_msgs", to_robot=True),
        reset=topic("reset", "Empty", "std_msgs", to_robot=True),
    )

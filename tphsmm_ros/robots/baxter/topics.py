"""The topics of a Baxter that this package uses. Names are the same in ROS 1 and ROS 2."""

from dataclasses import dataclass, fields

from tphsmm_ros.robots.baxter.arm import joint_names

POSITION_MODE = 1
"""The only joint command mode that keeps the robot's speed limit and collision avoidance."""


@dataclass(frozen=True)
class Topic:
    """One topic.

    Attributes:
        name: its absolute name.
        type: its ROS 2 type, as `package/msg/Name`.
        to_robot: the robot subscribes to it; otherwise the robot publishes it.
        latched: its last message stays true, so whoever joins late needs it.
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
        """The whole table."""
        return [getattr(self, field.name) for field in fields(self)]


def topics(side: str) -> Topics:
    """The topics of the `left` or `right` arm."""
    joint_names(side)  # refuses any other side
    limb = f"/robot/limb/{side}"
    gripper = f"/robot/end_effector/{side}_gripper"
    core = "baxter_core_msgs/msg"

    def button(name: str) -> Topic:
        return Topic(f"/robot/digital_io/{side}_{name}/state", f"{core}/DigitalIOState")

    def setting(name: str) -> Topic:
        return Topic(f"{limb}/{name}", "std_msgs/msg/Float64", to_robot=True, latched=True)

    return Topics(
        joint_states=Topic("/robot/joint_states", "sensor_msgs/msg/JointState"),
        endpoint_state=Topic(f"{limb}/endpoint_state", f"{core}/EndpointState"),
        robot_state=Topic("/robot/state", f"{core}/AssemblyState"),
        collision=Topic(f"{limb}/collision_detection_state", f"{core}/CollisionDetectionState"),
        cuff=button("lower_cuff"),
        open_button=button("lower_button"),
        close_button=button("upper_button"),
        record_button=button("button_ok"),
        gripper_state=Topic(f"{gripper}/state", f"{core}/EndEffectorState"),
        gripper_properties=Topic(
            f"{gripper}/properties", f"{core}/EndEffectorProperties", latched=True
        ),
        tf=Topic("/tf", "tf2_msgs/msg/TFMessage"),
        tf_static=Topic("/tf_static", "tf2_msgs/msg/TFMessage", latched=True),
        joint_command=Topic(f"{limb}/joint_command", f"{core}/JointCommand", to_robot=True),
        speed_ratio=setting("set_speed_ratio"),
        command_timeout=setting("joint_command_timeout"),
        gripper_command=Topic(f"{gripper}/command", f"{core}/EndEffectorCommand", to_robot=True),
        light=Topic("/robot/digital_io/command", f"{core}/DigitalOutputCommand", to_robot=True),
        enable=Topic("/robot/set_super_enable", "std_msgs/msg/Bool", to_robot=True),
        reset=Topic("/robot/set_super_reset", "std_msgs/msg/Empty", to_robot=True),
    )

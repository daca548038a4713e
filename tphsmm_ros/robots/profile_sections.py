"""The sections of a robot's profile. All but `ArmProfile` are for the ros2_control driver."""

from dataclasses import dataclass

from tphsmm_ros.config.settings import setting
from tphsmm_ros.errors import InputError

NO_GRIPPER, GRIPPER_COMMAND, FRANKA_HAND = "none", "gripper_command", "franka"
TRAJECTORY, FORWARD = "trajectory", "forward"

TOPIC_ROLES = (
    "joint_states",
    "gripper_states",
    "robot_description",
    "wrench",
    "speed_scaling",
    "safety_mode",
    "program_running",
    "freedrive",
)
"""The keys of `topics` that the ros2_control driver knows."""


@dataclass(frozen=True)
class ArmProfile:
    """One arm of a robot.

    Attributes:
        name: what the `arm` parameter calls it.
        joints: the names of its N joints, from shoulder to wrist.
        flange_links: names that a URDF may give the link that carries the tool, best first.
        rest_posture: (N,) joint angles that are free of self-collision, rad.
        max_acceleration: (N,) rad/s^2; empty if the robot limits it itself. In a file, one value
            may stand for every joint.
        max_jerk: (N,) rad/s^3, likewise.
        wrapped_joints: continuous joints whose angles the robot reports wrapped to -pi..pi.
    """

    name: str
    joints: tuple[str, ...]
    flange_links: tuple[str, ...]
    rest_posture: tuple[float, ...]
    max_acceleration: tuple[float, ...] = setting((), "", "rad/s^2", 0.1)
    max_jerk: tuple[float, ...] = setting((), "", "rad/s^3", 1.0)
    wrapped_joints: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.joints)
        if not count or len(set(self.joints)) < count or not self.flange_links:
            raise InputError("An arm needs `joints`, each named once, and `flange_links`.")
        if not set(self.wrapped_joints) <= set(self.joints):
            raise InputError("Each of the `wrapped_joints` must be one of the `joints`.")
        for key in ("rest_posture", "max_acceleration", "max_jerk"):
            values = getattr(self, key)
            if key != "rest_posture" and len(values) <= 1:
                object.__setattr__(self, key, values * count)
            elif len(values) != count:
                raise InputError(f"`{key}` has {len(values)} values. Give {count}, one a joint.")


@dataclass(frozen=True)
class ControllerProfile:
    """The ros2_control controller that moves the arm.

    Attributes:
        name: its name in the controller manager.
        kind: `trajectory` for a joint trajectory controller, `forward` for a forward position one.
        manager: the controller manager's node.
    """

    name: str = ""
    kind: str = setting(TRAJECTORY, "", choices=(TRAJECTORY, FORWARD))
    manager: str = "controller_manager"

    @property
    def topic(self) -> str:
        """Where it takes commands."""
        return f"{self.name}/{'joint_trajectory' if self.kind == TRAJECTORY else 'commands'}"


@dataclass(frozen=True)
class GripperProfile:
    """A parallel gripper.

    Attributes:
        kind: `none`, `franka`, or `gripper_command` for control_msgs' GripperCommand and
            ParallelGripperCommand alike.
        action: its action; for `franka`, the node that offers `grasp` and `move`.
        joint: the joint whose position shows the fingers.
        open: that joint's position when they are open, rad or m.
        closed: its position when they are closed on nothing.
        stroke: the distance between the open fingers, m.
        force: the effort to grip with, N.
        speed: how fast the Franka Hand's width changes, m/s.
    """

    kind: str = setting(NO_GRIPPER, "", choices=(NO_GRIPPER, GRIPPER_COMMAND, FRANKA_HAND))
    action: str = ""
    joint: str = ""
    open: float = 0.0
    closed: float = 0.0
    stroke: float = setting(0.08, "", "m", 0.001, 0.5)
    force: float = setting(40.0, "", "N", 0.0)
    speed: float = setting(0.1, "", "m/s", 0.001)

    def __post_init__(self) -> None:
        if self.kind != NO_GRIPPER and not (
            self.action and self.joint and self.open != self.closed
        ):
            raise InputError(
                "A gripper needs an `action`, a `joint`, and its `open` and `closed` positions."
            )

    def closure(self, position: float) -> float:
        """Scale the joint's position to 0 for open and 1 for closed."""
        return (position - self.open) / (self.closed - self.open)


@dataclass(frozen=True)
class HandGuidingProfile:
    """How the arm is made to follow the teacher's hand.

    Attributes:
        controller: a freedrive controller, which stays on only while the `freedrive` topic repeats
            true; empty if there is none.
        instructions: what the teacher must do without it.
    """

    controller: str = ""
    instructions: str = "Put the arm into its hand-guiding mode, as its manual says."


@dataclass(frozen=True)
class WrenchProfile:
    """How to read the `wrench` topic.

    Attributes:
        frame: whose axes it is in: the `flange`'s or the `base`'s.
        sign: 1 if it is what the surroundings apply to the robot, and -1 for the opposite.
    """

    frame: str = setting("flange", "", choices=("flange", "base"))
    sign: int = setting(1, "", choices=(1, -1))

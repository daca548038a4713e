"""The driver interface: all that the nodes and commands know of a robot, beside its profile.

A driver is a package under `tphsmm_ros.robots`. Its module `driver` names a subclass of `Driver`
as `DRIVER`, and its module `maintenance` names a subclass of `Maintenance` as `MAINTENANCE`. They
are imported on first use, so that this module needs no ROS. A driver for a robot on ROS 1 also has
`bridge_relay.BridgeRelay`, which the node `link` hosts. Message packages that a driver needs go
under `interfaces/`, and are generated unless they are installed; see `Profile.message_packages`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

from tphsmm_ros.control.robot import Command, RobotState
from tphsmm_ros.robots.profile import Profile

OK, WARNING, FAULT = "ok", "warning", "fault"


class Driver(ABC):
    """One arm and its gripper: state comes in, commands go out. `open_driver` makes one.

    A driver never enables the robot or calibrates the gripper by itself.
    """

    @abstractmethod
    def state(self) -> RobotState | None:
        """The latest state, with the arrival time of each part. None until every joint is known."""

    @abstractmethod
    def send(self, command: Command) -> None:
        """Publish one control cycle's joint position setpoints, and any gripper request."""

    @abstractmethod
    def set_speed_ratio(self, ratio: float) -> None:
        """Have the robot limit its joints to this fraction of their top speed, in (0, 1]."""

    @abstractmethod
    def gripper_closed(self) -> float:
        """The gripper's closure, from 0 (open) to 1 (closed, or sucking)."""

    @abstractmethod
    def has_fingers(self) -> bool:
        """Whether the gripper is known to have fingers, as opposed to a suction cup."""

    @abstractmethod
    def use_buttons(self, on_record: Callable[[], object]) -> None:
        """Let the arm's buttons, if it has any, work the gripper and call `on_record`."""

    def prepare_teaching(self) -> None:  # noqa: B027
        """Called once by the node that will call `set_hand_guiding` and `show_recording`."""

    def set_hand_guiding(self, on: bool) -> str:
        """Let the arm be guided by hand, or end that. Returns what to tell the teacher, if any."""
        return ""

    @abstractmethod
    def show_recording(self, recording: bool) -> None:
        """Show the teacher, on the robot, whether a demonstration is being recorded."""

    @abstractmethod
    def watch_recording(self, callback: Callable[[bool], object]) -> None:
        """Call back with whatever another node passes to `show_recording`."""


@dataclass(frozen=True)
class Finding:
    """The result of one check: `ok`, a `warning`, or a `fault` that would stop a task."""

    check: str
    level: str
    message: str
    remedy: str = ""


@dataclass
class Maintenance(ABC):
    """What `tphsmm doctor`, `enable` and `calibrate` ask of a robot. Each method blocks.

    Attributes:
        client: a `ros.runtime.client.Client`, whose node and waits are used.
        profile: the robot.
        arm: the arm's name.
    """

    client: Any
    profile: Profile
    arm: str

    @abstractmethod
    def diagnose(
        self,
        seconds: float,
        frames: Sequence[str],
        base_frame: str,
        tip_length: float | None,
        address: str | None,
    ) -> list[Finding]:
        """Listen to the robot and check what it publishes. Nothing is sent to it.

        Args:
            seconds: how long to listen, s.
            frames: the task frames that TF must connect to `base_frame`.
            base_frame: the robot's base in TF.
            tip_length: the tool length to expect, m; None accepts any.
            address: the robot's HOST or HOST:PORT, to reach it directly; None uses the ROS 2 graph.
        """

    @abstractmethod
    def set_enabled(self, enabled: bool, reset: bool) -> None:
        """Switch the motors on or off. An emergency stop is cleared only if `reset` is true."""

    @abstractmethod
    def calibrate_gripper(self) -> tuple[str, bool]:
        """Calibrate an empty gripper. Returns its kind, and whether that kind needed it."""


def open_driver(
    node: Any, profile: Profile, arm: str, clock: Callable[[], float], **options: Any
) -> Driver:
    """Connect a node to one arm of a robot.

    Args:
        node: the rclpy node that owns the publishers and subscriptions.
        profile: the robot.
        arm: the arm's name.
        clock: gives the arrival time of each message, s.
        **options: `commands`, required: whether the node may move the joints (it may always work
            the gripper). `reliable`: False publishes commands with best-effort QoS. `on_joints`:
            called after each message with this arm's joint angles. `model`: the arm's `ArmModel`.
    """
    return driver_module(profile, "driver").DRIVER(node, arm, clock, profile=profile, **options)


def open_maintenance(client: Any, profile: Profile, arm: str) -> Maintenance:
    """The robot's maintenance operations.

    Args:
        client: a `ros.runtime.client.Client`.
        profile: the robot.
        arm: the arm's name.
    """
    return driver_module(profile, "maintenance").MAINTENANCE(client, profile, arm)


def robot_topic(node: Any, name: str) -> str:
    """Resolve a profile's ROS name. For our nodes in `/NS/tphsmm`, the robot is in `/NS`."""
    namespace = node.get_namespace().removesuffix("/tphsmm").rstrip("/")
    return name if name.startswith("/") else f"{namespace}/{name}"


def driver_module(profile: Profile, name: str) -> ModuleType:
    """Import a module of the profile's driver."""
    return import_module(f"tphsmm_ros.robots.{profile.driver}.{name}")

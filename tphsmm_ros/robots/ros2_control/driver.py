"""The driver of an arm under ros2_control. A simulator and a real arm offer it the same topics."""

from collections.abc import Callable
from typing import Any

import numpy as np
from controller_manager_msgs.srv import ListControllers
from geometry_msgs.msg import WrenchStamped
from rcl_interfaces.srv import GetParameters
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.robot import Command, RobotState
from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.driver import Driver, robot_topic
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.robots.profile_sections import NO_GRIPPER, TRAJECTORY
from tphsmm_ros.robots.ros2_control.graph import ControllerSwitch, PolledService
from tphsmm_ros.robots.ros2_control.gripper_actions import GripperActions
from tphsmm_ros.robots.ros2_control.hand_guiding import KEEP_ALIVE_PERIOD, HandGuiding
from tphsmm_ros.robots.ros2_control.reports import ControlReports
from tphsmm_ros.robots.ros2_control.stream import SetpointStream, Window

_POLL_PERIOD = 0.2  # s between questions to the controller manager
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A gripper may publish on the arm's topic, so a queue of one would lose its messages.
_JOINT_STATES = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_RECORDING_TOPIC = "recording"


class Ros2ControlDriver(Driver):
    """Implements `Driver` on a joint trajectory controller or a forward position controller.

    Args:
        node, arm, clock, commands, reliable, on_joints, profile, model: see `open_driver`.

    Attributes:
        reports: what the robot has reported.
        controllers: the controller manager's list of controllers; None if it gives none.
    """

    def __init__(
        self,
        node: Node,
        arm: str,
        clock: Callable[[], float],
        commands: bool,
        *,
        profile: Profile,
        reliable: bool = True,
        on_joints: Callable[[], object] | None = None,
        model: ArmModel | None = None,
    ) -> None:
        self._node, self._clock, self._profile, self._on_joints = node, clock, profile, on_joints
        self._joint_names = self._controller_order = list(profile.joint_names(arm))
        self.reports = ControlReports(profile, model)
        self.controllers: list[Any] | None = None
        self._command_topic = robot_topic(node, profile.controller.topic)
        self._is_trajectory = profile.controller.kind == TRAJECTORY
        self._command_type = JointTrajectory if self._is_trajectory else Float64MultiArray
        self._stream = SetpointStream(profile)
        self._publisher: Any = None
        self._recording_publisher: Any = None
        self._gripper: GripperActions | None = None
        self._guiding = HandGuiding(profile, lambda *_: None, lambda _: None)
        self._checks_clock = False

        self._subscribe("joint_states", JointState, self._on_joint_states, _JOINT_STATES)
        if profile.topics.get("gripper_states") != profile.topics["joint_states"]:
            self._subscribe("gripper_states", JointState, self._on_gripper_states, _JOINT_STATES)
        if commands:
            self.watch_health()
            qos = QoSProfile(depth=1) if reliable else _LATEST
            self._publisher = node.create_publisher(self._command_type, self._command_topic, qos)

    def watch_health(self) -> None:
        """Follow the controller, the gripper's server, the wrench and the safety system."""
        node, profile, reports = self._node, self._profile, self.reports
        self._checks_clock = not node.get_parameter("use_sim_time").value  # /clock is shared
        self._subscribe("wrench", WrenchStamped, self._on_wrench, _LATEST)
        self._copy("speed_scaling", Float64, lambda percent: percent.data / 100, _LATEST)
        self._copy("program_running", Bool, lambda running: running.data, _LATCHED)
        if "safety_mode" in profile.topics:
            from ur_dashboard_msgs.msg import SafetyMode

            self._copy("safety_mode", SafetyMode, lambda safety: safety.mode, _LATCHED)
        if profile.gripper.kind != NO_GRIPPER:
            self._gripper = GripperActions(node, profile.gripper)
        controller = profile.controller
        parameters = robot_topic(node, f"{controller.name}/get_parameters")
        listing = robot_topic(node, f"{controller.manager}/list_controllers")
        services = (
            PolledService(
                node.create_client(GetParameters, parameters),
                GetParameters.Request(names=["joints"]),
                self._on_parameters,
            ),
            PolledService(
                node.create_client(ListControllers, listing),
                ListControllers.Request(),
                self._on_controllers,
            ),
        )

        def poll() -> None:
            for service in services:
                service.poll()
            if self._gripper is not None:
                reports.gripper.fault = self._gripper.connect()

        self._every(_POLL_PERIOD, poll)

    def state(self) -> RobotState | None:
        """Without `commands`, it has only the joints and the gripper."""
        if self._publisher is None:
            return self.reports.arm_state()
        return self.reports.state(self._clock())

    def send(self, command: Command) -> None:
        """A gripper request is sent once, and dropped if the gripper's server is absent."""
        if self._publisher is None:
            raise TaskError("This arm was opened to listen only. Open it with commands=True.")
        if command.joints is not None:
            self._publisher.publish(self._joint_command(np.asarray(command.joints, dtype=float)))
        if command.withdraw_gripper:
            self.reports.gripper.withdraw()
        if (close := command.close_gripper) is not None and self._gripper is not None:
            position = self.reports.gripper.request(close, self._clock(), command.opening)
            if not self._gripper.connect():
                self._gripper.send(position, close)

    def set_speed_ratio(self, ratio: float) -> None:
        """ros2_control has no such limit, so only the executor's own applies."""

    def gripper_closed(self) -> float:
        """A grip on an object of any width counts as 1."""
        return self.reports.gripper.closure()

    def has_fingers(self) -> bool:
        """Every gripper that a profile can describe has."""
        return self._profile.gripper.kind != NO_GRIPPER

    def use_buttons(self, on_record: Callable[[], object]) -> None:
        """These arms have none."""

    def prepare_teaching(self) -> None:
        """Connect to the freedrive controller, if the profile has one."""
        node, profile = self._node, self._profile
        self._recording_publisher = node.create_publisher(Bool, _RECORDING_TOPIC, _LATCHED)
        if not profile.hand_guiding.controller:
            return
        enable = node.create_publisher(Bool, robot_topic(node, profile.topics["freedrive"]), 1)
        switch = ControllerSwitch(node, profile.controller.manager)
        guiding = HandGuiding(profile, switch, lambda on: enable.publish(Bool(data=on)))

        def on_command(_: bytes) -> None:
            guiding.commanded_at = self._clock()

        node.create_subscription(
            self._command_type, self._command_topic, on_command, _LATEST, raw=True
        )
        self._every(KEEP_ALIVE_PERIOD, guiding.keep_alive)
        self._guiding = guiding

    def set_hand_guiding(self, on: bool) -> str:
        """Blocks while the controller manager switches."""
        return self._guiding.begin(self._clock()) if on else self._guiding.end()

    def show_recording(self, recording: bool) -> None:
        """These arms have no light, so this only tells the other nodes."""
        if self._recording_publisher is not None:
            self._recording_publisher.publish(Bool(data=recording))

    def watch_recording(self, callback: Callable[[bool], Any]) -> None:
        """Follows the recorder's topic `recording`."""
        self._node.create_subscription(Bool, _RECORDING_TOPIC, lambda m: callback(m.data), _LATCHED)

    def _joint_command(self, setpoint: Array) -> Any:
        if setpoint.shape != (len(self._joint_names),) or not np.isfinite(setpoint).all():
            raise TaskError(f"A joint command needs finite angles, so {setpoint} was not sent.")
        measured = self.reports.angles
        now = self._node.get_clock().now().nanoseconds * 1e-9
        window = self._stream.push(
            now, setpoint, measured if np.isfinite(measured).all() else setpoint
        )
        if self._is_trajectory:
            return trajectory_message(window, self._joint_names)
        # A forward controller takes bare numbers, in the order of its own `joints`.
        by_name = dict(zip(self._joint_names, self._stream.position.tolist(), strict=True))
        return Float64MultiArray(data=[by_name[name] for name in self._controller_order])

    def _subscribe(self, role: str, kind: Any, callback: Callable[[Any], Any], qos: Any) -> None:
        if topic := self._profile.topics.get(role):
            self._node.create_subscription(kind, robot_topic(self._node, topic), callback, qos)

    def _copy(self, role: str, kind: Any, value: Callable[[Any], Any], qos: Any) -> None:
        """Keep the attribute of `reports` that is named like the role up to date."""
        self._subscribe(
            role, kind, lambda message: setattr(self.reports, role, value(message)), qos
        )

    def _every(self, period: float, callback: Callable[[], Any]) -> None:
        self._node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _on_joint_states(self, message: Any) -> None:
        now = self._clock()
        if not self.reports.on_joint_states(message.name, message.position, now):
            return
        if self._checks_clock:
            stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
            self.reports.on_stamp((stamp - self._node.get_clock().now().nanoseconds) * 1e-9, now)
        if self._on_joints:
            self._on_joints()

    def _on_gripper_states(self, message: Any) -> None:
        """Only the finger joint is taken, since the topic may repeat stale angles of the arm."""
        joint = self._profile.gripper.joint
        positions = dict(zip(message.name, message.position, strict=False))
        if joint in positions:
            self.reports.on_joint_states([joint], [positions[joint]], self._clock())

    def _on_wrench(self, message: Any) -> None:
        f, t = message.wrench.force, message.wrench.torque
        self.reports.on_wrench((f.x, f.y, f.z, t.x, t.y, t.z), self._clock())

    def _on_parameters(self, response: Any) -> None:
        joints = response and [name for v in response.values for name in v.string_array_value]
        self.reports.controller_joints = joints
        if joints and sorted(joints) == sorted(self._joint_names):
            self._controller_order = joints

    def _on_controllers(self, response: Any) -> None:
        self.controllers = response and list(response.controller)
        name = self._profile.controller.name.rpartition("/")[2]
        states = {each.name: each.state for each in self.controllers or ()}
        self.reports.controller_state = response and states.get(name, "not loaded")


def trajectory_message(window: Window, joint_names: list[str]) -> JointTrajectory:
    """The message for a window. Its stamp is the time of the first point."""
    message = JointTrajectory(joint_names=joint_names)
    # Simulated time starts at zero, and a zero stamp would mean "now".
    times = [round(time * 1e9) for time in window.times.tolist()]
    start = max(times[0], 1)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(start, 10**9)
    rows = zip(times, window.positions.tolist(), window.velocities.tolist(), strict=True)
    for time, positions, velocities in rows:
        if time >= start:
            point = JointTrajectoryPoint()
            point.positions.extend(positions)
            point.velocities.extend(velocities)
            point.time_from_start.sec, point.time_from_start.nanosec = divmod(time - start, 10**9)
            message.points.append(point)
    return message


DRIVER = Ros2ControlDriver

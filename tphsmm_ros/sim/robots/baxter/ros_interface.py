"""The robot's end of Baxter's ROS 2 topics, for a simulated robot."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from baxter_core_msgs import msg as baxter
from builtin_interfaces.msg import Time
from rclpy.node import Node

from tphsmm_ros.arrays import Pose
from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.topics import POSITION_MODE, Topics
from tphsmm_ros.sim.faults import BUTTONS
from tphsmm_ros.sim.robots.baxter.grippers import GripperReport
from tphsmm_ros.sim.robots.baxter.simulation import SimulatedBaxter, SimulatedBaxterGz
from tphsmm_ros.sim.robots.ros_messages import CameraPublisher, fill_pose, joint_state, stamp_at
from tphsmm_ros.sim.world import STEP

# Seconds between repeats of a report that has not changed.
_STATE_PERIOD, _SWITCH_PERIOD, _PROPERTIES_PERIOD = 0.02, 0.2, 1.0
_BAXTER_GZ_TOPICS = ("joint_states", "tf", "joint_command")


class BaxterRosInterface:
    """Publishes the simulated Baxter's readings, and passes commands on to it.

    As `baxter_gz`, it has only joint states, joint commands and the camera's frames.

    Args:
        node: owns the publishers and subscriptions.
        robot: the simulation.
        reliable: publish reliably, rather than best effort.
    """

    def __init__(self, node: Node, robot: SimulatedBaxter, reliable: bool) -> None:
        self._node, self._robot = node, robot
        self._joints_only = isinstance(robot, SimulatedBaxterGz)
        self._joint_names = joint_names(robot.arm)
        self._last: dict[str, tuple[dict[str, Any], float]] = {}

        listeners: dict[str, Callable[[Any], object]] = {
            "joint_command": self._on_joint_command,
            "gripper_command": lambda message: robot.gripper.command(robot.time, message),
            "speed_ratio": lambda message: robot.set_speed_ratio(message.data),
            "command_timeout": lambda message: setattr(robot.motors, "timeout", message.data),
            "enable": lambda message: robot.motors.enable(message.data),
            "reset": lambda _: robot.motors.reset_stop(),
        }
        table = Topics(robot.arm)
        self._publishers = {}
        for name, topic in vars(table).items():
            if self._joints_only and name not in _BAXTER_GZ_TOPICS:
                continue
            if name in listeners:
                subscribe(node, topic, listeners[name], 1 if name == "joint_command" else 10)
            elif not topic.to_robot and topic is not table.tf_static:
                self._publishers[name] = advertise(node, topic, 10, reliable)
        if not self._joints_only:
            self._publishers["fingers"] = advertise(node, table.joint_states, 10, reliable)
        self._camera = CameraPublisher(self._publishers["tf"], robot)

    def publish(self, now: float) -> None:
        """Publish the reports of the latest step, which ended at `now` on the ROS clock, s."""
        readings = self._robot.readings
        stamp = stamp_at(now + self._robot.sensors.clock_skew)
        self._camera.publish(now)
        if readings.joints is None or readings.tip is None:
            return
        angles = dict(zip(self._joint_names, readings.joints.tolist(), strict=True))
        angles |= self._robot.other_joints
        self._publishers["joint_states"].publish(joint_state(dict(sorted(angles.items())), stamp))
        if self._joints_only:
            return
        self._publish_tip(readings.tip, stamp)
        self._publish_switches()
        if self._robot.gripper_report is not None:
            self._publish_gripper(self._robot.gripper_report, stamp)

    def _on_joint_command(self, message: Any) -> None:
        if message.mode != POSITION_MODE or len(message.names) != len(message.command):
            self._node.get_logger().warning(
                "Ignoring a joint command: use position mode, with one angle for each name.",
                throttle_duration_sec=5.0,
            )
            return
        commanded = dict(zip(message.names, message.command, strict=True))
        joints = np.array([commanded.get(name, np.nan) for name in self._joint_names])
        self._robot.motors.command(self._robot.time, joints)

    def _publish_tip(self, tip: Pose, stamp: Time) -> None:
        message = baxter.EndpointState()
        message.header.stamp = stamp
        fill_pose(message.pose.position, message.pose.orientation, tip)
        self._publishers["endpoint_state"].publish(message)

    def _publish_gripper(self, report: GripperReport, stamp: Time) -> None:
        robot, state = self._robot, baxter.EndEffectorState(timestamp=stamp, **vars(report))
        self._publishers["gripper_state"].publish(state)
        finger = {f"{robot.arm[0]}_gripper_l_finger_joint": max(robot.joints[7], 0.0)}
        self._publishers["fingers"].publish(joint_state(finger, stamp))
        self._publish_on_change(
            "gripper_properties",
            _PROPERTIES_PERIOD,
            id=report.id,
            ui_type=robot.gripper.ui_type,
            product=f"Simulated {robot.gripper_kind} gripper",
        )

    def _publish_switches(self) -> None:
        robot, motors = self._robot, self._robot.motors
        self._publish_on_change(
            "robot_state",
            _STATE_PERIOD,
            ready=motors.enabled,
            enabled=motors.enabled,
            stopped=motors.stopped,
            estop_button=int(motors.estop_pressed),
            estop_source=int(motors.stopped),
        )
        self._publish_on_change(
            "collision", _SWITCH_PERIOD, collision_state=motors.in_collision(robot.time)
        )
        self._publish_on_change("cuff", _SWITCH_PERIOD, state=int(robot.cuff), is_input_only=True)
        for button in BUTTONS:
            pressed = robot.time <= robot.pressed_until.get(button, -math.inf)
            self._publish_on_change(button, _SWITCH_PERIOD, state=int(pressed), is_input_only=True)

    def _publish_on_change(self, name: str, period: float, **fields: Any) -> None:
        """Publish when the fields change, and otherwise every `period` seconds."""
        last_fields, last_time = self._last.get(name, ({}, -math.inf))
        if fields != last_fields or self._robot.time - last_time > period - STEP / 2:
            self._last[name] = fields, self._robot.time
            publisher = self._publishers[name]
            publisher.publish(publisher.msg_type(**fields))

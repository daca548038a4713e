"""The robot's end of a ros2_control driver's topics and actions, for a simulated arm."""

from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import WrenchStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, String
from tf2_msgs.msg import TFMessage

from tphsmm_ros.robots.driver import robot_topic
from tphsmm_ros.sim.robots.ros2_control.description import robot_description
from tphsmm_ros.sim.robots.ros2_control.gripper_server import GripperServer
from tphsmm_ros.sim.robots.ros2_control.ros_controllers import RosControllers
from tphsmm_ros.sim.robots.ros2_control.simulation import SimulatedArm
from tphsmm_ros.sim.robots.ros_messages import CameraPublisher, joint_state, stamp_at

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_NORMAL, _PROTECTIVE_STOP = 1, 3  # of ur_dashboard_msgs/SafetyMode


class ArmRosInterface:
    """Publishes on each topic that the robot's profile names, and serves its controllers.

    Args:
        node: owns the publishers, subscriptions and servers.
        robot: the simulation.
        reliable: publish the readings reliably, rather than best effort.
    """

    def __init__(self, node: Node, robot: SimulatedArm, reliable: bool) -> None:
        self._logger, self._robot, profile = node.get_logger(), robot, robot.profile
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        stream = QoSProfile(depth=10, reliability=reliability)
        kinds: dict[str, tuple[Any, QoSProfile]] = {
            "robot_description": (String, _LATCHED),
            "joint_states": (JointState, stream),
            "gripper_states": (JointState, stream),
            "wrench": (WrenchStamped, stream),
            "speed_scaling": (Float64, stream),
            "program_running": (Bool, _LATCHED),
        }
        if "safety_mode" in profile.topics:
            from ur_dashboard_msgs.msg import SafetyMode

            kinds["safety_mode"] = SafetyMode, _LATCHED
        topics = {**profile.topics, "robot_description": profile.description_topic}
        self._publishers = {
            role: node.create_publisher(kind, robot_topic(node, topics[role]), qos)
            for role, (kind, qos) in kinds.items()
            if role in topics
        }
        self._camera = CameraPublisher(node.create_publisher(TFMessage, "/tf", stream), robot)
        self._controllers = RosControllers(node, robot)
        self._gripper = GripperServer(node, robot)
        self._announced_stop: str | None = None
        self._send("robot_description", data=robot_description(robot.design, profile))

    def publish(self, now: float) -> None:
        """Publish the readings of the latest step, which ended at `now` on the ROS clock, s."""
        robot = self._robot
        self._work_gripper()
        self._camera.publish(now)
        self._controllers.step(now + robot.sensors.clock_skew)
        self._gripper.step()
        if robot.readings.joints is None:
            return
        stamp = stamp_at(now + robot.sensors.clock_skew)
        angles = dict(
            zip(robot.profile.arms[0].joints, robot.readings.joints.tolist(), strict=True)
        )
        finger = {robot.profile.gripper.joint: robot.finger_position}
        if "gripper_states" not in self._publishers:
            angles |= finger
        elif robot.gripper_reports:
            self._publishers["gripper_states"].publish(joint_state(finger, stamp))
        self._publishers["joint_states"].publish(joint_state(dict(sorted(angles.items())), stamp))
        if "wrench" in self._publishers:
            self._publish_wrench(stamp)
        self._publish_status()

    def _work_gripper(self) -> None:
        """These arms have no buttons, so the scripted teacher's presses go to the fingers."""
        for closure, button in enumerate(("open_button", "close_button")):
            if self._robot.pressed_until.pop(button, None) is not None:
                self._robot.move_fingers(closure)

    def _publish_wrench(self, stamp: Time) -> None:
        profile, message = self._robot.profile, WrenchStamped()
        in_base = profile.wrench.frame == "base"
        message.header.frame_id = profile.base_frame if in_base else profile.arms[0].flange_links[0]
        message.header.stamp, force, torque = stamp, message.wrench.force, message.wrench.torque
        force.x, force.y, force.z, torque.x, torque.y, torque.z = self._robot.wrench.tolist()
        self._publishers["wrench"].publish(message)

    def _publish_status(self) -> None:
        motors = self._robot.motors
        self._send("speed_scaling", data=100.0 * motors.speed_scaling)
        if (cause := motors.protective_stop) != self._announced_stop:
            self._announced_stop = cause
            self._send("safety_mode", mode=_PROTECTIVE_STOP if cause else _NORMAL)
            self._send("program_running", data=not cause)
            if cause:
                self._logger.warning(f"Protective stop. {cause} A reset clears it.")

    def _send(self, role: str, **fields: Any) -> None:
        if publisher := self._publishers.get(role):
            publisher.publish(publisher.msg_type(**fields))

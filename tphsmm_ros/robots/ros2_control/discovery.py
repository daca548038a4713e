"""Reads from the ROS graph what `tphsmm doctor --write-profile` needs. Nothing is commanded."""

from contextlib import suppress
from typing import Any

from controller_manager_msgs.srv import ListControllers
from rcl_interfaces.srv import GetParameters
from rclpy.action import get_action_names_and_types
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.driver import robot_topic
from tphsmm_ros.robots.ros2_control.draft import RobotGraph

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_JOINT_STATE = "sensor_msgs/msg/JointState"


def discover(client: Any, seconds: float) -> RobotGraph:
    """Listen with a `ros.runtime.client.Client` for that long, and query the controllers."""
    node = client.node
    root = robot_topic(node, "")
    urdfs = client.listen(String, f"{root}robot_description", _LATCHED)
    client.wait_for(lambda: urdfs, f"{root}robot_description. Start the robot's driver")
    client.spin(seconds)

    def under_root(names_and_types: Any) -> dict[str, str]:
        return {
            n.removeprefix(root): types[0] for n, types in names_and_types if n.startswith(root)
        }

    topics = under_root(node.get_topic_names_and_types())
    graph = RobotGraph(urdfs[-1].data, topics, under_root(get_action_names_and_types(node)))
    states = {
        name: client.listen(JointState, root + name, qos_profile_sensor_data)
        for name, kind in topics.items()
        if kind == _JOINT_STATE
    }
    client.spin(1.0)
    for name, messages in sorted(states.items(), key=lambda item: -len(item[1])):
        pairs = (pair for each in messages for pair in zip(each.name, each.position, strict=False))
        graph.positions[name] = dict(pairs)
    services = under_root(node.get_service_names_and_types())
    if "controller_manager/list_controllers" in services:
        listed = client.call(ListControllers, f"{root}controller_manager/list_controllers")
        graph.states = {each.name: each.state for each in listed.controller}
    for name, _, ending in (topic.rpartition("/") for topic in topics):
        if ending == "joint_trajectory" and f"{name}/get_parameters" in services:
            with suppress(TaskError):
                answer = client.call(
                    GetParameters, f"{root}{name}/get_parameters", names=["joints"]
                )
                graph.controllers[name] = [j for v in answer.values for j in v.string_array_value]
    return graph

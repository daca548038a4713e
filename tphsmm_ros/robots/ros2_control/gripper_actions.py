"""Sends a gripper's goals, in whichever action type its driver offers."""

from importlib import import_module
from typing import Any

from rclpy.action import ActionClient, get_action_names_and_types
from rclpy.node import Node

from tphsmm_ros.robots.driver import robot_topic
from tphsmm_ros.robots.profile_sections import FRANKA_HAND, GripperProfile

GRIPPER_COMMANDS = (
    "control_msgs/action/GripperCommand",
    "control_msgs/action/ParallelGripperCommand",
)
FRANKA_GRASP, _FRANKA_MOVE = "franka_msgs/action/Grasp", "franka_msgs/action/Move"


class GripperActions:
    """The action clients of one gripper. Call `connect` regularly."""

    def __init__(self, node: Node, gripper: GripperProfile) -> None:
        self._node, self._gripper = node, gripper
        self._name = robot_topic(node, gripper.action)
        self._clients: dict[str, ActionClient] = {}

    def connect(self) -> str:
        """Look for the gripper's servers. Returns why it cannot be commanded, if it cannot."""
        if not self._clients:
            self._clients = {
                kind: ActionClient(self._node, _action_class(kind), name)
                for kind, name in self._offered().items()
            }
        if self._clients and all(client.server_is_ready() for client in self._clients.values()):
            return ""
        return (
            f"No gripper action is offered at {self._name}. Start the gripper's driver, or correct "
            "`gripper` in the profile."
        )

    def send(self, position: float, grasp: bool) -> None:
        """Move the finger joint to `position`; with `grasp`, expecting an object on the way."""
        gripper = self._gripper
        if gripper.kind == FRANKA_HAND:
            kind = FRANKA_GRASP if grasp else _FRANKA_MOVE
        else:
            [kind] = self._clients
        goal = _action_class(kind).Goal()
        if kind == GRIPPER_COMMANDS[0]:
            goal.command.position, goal.command.max_effort = position, gripper.force
        elif kind == GRIPPER_COMMANDS[1]:
            goal.command.name, goal.command.position = [gripper.joint], [position]
            goal.command.effort = [gripper.force]
        else:
            goal.width, goal.speed = gripper.stroke * (1 - gripper.closure(position)), gripper.speed
        if kind == FRANKA_GRASP:
            # Franka gives up a grasp that ends further than epsilon from `width`.
            goal.force, goal.epsilon.inner, goal.epsilon.outer = (
                gripper.force,
                *2 * [gripper.stroke],
            )
        self._clients[kind].send_goal_async(goal)

    def _offered(self) -> dict[str, str]:
        """The name of each action to use, by its type."""
        if self._gripper.kind == FRANKA_HAND:
            return {FRANKA_GRASP: f"{self._name}/grasp", _FRANKA_MOVE: f"{self._name}/move"}
        kinds = dict(get_action_names_and_types(self._node)).get(self._name, ())
        return {kind: self._name for kind in GRIPPER_COMMANDS if kind in kinds[:1]}


def _action_class(kind: str) -> Any:
    package, _, name = kind.split("/")
    return getattr(import_module(f"{package}.action"), name)

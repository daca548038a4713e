"""The simulated gripper behind control_msgs' GripperCommand, or the Franka Hand's actions."""

from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from tphsmm_ros.robots.driver import robot_topic
from tphsmm_ros.robots.profile_sections import FRANKA_HAND
from tphsmm_ros.sim.robots.ros2_control.simulation import SimulatedArm
from tphsmm_ros.sim.world import STEP

_TOLERANCE = 0.02  # of the stroke, within which a goal counts as reached
_STALL_TIMEOUT = 0.05  # s, as Robotiq's driver sets it


class GripperServer:
    """Answers a goal once the fingers stand still. A new goal aborts the one before it."""

    def __init__(self, node: Node, robot: SimulatedArm) -> None:
        self._node, self._robot, self._profile = node, robot, robot.profile.gripper
        self._pending: tuple[Any, Future] | None = None
        self._still_for = 0.0
        action = robot_topic(node, self._profile.action)
        if self._profile.kind == FRANKA_HAND:
            from franka_msgs.action import Grasp, Move

            self._offer(Grasp, f"{action}/grasp", self._move_franka_hand)
            self._offer(Move, f"{action}/move", self._move_franka_hand)
        else:
            from control_msgs.action import GripperCommand

            self._offer(GripperCommand, action, self._follow_command)

    def step(self) -> None:
        """Call this once for each step of the simulation."""
        fingers = self._robot.gripper
        self._still_for = 0.0 if fingers.moving else self._still_for + STEP
        if self._pending is not None:
            if self._pending[0].is_cancel_requested:
                fingers.stop()
                self._finish(False)
            elif self._still_for >= _STALL_TIMEOUT:
                self._finish(True)

    def _offer(self, kind: Any, name: str, serve: Callable[[Any], Any]) -> None:
        async def execute(goal: Any) -> Any:
            succeeded, fields = await serve(goal)
            if goal.is_cancel_requested:
                goal.canceled()
            elif succeeded:
                goal.succeed()
            else:
                goal.abort()
            return kind.Result(**fields)

        options: dict[str, Any] = {"cancel_callback": lambda _: CancelResponse.ACCEPT}
        ActionServer(
            self._node, kind, name, execute, callback_group=ReentrantCallbackGroup(), **options
        )

    async def _follow_command(self, goal: Any) -> tuple[bool, dict[str, Any]]:
        """As a gripper controller with `allow_stalling`, for which a stall is a success."""
        closure = self._profile.closure(goal.request.command.position)
        stopped = await self._move(goal, closure)
        reached = abs(self._robot.finger_closure - closure) <= _TOLERANCE
        flags = {"reached_goal": reached, "stalled": stopped and not reached}
        return stopped, {"position": self._robot.finger_position, **flags}

    async def _move_franka_hand(self, goal: Any) -> tuple[bool, dict[str, Any]]:
        """A Grasp squeezes, and succeeds if the width ends within its `epsilon` of the goal's."""
        request, stroke = goal.request, self._profile.stroke
        inner = outer = _TOLERANCE * stroke
        closure = 1 - request.width / stroke
        if hasattr(request, "epsilon"):
            inner, outer, closure = request.epsilon.inner, request.epsilon.outer, 1.0
        stopped = await self._move(goal, closure)
        error = (1 - self._robot.finger_closure) * stroke - request.width
        success = stopped and -inner <= error <= outer
        return success, {"success": success, "error": "" if success else "The width differs."}

    async def _move(self, goal: Any, closure: float) -> bool:
        """Move the fingers. Returns false if the goal was cancelled or replaced."""
        self._finish(False)
        self._robot.move_fingers(closure)
        stopped: Any = Future(executor=self._node.executor)
        self._pending, self._still_for = (goal, stopped), 0.0
        return bool(await stopped)

    def _finish(self, stopped: bool) -> None:
        if self._pending is not None and self._node.executor is not None:
            self._pending[1].set_result(stopped)
            self._node.executor.wake()
        self._pending = None

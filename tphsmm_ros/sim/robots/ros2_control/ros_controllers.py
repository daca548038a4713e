"""The simulated controller manager, with its trajectory and freedrive controllers, on ROS."""

import math
from collections import deque
from typing import Any

import numpy as np
from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers, SwitchController
from rcl_interfaces.msg import ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from std_msgs.msg import Bool
from trajectory_msgs.msg import JointTrajectory

from tphsmm_ros.robots.driver import robot_topic
from tphsmm_ros.sim.robots.ros2_control.simulation import SimulatedArm
from tphsmm_ros.sim.robots.ros2_control.trajectory_controller import Waypoints
from tphsmm_ros.sim.world import STEP

_TRAJECTORY_TYPE = "joint_trajectory_controller/JointTrajectoryController"
_FREEDRIVE_TYPE = "ur_controllers/FreedriveModeController"
_FREEDRIVE_TIMEOUT = 1.0  # s without a message
_QUEUE_LENGTH = 100
_CLOCK_WINDOW = 10  # steps, of which the most punctual gives the offset of the ROS clock


class RosControllers:
    """Passes trajectories from their topic to the simulation, and switches controllers."""

    def __init__(self, node: Node, robot: SimulatedArm) -> None:
        self._logger, self._robot, profile = node.get_logger(), robot, robot.profile
        self._joints = list(profile.arms[0].joints)
        self._name, self._freedrive = profile.controller.name, profile.hand_guiding.controller
        self._freedrive_active, self._freedrive_until = False, math.inf
        self._queue: deque[tuple[float, Waypoints]] = deque(maxlen=_QUEUE_LENGTH)
        self._offsets: deque[float] = deque(maxlen=_CLOCK_WINDOW)
        self._now = self._offset = 0.0
        topic = robot_topic(node, profile.controller.topic)
        node.create_subscription(JointTrajectory, topic, self._on_trajectory, 10)
        for kind, name, serve in (
            (GetParameters, f"{self._name}/get_parameters", self._describe),
            (ListControllers, f"{profile.controller.manager}/list_controllers", self._list),
            (SwitchController, f"{profile.controller.manager}/switch_controller", self._switch),
        ):
            node.create_service(kind, robot_topic(node, name), serve)
        if self._freedrive:
            topic = robot_topic(node, profile.topics["freedrive"])
            node.create_subscription(Bool, topic, self._on_freedrive, 10)

    def step(self, now: float) -> None:
        """Call this once for each step, which ended at `now` on the robot's clock, s."""
        robot, self._now = self._robot, now
        self._offsets.append(now - robot.time)
        if abs(min(self._offsets) - self._offset) > STEP / 2:
            self._offset = min(self._offsets)
            robot.motors.excuse_jump()
        if robot.time > self._freedrive_until:
            robot.cuff_squeezed, self._freedrive_until = False, math.inf
        self._deliver()

    def _deliver(self) -> None:
        """A simulation that is catching up takes each trajectory only once it has come so far."""
        robot, offset = self._robot, self._offset
        while self._queue and self._queue[0][0] <= robot.time + offset + STEP / 100:
            trajectory = self._queue.popleft()[1]
            if trajectory.stamp:
                trajectory = trajectory._replace(stamp=trajectory.stamp - offset)
            if cause := robot.motors.command(robot.time, trajectory):
                self._ignore(cause)

    def _on_trajectory(self, message: JointTrajectory) -> None:
        names, points = list(message.joint_names), message.points
        rows = [[p.positions, p.velocities, p.accelerations] for p in points]
        if sorted(names) != sorted(self._joints):
            self._ignore("its joints are not the controller's")
            return
        if any(len(p) != len(names) or {len(v), len(a)} - {0, len(p)} for p, v, a in rows):
            self._ignore("a point lacks a value for some joint")
            return
        order = min((1 if not v else 3 if a else 2 for _, v, a in rows), default=1)
        values = np.array([row[:order] for row in rows]).reshape(len(rows), order, len(names))
        times = np.array([_seconds(point.time_from_start) for point in points])
        stamp = _seconds(message.header.stamp)
        trajectory = Waypoints(stamp, times, values[..., [names.index(j) for j in self._joints]])
        self._queue.append((min(stamp, self._now), trajectory))
        self._deliver()

    def _ignore(self, cause: str) -> None:
        self._logger.warning(f"Ignoring a trajectory: {cause}.", throttle_duration_sec=5.0)

    def _on_freedrive(self, message: Bool) -> None:
        if self._freedrive_active:
            self._robot.cuff_squeezed = message.data
            self._freedrive_until = self._robot.time + _FREEDRIVE_TIMEOUT

    def _describe(self, request: Any, response: Any) -> Any:
        known = {"joints": self._joints, "command_interfaces": ["position"]}
        kind = ParameterType.PARAMETER_STRING_ARRAY
        response.values = [
            ParameterValue(type=kind, string_array_value=known[name])
            if name in known
            else ParameterValue()
            for name in request.names
        ]
        return response

    def _list(self, _request: Any, response: Any) -> Any:
        interfaces = [f"{joint}/position" for joint in self._joints]
        is_active = self._robot.is_controller_active
        arm = ControllerState(name=self._name, type=_TRAJECTORY_TYPE, state=_state(is_active))
        arm.required_command_interfaces = interfaces
        arm.claimed_interfaces = interfaces if is_active else []
        response.controller = [arm]
        if self._freedrive:
            state = _state(self._freedrive_active)
            response.controller.append(
                ControllerState(name=self._freedrive, type=_FREEDRIVE_TYPE, state=state)
            )
        return response

    def _switch(self, request: Any, response: Any) -> Any:
        robot = self._robot
        active = {self._name: robot.motors.active, self._freedrive: self._freedrive_active}
        wanted = active | dict.fromkeys(request.deactivate_controllers, False)
        wanted |= dict.fromkeys(request.activate_controllers, True)
        # Both controllers claim the joints, so only one can be active.
        response.ok = wanted.keys() == active.keys() and not all(wanted.values())
        if response.ok:
            robot.motors.set_active(wanted[self._name])
            self._freedrive_active = wanted[self._freedrive]
            robot.cuff_squeezed &= self._freedrive_active
        return response


def _seconds(time: Any) -> float:
    return float(time.sec + 1e-9 * time.nanosec)


def _state(is_active: bool) -> str:
    return "active" if is_active else "inactive"

"""The controller's outputs for monitoring: `status`, `/diagnostics`, `plan` and `markers`."""

import math
import time
from collections.abc import Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from tphsmm_ros.control.execution.task_run import TaskRun
from tphsmm_ros.control.goal_manager import GoalManager
from tphsmm_ros.control.status import Phase, Reason, Status
from tphsmm_ros.control.workspace import Workspace
from tphsmm_ros.msg import Status as StatusMessage
from tphsmm_ros.ros.runtime.lifetime import LATCHED
from tphsmm_ros.ros.runtime.poses import pose_message
from tphsmm_ros.ros.viz.markers import markers

_DIAGNOSTICS_PERIOD = 1.0  # s
_VISUALIZATION_PERIOD = 0.5  # s
_PATH_POSES = 60
_POSES_PER_TICK, _MARKERS_PER_TICK = 6, 2
# These slow every ordinary motion, so they are no cause for a warning.
_ROUTINE = (Reason.TIP_SPEED, Reason.TIP_ACCELERATION, Reason.JOINT_SPEED, Reason.TRACKING_ERROR)


def reason_fields(status: Status) -> dict[str, Any]:
    """The reason as the fields that our messages share."""
    return {"reason": int(status.reason), "reason_name": status.reason.name}


def progress_fields(status: Status) -> dict[str, Any]:
    """The fields that `Status` and the action's feedback share."""
    return {
        "state": status.phase.value,
        "progress": float(status.progress),
        "speed_factor": float(status.speed_factor),
        **reason_fields(status),
    }


def _notable_reason(goals: GoalManager) -> Reason:
    return Reason.NONE if goals.busy and goals.status.reason in _ROUTINE else goals.status.reason


class Telemetry:
    """Publishes at a steady rate, and at once when a goal changes its state.

    Args:
        node: the publishing node.
        base_frame: the TF frame of the plan and the markers.
        hardware_id: names the robot on `/diagnostics`.
    """

    def __init__(self, node: Node, base_frame: str, hardware_id: str) -> None:
        self._node, self._base_frame, self._hardware_id = node, base_frame, hardware_id
        self._status = node.create_publisher(StatusMessage, "status", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._plan = node.create_publisher(Path, "plan", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "markers", LATCHED)
        self._published: tuple[Phase, Reason] | None = None
        self._drawn: TaskRun | None = None
        self._drawing: Iterator[bool] = iter(())
        self._diagnosed_at = self._drawn_at = -math.inf

    def report_change(self, goals: GoalManager) -> None:
        """Publish if the goal's state has changed, or a guard that is not routine has acted."""
        status = goals.status
        summary = status.phase, _notable_reason(goals)
        if summary != self._published:
            self._published = summary
            self._publish_status(goals)
            self._publish_diagnostics(goals)
            if not goals.busy and status.message:
                self._node.get_logger().info(f"{status.phase.value}: {status.message}")

    def report(self, goals: GoalManager, run: TaskRun | None) -> None:
        """Publish whatever is due."""
        now = time.monotonic()
        self._publish_status(goals)
        if now - self._diagnosed_at >= _DIAGNOSTICS_PERIOD:
            self._publish_diagnostics(goals)
        is_new = run is not self._drawn
        due = goals.busy and now - self._drawn_at >= _VISUALIZATION_PERIOD
        if run is not None and (is_new or (due and not self.draw())):
            self._drawn, self._drawn_at, self._drawing = run, now, self._visualize(run, is_new)
        while not goals.busy and self.draw():
            pass

    def draw(self) -> bool:
        """Build one more part of the plan and marker messages. False if none is in progress."""
        return next(self._drawing, False)

    def _visualize(self, run: TaskRun, is_new: bool) -> Iterator[bool]:
        """Build and publish the plan and the markers, in parts that each fit in a control cycle.

        After the first of a run, they are built only if they have a subscriber.
        """
        scene, plan = run.scene, run.replanner.plan
        if is_new or self._plan.get_subscription_count():
            path = Path()
            path.header.frame_id = self._base_frame
            for pose in plan.poses[:: -math.ceil(len(plan.poses) / _PATH_POSES)][::-1]:
                path.poses.append(PoseStamped(header=path.header, pose=pose_message(pose)))
                if len(path.poses) % _POSES_PER_TICK == 0:
                    yield True
            self._plan.publish(path)
        if is_new or self._markers.get_subscription_count():
            frames, array = scene.frames, MarkerArray()
            seen = {frames.tf_names[name]: at for name, at in frames.poses.items()}
            seen |= frames.obstacles
            shapes = Workspace(scene.clearance.shapes)
            for marker in markers(self._base_frame, seen, plan, shapes, frames.carrying):
                array.markers.append(marker)
                if len(array.markers) % _MARKERS_PER_TICK == 0:
                    yield True
            self._markers.publish(array)

    def _publish_status(self, goals: GoalManager) -> None:
        status = goals.status
        message = StatusMessage(
            message=status.message, skill=goals.skill_name, **progress_fields(status)
        )
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._status.publish(message)

    def _publish_diagnostics(self, goals: GoalManager) -> None:
        self._diagnosed_at = time.monotonic()
        status = goals.status
        level = DiagnosticStatus.WARN if _notable_reason(goals) else DiagnosticStatus.OK
        values = {"skill": goals.skill_name, **progress_fields(status)}
        entry = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if status.phase is Phase.ABORTED else level,
            name=self._node.get_fully_qualified_name(),
            hardware_id=self._hardware_id,
            message=status.message or status.phase.value,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(message)

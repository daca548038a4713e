"""What the controller tells the world: `status`, `/diagnostics`, `plan` and `markers`."""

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
_PICTURE_PERIOD = 0.5  # s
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


class Telemetry:
    """Publishes at a steady rate, and at once when a goal changes its stage."""

    def __init__(self, node: Node, base_frame: str) -> None:
        self._node = node
        self._base_frame = base_frame
        self._status = node.create_publisher(StatusMessage, "status", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._plan = node.create_publisher(Path, "plan", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "markers", LATCHED)
        self._announced: tuple[Phase, Reason] | None = None
        self._drawn: TaskRun | None = None
        self._drawing: Iterator[bool] = iter(())
        self._diagnosed_at = self._drawn_at = -math.inf

    def report_change(self, intake: GoalManager) -> None:
        """Publish if the stage has changed, or a guard that is not routine has stepped in."""
        status = intake.status
        routine = intake.busy and status.reason in _ROUTINE
        news = status.phase, Reason.NONE if routine else status.reason
        if news != self._announced:
            self._announced = news
            self._publish_status(intake)
            self._diagnose(intake)
            if not intake.busy and status.message:
                self._node.get_logger().info(f"{status.phase.value}: {status.message}")

    def report(self, intake: GoalManager, run: TaskRun | None) -> None:
        """Publish whatever is due."""
        now = time.monotonic()
        self._publish_status(intake)
        if now - self._diagnosed_at >= _DIAGNOSTICS_PERIOD:
            self._diagnose(intake)
        fresh = run is not self._drawn
        due = intake.busy and now - self._drawn_at >= _PICTURE_PERIOD
        if run is not None and (fresh or (due and not self.draw())):
            self._drawn, self._drawn_at, self._drawing = run, now, self._pictures(run, fresh)
        while not intake.busy and self.draw():
            pass

    def draw(self) -> bool:
        """Go on with the pictures, which would not fit into one tick. False if none is begun."""
        return next(self._drawing, False)

    def _pictures(self, run: TaskRun, fresh: bool) -> Iterator[bool]:
        """After the first of a run, they are drawn only for someone who is watching."""
        scene, plan = run.scene, run.replanner.plan
        if fresh or self._plan.get_subscription_count():
            path = Path()
            path.header.frame_id = self._base_frame
            for pose in plan.poses[:: -math.ceil(len(plan.poses) / _PATH_POSES)][::-1]:
                path.poses.append(PoseStamped(header=path.header, pose=pose_message(pose)))
                if len(path.poses) % _POSES_PER_TICK == 0:
                    yield True
            self._plan.publish(path)
        if fresh or self._markers.get_subscription_count():
            frames, picture = scene.frames, MarkerArray()
            seen = {frames.tf_names[name]: at for name, at in frames.poses.items()}
            seen |= frames.obstacles
            shapes = Workspace(scene.clearance.shapes)
            for marker in markers(self._base_frame, seen, plan, shapes, frames.carrying):
                picture.markers.append(marker)
                if len(picture.markers) % _MARKERS_PER_TICK == 0:
                    yield True
            self._markers.publish(picture)

    def _publish_status(self, intake: GoalManager) -> None:
        status = intake.status
        message = StatusMessage(
            message=status.message, skill=intake.skill_name, **progress_fields(status)
        )
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._status.publish(message)

    def _diagnose(self, intake: GoalManager) -> None:
        self._diagnosed_at = time.monotonic()
        status = intake.status
        if status.phase is Phase.ABORTED:
            level = DiagnosticStatus.ERROR
        elif status.reason is Reason.NONE or (intake.busy and status.reason in _ROUTINE):
            level = DiagnosticStatus.OK
        else:
            level = DiagnosticStatus.WARN
        values = {"skill": intake.skill_name, **progress_fields(status)}
        entry = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name(),
            hardware_id="baxter",
            message=status.message or status.phase.value,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(message)

"""Checks on the robot's own reports, which come before any motion is worked out."""

import numpy as np

from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason


def check_robot(robot: RobotState) -> None:
    """Raise for any report on which no motion may go on."""
    if not np.isfinite(robot.joints).all() or (
        robot.tip is not None and not np.isfinite(robot.tip).all()
    ):
        raise Fault(
            Reason.NOT_FINITE,
            "The robot reported a joint angle or tip pose that is not a number. Check the bridge.",
        )
    if robot.stopped:
        raise Fault(
            Reason.EMERGENCY_STOP,
            "The robot is e-stopped. Release the button, reset and enable it, then try again.",
        )
    if robot.enabled is False:
        raise Fault(
            Reason.ROBOT_DISABLED, "The robot is disabled. Enable it, then send a new goal."
        )
    if robot.collision:
        raise Fault(
            Reason.COLLISION, "The robot reported a collision. Clear the way, then send a new goal."
        )


def stalest_report(now: float, robot: RobotState, settings: ControlSettings) -> tuple[float, str]:
    """The age, in seconds, and the name of the oldest report that the robot should be sending."""
    arrivals: dict[str, float | None] = {"joint states": robot.time}
    if settings.expect_tip_pose:
        arrivals["endpoint state"] = robot.tip_time
    if settings.expect_robot_state:
        arrivals["robot state"] = robot.enabled_time
    return max((np.inf if time is None else now - time, name) for name, time in arrivals.items())


def stale_robot(age: float, report: str) -> Fault:
    """The fault for a report that is `age` seconds old."""
    since = f"for {age:.1f} s" if np.isfinite(age) else "yet"
    return Fault(
        Reason.STALE_ROBOT_STATE,
        f"No {report} from the robot {since}. Check the link or bridge with `tphsmm doctor`.",
    )

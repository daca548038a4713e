"""Checks on the robot's own reports, which are made before any motion is computed."""

import numpy as np

from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Limit, Reason


def check_robot(robot: RobotState) -> None:
    """Raise a `Fault` if the robot's state forbids any motion."""
    reports = robot.joints, robot.tip, robot.wrench, robot.speed_scaling
    if not all(np.isfinite(report).all() for report in reports if report is not None):
        raise Fault(
            Reason.NOT_FINITE,
            "The robot reported a value that is not a number. Check its driver or the bridge.",
        )
    if robot.stopped:
        raise Fault(
            Reason.EMERGENCY_STOP,
            "The robot is e-stopped. Release the button, reset and enable it, then try again.",
        )
    if robot.fault is not None:
        raise Fault(robot.fault.reason, str(robot.fault))  # a copy, or its traceback would grow
    if robot.enabled is False:
        raise Fault(Reason.ROBOT_DISABLED, "The robot is disabled. Enable it, then try again.")
    if robot.collision:
        raise Fault(Reason.COLLISION, "The robot reported a collision. Clear the way, then retry.")


def may_be_guided(robot: RobotState) -> bool:
    """Whether the cuff is squeezed, or the joint controller is off, as it is for hand guiding."""
    is_inactive = robot.fault is not None and robot.fault.reason is Reason.CONTROLLER_INACTIVE
    return robot.cuff or is_inactive


def speed_scaling(robot: RobotState) -> Limit:
    """Slow by the robot's own speed scaling, which does not act on a stream of setpoints."""
    if robot.speed_scaling >= 1.0:
        return Limit()
    message = f"The robot allows {robot.speed_scaling:.0%} of the speed. Check its speed slider."
    return Limit(max(robot.speed_scaling, 0.0), Reason.SPEED_SCALING, message)


def stale_report(now: float, robot: RobotState | None, settings: ControlSettings) -> Fault | None:
    """The fault for the oldest expected report, if that is older than `state_timeout`.

    Args:
        now: the time, s.
        robot: the latest reports, or None if there have been none.
        settings: say which reports are expected.
    """
    arrivals = {"joint states": None if robot is None else robot.time}
    if robot is not None and settings.expect_tip_pose:
        arrivals["endpoint state"] = robot.tip_time
    if robot is not None and settings.expect_robot_state:
        arrivals["robot state"] = robot.enabled_time
    if robot is not None and robot.wrench_time is not None:
        arrivals["wrench"] = robot.wrench_time
    age, report = max((np.inf if at is None else now - at, name) for name, at in arrivals.items())
    since = f"for {age:.1f} s" if np.isfinite(age) else "yet"
    message = f"No {report} from the robot {since}. Check the connection with `tphsmm doctor`."
    return Fault(Reason.STALE_ROBOT_STATE, message) if age > settings.state_timeout else None

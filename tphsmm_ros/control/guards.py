"""Guards: each raises a `Fault`, or returns the `Limit` that it puts on the task's speed."""

from collections import deque

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.bending import Intrusion
from tphsmm_ros.control.clearance import Clearance
from tphsmm_ros.control.kinematics import length
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Limit, Reason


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


def lag_limit(lag: float, settings: ControlSettings) -> Limit:
    """Slow from an arm that is 0.4 of `max_lag` metres behind, to a halt at all of it."""
    factor = max((1 - lag / settings.max_lag) / 0.6, 0.0)
    if factor >= 1.0:
        return Limit()
    message = f"The arm is {lag * 1000:.0f} mm behind its command. If it stays so, free the arm."
    return Limit(factor, Reason.TRACKING_ERROR, message)


def singularity_limit(dexterity: float, before: float, settings: ControlSettings) -> Limit:
    """Slow near a singularity, and raise on going deeper than `min_dexterity` (m/rad)."""
    message = "The arm is near a singularity. Move the objects, or start in another posture."
    if dexterity < min(settings.min_dexterity, before - 1e-7):
        raise Fault(Reason.SINGULARITY, message)
    factor = max(dexterity / (4 * settings.min_dexterity), 0.25)
    return Limit(factor, Reason.SINGULARITY, message) if factor < 1.0 else Limit()


def keep_out_limit(
    clearance: Clearance, before: Pose, after: Pose, measured: Pose, loaded: bool
) -> Limit:
    """Forbid a commanded step that goes deeper than half a margin; raise if the arm is inside."""
    poses = np.array([before, after, measured])
    for solid in clearance.solids:
        shape = solid.shape
        was, will_be, actual = clearance.distances(solid, poses, loaded)
        if actual < 0 and not shape.support:
            raise Fault(
                Reason.KEEP_OUT,
                f"The hand or load is inside keep-out '{shape.name}'. Guide it out by the cuff.",
            )
        if will_be < min(shape.margin / 2, was - 1e-6):
            message = f"The next step comes too near '{shape.name}'. Clear the way."
            return Limit(0.0, Reason.KEEP_OUT, message)
    return Limit()


def intrusion_limit(intrusion: Intrusion, elapsed: float) -> Limit:
    """Slow over the last second of the task before a place that the plan cannot clear."""
    factor = float(np.clip(intrusion.time - elapsed - 0.3, 0.0, 1.0))
    return Limit(factor, Reason.KEEP_OUT, f"No clear path: {intrusion}. Clear the way.")


class Trail:
    """The commanded path that the lagging arm has yet to cover.

    A slow arm stays on it; a pushed one leaves it. That tells the two apart without a force sensor.
    """

    _SPACING = 0.004  # m

    def __init__(self, position: Array) -> None:
        self._points = deque([position], maxlen=200)

    def distance(self, commanded: Array, measured: Array) -> float:
        """Extend the trail to `commanded` (3,), and return the metres from it to `measured`."""
        if length(commanded - self._points[-1]) > self._SPACING:
            self._points.append(commanded)
        distances = np.linalg.norm(np.array(self._points) - measured, axis=1)
        nearest = float(distances.min())
        # Where the path doubles back, the arm may still be on the way out: drop only what is sure.
        for _ in range(int(np.argmax(distances <= nearest + 2 * self._SPACING))):
            self._points.popleft()
        return nearest

"""The arm as commanded and as measured. Every setpoint of a run comes from here."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.link_distances import LinkDistances, Proximity
from tphsmm_ros.control.execution.force_guard import ForceGuard
from tphsmm_ros.control.execution.servo import Servo
from tphsmm_ros.control.kinematics.tool import Tool
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.geometry.poses import OBJECT_LEVER, displaced, length, pose_error

_STILL = 0.001  # m that count as motion: about two encoder counts at the tip
_SETTLING = 0.2  # s at rest after which the remaining error counts as steady-state error
_INTEGRAL_GAIN = 3.0  # 1/s
_MAX_CORRECTION = 0.03  # m
_PRESSED = 0.003  # m of correction without a response. Twice this bounds the push on a surface
_DEADBAND = 0.01  # rad that a yielding joint may deviate, so that it cannot sink under gravity
_PRIOR_LAG, _PRIOR_WEIGHT = 0.2, 1e-4  # the prior of the lag estimate, s, and its weight, m²/s
_MAX_LAG = 0.6  # s
_MAX_ARM_LENGTH = 2.0  # m
_MAX_EXTRAPOLATION = 0.025  # m that a link with enough slack may move between distance queries
_MATCHING_TIME = 0.3  # s: the time constant with which the hand takes on a frame's velocity
_PATH_SPACING, _MAX_PATH_POINTS = 0.004, 200  # m between points of the path, and their number
_IN_METRES = np.repeat([1.0, OBJECT_LEVER], 3)


class CommandedArm:
    """Owns the setpoints. On each tick, call `sense`, at most one motion, and then `measure`.

    Args:
        tool: the kinematics, corrected by the robot's reports.
        links: measures the links' distances to obstacles.
        settings: the limits.
        robot: the reports to begin from.

    Attributes:
        robot: the latest reports.
        dt: the length of this tick, s.
        previous_joints: (N,) the setpoints at the start of this tick, rad.
        previous_pose: (7,) the tip pose at those.
        force: watches the wrench, and keeps the tip out of a surface that it has felt.
        near: the obstacles near the links at the current setpoints.
        dexterity: at the current setpoints, m/rad; `previous_dexterity` is that at the previous
            ones.
        frame_velocity: (3,) the velocity at which the target moves along with a task frame, m/s.
        rest_time: seconds for which the measured tip has been at rest relative to that frame.
        was_held_back: on the way to the present target, the tip has resisted the correction from
            beyond `contact_tolerance`. Sag does not, since it stays the same.
        in_joint_space: the latest step set the joints directly, without the servo.
    """

    near: Proximity

    def __init__(
        self, tool: Tool, links: LinkDistances, settings: ControlSettings, robot: RobotState
    ) -> None:
        self.kinematics, self.tool, self.links = tool.kinematics, tool, links
        self.settings, self.robot, self.dt = settings, robot, PERIOD
        self.servo = Servo(tool.kinematics, settings, robot.joints)
        self.force = ForceGuard(settings)
        links.update_body(robot.other_joints)
        self._rest_position = tool.pose[:3]
        self._error_sum, self._speed_sum = _PRIOR_LAG * _PRIOR_WEIGHT, _PRIOR_WEIGHT
        self.frame_velocity = np.zeros(3)
        self.rest_time = self._pressed_for = 0.0
        self.in_joint_space = False
        self._commanded = self.servo.pose, tool.error, tool.actual(self.servo.pose)
        self.reset()

    def reset(self) -> None:
        """Come to rest at the current setpoints, and clear the path and the correction."""
        self.hold()
        self._path = self.measured[None, :3]
        self._deviation, self._max_deviation = 0.0, self.settings.push_distance
        self._correction = self._correction_at_rest = np.zeros(6)
        self.was_held_back, self._least_deflection = False, np.inf
        self.previous_joints, self.previous_pose = self.joints, self.commanded
        self._dexterity_slack = 0.0
        self.dexterity = self.previous_dexterity = self.kinematics.dexterity(self.joints)

    @property
    def joints(self) -> Array:
        """(N,) the latest setpoints, rad."""
        return self.servo.joints

    @property
    def commanded(self) -> Pose:
        """The tip pose (7,) that the setpoints lead to."""
        nominal, error = self.servo.pose, self.tool.error
        if self._commanded[0] is not nominal or self._commanded[1] is not error:
            self._commanded = nominal, error, self.tool.actual(nominal)
        return self._commanded[2]

    @property
    def measured(self) -> Pose:
        """The measured tip pose (7,)."""
        return self.tool.pose

    @property
    def lag(self) -> float:
        """The tip's delay τ, s, from a regression of: position error = τ · velocity."""
        return min(max(self._error_sum / max(self._speed_sum, _PRIOR_WEIGHT), 0.0), _MAX_LAG)

    @property
    def is_blocked(self) -> bool:
        """Whether the tip rests on a surface: it feels one, or ignores the correction."""
        return self.force.in_contact or self._pressed_for > self.lag + _SETTLING / 2

    @property
    def is_at_rest(self) -> bool:
        """Whether the tip has stopped moving relative to its target's frame."""
        return self.rest_time > _SETTLING

    @property
    def is_settled(self) -> bool:
        """Whether the arm is at rest, and off its setpoints by no more than sag explains."""
        error = np.abs(self.previous_joints - self.robot.joints).max()
        return bool(self.is_at_rest and error < _DEADBAND and not self.is_blocked)

    def sense(self, robot: RobotState, dt: float) -> None:
        """Begin a tick of `dt` seconds with the robot's latest reports."""
        self.robot, self.dt, was_measured = robot, dt, self.measured
        self.tool.update(robot, dt)
        self.links.update_body(robot.other_joints)
        commanded = self.commanded
        velocity = (commanded[:3] - self.previous_pose[:3]) / dt
        self._error_sum += float((commanded[:3] - self.measured[:3]) @ velocity) * dt
        self._speed_sum += float((self.measured[:3] - was_measured[:3]) @ velocity)
        self.previous_joints, self.previous_pose = self.joints, commanded
        self.previous_dexterity = self.dexterity
        self.rest_time += dt
        self._rest_position = self._rest_position + self.frame_velocity * dt
        if length(self.measured[:3] - self._rest_position) > _STILL:
            self._rest_position, self.rest_time = self.measured[:3], 0.0
            self._correction_at_rest = self._correction
        pressed = length((self._correction - self._correction_at_rest) * _IN_METRES) > _PRESSED
        self._pressed_for = self._pressed_for + dt if pressed else 0.0

    def measure(self, loaded: bool, step: int) -> None:
        """Update `near` and `dexterity` for the new setpoints, at a `step` of the schedule."""
        self.near = self.links.proximity(self.joints, loaded, step, _MAX_EXTRAPOLATION)
        # The dexterity changes by at most the joint step times the arm's length.
        self._dexterity_slack -= _MAX_ARM_LENGTH * length(self.joints - self.previous_joints)
        if self._dexterity_slack < 0:
            self.dexterity = self.kinematics.dexterity(self.joints)
            self._dexterity_slack = self.dexterity - self.settings.low_dexterity

    def is_pushed(self) -> bool:
        """Whether the tip is further than `push_distance` from the commanded path.

        A slow arm stays on the part of that path that it has yet to cover, and a pushed arm leaves
        it. This detects a push without a force sensor.
        """
        if length(self.previous_pose[:3] - self._path[-1]) > _PATH_SPACING:
            self._path = np.vstack([self._path[-_MAX_PATH_POINTS:], self.previous_pose[:3]])
        distances = np.linalg.norm(self._path - self.measured[:3], axis=1)
        # Where the path doubles back, the arm may still be on the way out. So drop only the points
        # before the first close one.
        self._path = self._path[(distances <= distances.min() + 2 * _PATH_SPACING).argmax() :]
        self._deviation = float(distances.min())
        limit, self._max_deviation = self._max_deviation, self.settings.push_distance
        return self._deviation > limit

    def note_outage(self) -> None:
        """Record that reports are lost, so a person may be guiding the arm unnoticed.

        The next `is_pushed` is then true if the tip has moved `contact_tolerance` further off its
        path.
        """
        limit = self._deviation + self.settings.contact_tolerance
        self._max_deviation = min(limit, self.settings.push_distance)

    def follow(self, target: Pose, posture: Array) -> None:
        """Step towards `target` (7,), near `posture` (N,). Leads a moving frame by the lag."""
        offset = self._correction.copy()
        offset[:3] += self.frame_velocity * self.lag
        offset[:3] += self.force.relief(target[:3] + offset[:3])
        aim = displaced(target, offset - self.tool.error)
        self.in_joint_space = False
        self.servo.follow(aim, posture, self.near, self.dt)

    def correct_toward(self, target: Pose) -> None:
        """Integrate the error to `target` (7,), to remove steady-state error such as sag."""
        if self.is_at_rest:
            error, tolerance = pose_error(self.measured, target), self.settings.contact_tolerance
            deflection = length(self.commanded[:3] - self.measured[:3])
            self._least_deflection = min(self._least_deflection, deflection)
            resists = deflection - self._least_deflection > tolerance / 2
            self.was_held_back |= resists and length(error[:3]) > tolerance
            step = _INTEGRAL_GAIN * self.dt * error
            press = _capped(self._correction + step - self._correction_at_rest, 2 * _PRESSED)
            self._correction = _capped(self._correction_at_rest + press, _MAX_CORRECTION)

    def decay_correction(self) -> None:
        """Let that correction decay, since the steady-state error depends on the posture."""
        self._correction = self._correction_at_rest = self._correction * (1 - self.dt)
        self.was_held_back, self._least_deflection = False, np.inf

    def set_joints(self, joints: Array) -> None:
        """Step to these setpoints (N,). The caller keeps the step small."""
        self.in_joint_space = True
        self.servo.reset(joints)

    def hold(self) -> None:
        """Keep the present setpoints."""
        self.servo.reset(self.joints)

    def undo_step(self) -> None:
        """Undo this tick's step."""
        self.servo.reset(self.previous_joints)
        self.dexterity = self.previous_dexterity

    def match_velocity(self, velocity: Array) -> None:
        """Move `frame_velocity` one tick towards a frame's `velocity` (3,), m/s."""
        self.frame_velocity += (velocity - self.frame_velocity) * (self.dt / _MATCHING_TIME)

    def stop_matching(self) -> None:
        """Stop moving along with a frame."""
        self.frame_velocity = np.zeros(3)

    def resume(self, robot: RobotState) -> None:
        """Start again from rest at the measured joint angles, after the run was interrupted."""
        self.robot = robot
        self.tool.update(robot, np.inf)
        self.links.update_body(robot.other_joints)
        self.follow_measured(exactly=True)
        self.stop_matching()
        self.reset()

    def follow_measured(self, exactly: bool) -> None:
        """Let the setpoints follow the measured joint angles, `exactly` or with a deadband."""
        measured, deadband = self.robot.joints, 0.0 if exactly else _DEADBAND
        self.set_joints(np.clip(self.joints, measured - deadband, measured + deadband))
        self.previous_pose = self.commanded  # manual motion must not enter the lag estimate


def _capped(correction: Array, metres: float) -> Array:
    return correction * (metres / max(length(correction * _IN_METRES), metres))

"""The arm as commanded and as measured. Every setpoint that the executor sends comes from here."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.link_distances import Links, Nearness
from tphsmm_ros.control.execution.servo import Servo
from tphsmm_ros.control.kinematics.tool import Tool
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.geometry.poses import OBJECT_LEVER, displaced, length, pose_error

_STILL = 0.001  # m: about two steps of the encoders at the tip
_SETTLING = 0.2  # s without such a move before what remains is put down to a steady error
_TRIM_GAIN = 3.0  # 1/s
_MAX_TRIM = 0.03  # m
_PRESSED = 0.003  # m of trim that went unanswered. Twice this bounds the press on a surface
_SLACK = 0.01  # rad that a yielding joint is let stray, so that it cannot sag under its weight
_USUAL_LAG, _ITS_WEIGHT = 0.2, 1e-4  # s, and m²/s of motion that outweigh that guess
_LONGEST_LAG = 0.6  # s
_LONGEST_ARM = 2.0  # m
_UNMEASURED = 0.025  # m that a link with room to spare may move between measurements
_IN_METRES = np.repeat([1.0, OBJECT_LEVER], 3)


class Arm:
    """Call `sense`, then at most one of the moves, then `survey`.

    Attributes:
        servo: holds the setpoints.
        before: the setpoints (N,) at the start of this tick, and `was_at` their tip pose.
        near: what the links are near at the present setpoints.
        dexterity: at those, m/rad, and `dexterity_before`.
        drift: (3,) m/s at which the target is carried along by a moving frame.
        still_for: seconds for which the measured tip has not moved, but for that drift.
        in_joint_space: the latest move gave the joints, not the tip.
    """

    near: Nearness
    was_at: Pose
    dexterity: float
    _dexterity_spare: float
    _trim: Array

    def __init__(self, tool: Tool, links: Links, settings: ControlSettings, joints: Array) -> None:
        self.kinematics = tool.kinematics
        self.tool = tool
        self.links = links
        self.servo = Servo(tool.kinematics, settings, joints)
        self._settings = settings
        self._dt = PERIOD
        self._resting_place = tool.pose[:3]
        self._trailing, self._moving = _USUAL_LAG * _ITS_WEIGHT, _ITS_WEIGHT
        self.drift = np.zeros(3)
        self.still_for = self._pressed_for = 0.0
        self.in_joint_space = False
        self.start_afresh()

    @property
    def joints(self) -> Array:
        """(N,) the latest setpoints, rad."""
        return self.servo.joints

    @property
    def commanded(self) -> Pose:
        """Where those setpoints put the tip."""
        return self.tool.actual(self.servo.pose)

    @property
    def measured(self) -> Pose:
        """Where the tip is."""
        return self.tool.pose

    @property
    def lag(self) -> float:
        """Seconds by which the tip trails its command: τ in error = τ · velocity, by regression."""
        return min(max(self._trailing / max(self._moving, _ITS_WEIGHT), 0.0), _LONGEST_LAG)

    @property
    def is_blocked(self) -> bool:
        """The tip has had time to answer a trim, and stays put, as when it rests on a surface."""
        return self._pressed_for > self.lag + _SETTLING / 2

    def sense(self, robot: RobotState, dt: float) -> None:
        """Begin a tick of `dt` seconds."""
        self._dt, was_measured = dt, self.measured
        self.tool.update(robot, dt)
        self.links.place_body(robot.other_joints)
        commanded = self.commanded
        velocity = (commanded[:3] - self.was_at[:3]) / dt
        self._trailing += float((commanded[:3] - self.measured[:3]) @ velocity) * dt
        self._moving += float((self.measured[:3] - was_measured[:3]) @ velocity)
        self.before, self.was_at, self.dexterity_before = self.joints, commanded, self.dexterity
        self.still_for += dt
        self._resting_place = self._resting_place + self.drift * dt
        if length(self.measured[:3] - self._resting_place) > _STILL:
            self._resting_place, self.still_for = self.measured[:3], 0.0
            self._trim_at_rest = self._trim
        pressed = length((self._trim - self._trim_at_rest) * _IN_METRES) > _PRESSED
        self._pressed_for = self._pressed_for + dt if pressed else 0.0

    def survey(self, loaded: bool, step: int) -> None:
        """Measure the links and the dexterity at the new setpoints."""
        self.near = self.links.near(self.joints, loaded, step, _UNMEASURED)
        # It changes by no more than the joints do, times the arm's length.
        self._dexterity_spare -= _LONGEST_ARM * length(self.joints - self.before)
        if self._dexterity_spare < 0:
            self.dexterity = self.kinematics.dexterity(self.joints)
            self._dexterity_spare = self.dexterity - self._settings.low_dexterity

    def is_pushed(self) -> bool:
        """The tip has left the commanded path."""
        strayed = self._trail.distance(self.was_at[:3], self.measured[:3])
        return strayed > self._settings.push_distance

    def follow(self, target: Pose, posture: Array) -> None:
        """Step along with `target`, and ahead of it by as much as the arm will trail its drift."""
        offset = self._trim.copy()
        offset[:3] += self.drift * self.lag
        aim = displaced(target, offset - self.tool.error)
        self.in_joint_space = False
        self.servo.follow(aim, posture, self.near, self._dt)

    def trim_toward(self, target: Pose) -> None:
        """Integrate away the arm's steady error, such as its sag under a load."""
        if self.still_for > _SETTLING:
            trim = self._trim + _TRIM_GAIN * self._dt * pose_error(self.measured, target)
            trim = self._trim_at_rest + _within(trim - self._trim_at_rest, 2 * _PRESSED)
            self._trim = _within(trim, _MAX_TRIM)

    def ease_trim(self) -> None:
        """Let the trim fade, as the error is another elsewhere."""
        self._trim = self._trim_at_rest = self._trim * (1 - self._dt)

    def move_joints(self, joints: Array) -> None:
        """Step to these setpoints (N,). The caller keeps the step small."""
        self.in_joint_space = True
        self.servo.rest_at(joints)

    def stand(self) -> None:
        """Keep the present setpoints."""
        self.servo.rest_at(self.joints)

    def take_back(self) -> None:
        """Undo this tick's step."""
        self.servo.rest_at(self.before)
        self.dexterity = self.dexterity_before

    def give_way(self, measured: Array, fully: bool) -> None:
        """Let the setpoints be dragged after the `measured` joints."""
        slack = 0.0 if fully else _SLACK
        self.move_joints(np.clip(self.joints, measured - slack, measured + slack))
        self.was_at = self.commanded  # being led says nothing of the lag

    def start_afresh(self) -> None:
        """Forget how the arm came to the present setpoints."""
        self.stand()
        self._trail = _Trail(self.measured[:3])
        self._trim = self._trim_at_rest = np.zeros(6)
        self.before, self.was_at, self._dexterity_spare = self.joints, self.commanded, 0.0
        self.dexterity = self.dexterity_before = self.kinematics.dexterity(self.joints)


def _within(trim: Array, metres: float) -> Array:
    return trim * (metres / max(length(trim * _IN_METRES), metres))


class _Trail:
    """The commanded path that the lagging arm has yet to cover.

    A slow arm stays on it; a pushed one leaves it. That tells the two apart without a force sensor.
    """

    _SPACING = 0.004  # m
    _LONGEST = 200  # points

    def __init__(self, position: Array) -> None:
        self._points = position[None]

    def distance(self, commanded: Array, measured: Array) -> float:
        """Extend the trail to `commanded` (3,), and return the metres from it to `measured`."""
        if length(commanded - self._points[-1]) > self._SPACING:
            self._points = np.vstack([self._points[-self._LONGEST :], commanded])
        offsets = self._points - measured
        distances = np.sqrt(np.einsum("pi,pi->p", offsets, offsets))
        nearest = float(distances.min())
        # Where the path doubles back, the arm may still be on the way out: drop only what is sure.
        self._points = self._points[(distances <= nearest + 2 * self._SPACING).argmax() :]
        return nearest

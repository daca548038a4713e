"""The last stage before the robot: a tip target becomes joint setpoints within every limit."""

import math

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.link_distances import Nearness
from tphsmm_ros.control.kinematics.solver import AT_LIMIT, Kinematics
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Limit, Reason
from tphsmm_ros.geometry.poses import displaced, length, pose_distance, pose_error

DETOUR = 0.06
"""Metres by which the tip may leave the plan, in free space, to keep a link clear."""

_BARRIER_RATE = 5.0  # 1/s at which a link may spend its spare distance to an obstacle
_HINDERED = 0.003  # m to spare
_CATCH_UP = 10.0  # 1/s
_POSTURE_GAIN = 15.0  # 1/s
_ELBOW_SHARE = 2.0  # of a tick's joint motion that the elbow may ask for
_LARGEST_STEP = 0.2  # rad, before the speed limit scales it
_KEEPING_UP, _LEFT_BEHIND = 0.003, 0.03  # m from the target: the clock slows, and halts


class Servo:
    """Follows a target with bounded tip speed, tip acceleration and joint speed.

    It works in the nominal kinematics, from its own last command: the arm's lag never enters.

    Attributes:
        joints: (N,) the latest setpoints, rad.
        pose: the tip pose that they stand for.
        limit: how much the task's clock must slow for the servo to keep up.
        hindered: a link is as near to an obstacle as it may go.
    """

    def __init__(self, kinematics: Kinematics, settings: ControlSettings, joints: Array) -> None:
        self._kinematics = kinematics
        self._settings = settings
        allowed = settings.speed_ratio * kinematics.chain.max_speed.min()
        self.max_joint_speed = float(min(settings.max_joint_speed, allowed))
        self.rest_at(joints)

    def rest_at(self, joints: Array) -> None:
        """Stand still at these setpoints."""
        self.joints = np.array(joints, dtype=float)
        self.pose = self._kinematics.forward(self.joints)
        self.limit, self.hindered = Limit(), False
        self._velocity = np.zeros(6)
        self._target: Pose | None = None

    def follow(self, target: Pose, posture: Array, near: Nearness, dt: float) -> None:
        """Advance `dt` seconds along with a target that moves smoothly.

        Of what is `near`, the redundant joint takes the links clear first, and then the tip.
        """
        spare = near.spare.min(initial=np.inf)
        self.hindered = bool(spare < _HINDERED)
        if spare < -_HINDERED:
            posture = self.joints + near.away(within=0.0)
        previous = target if self._target is None else self._target
        self._target = target
        self._move(pose_error(previous, target) / dt, previous, posture, near, dt)
        self.limit = self._limit(target, near)

    def _move(self, feed: Array, goal: Pose, posture: Array, near: Nearness, dt: float) -> None:
        settings = self._settings
        error = pose_error(self.pose, goal)
        for part, speed in (
            (slice(0, 3), settings.max_tip_speed),
            (slice(3, 6), settings.max_turn_speed),
        ):
            acceleration = settings.max_tip_acceleration * speed / settings.max_tip_speed
            # No faster than half the allowed deceleration can undo.
            braking = math.sqrt(acceleration * length(error[part]))
            wanted = _capped(feed[part] + _capped(_CATCH_UP * error[part], braking), speed)
            self._velocity[part] += _capped(wanted - self._velocity[part], acceleration * dt)

        largest = self.max_joint_speed * dt
        drift = _POSTURE_GAIN * dt * (posture - self.joints)
        # An elbow that falls behind its checked path uses up the joints' speed, and slows the tip.
        drift *= min(1.0, _ELBOW_SHARE * largest / max(np.abs(drift).max(), 1e-12))
        aim = displaced(self.pose, self._velocity * dt)
        barriers = near.barriers(_BARRIER_RATE * dt)
        change = (
            self._kinematics.step(self.joints, aim, _LARGEST_STEP, drift, barriers) - self.joints
        )
        # One factor for all joints keeps the tip's direction.
        self._joint_factor = min(1.0, largest / max(np.abs(change).max(), 1e-12))
        self._velocity *= self._joint_factor
        self.joints = self.joints + self._joint_factor * change
        before, self.pose = self.pose, self._kinematics.forward(self.joints)
        if self.hindered:
            self._velocity = pose_error(before, self.pose) / dt

    def _limit(self, target: Pose, near: Nearness) -> Limit:
        behind = pose_distance(self.pose, target) - DETOUR * self.hindered
        factor = max((_LEFT_BEHIND - behind) / (_LEFT_BEHIND - _KEEPING_UP), 0.0)
        if factor >= 1.0:
            return Limit()
        if self.hindered:
            return Limit(factor, Reason.KEEP_OUT, f"{near.tightest} would meet. Clear the way.")
        kinematics = self._kinematics
        room = kinematics.room(self.joints)
        if room.min() < AT_LIMIT:
            name = kinematics.chain.joint_names[room.argmin()]
            message = (
                f"Joint {name} is at its limit. Move the objects, or start in another posture."
            )
            return Limit(factor, Reason.JOINT_POSITION, message)
        if self._joint_factor < 1.0:
            return Limit(factor, Reason.JOINT_SPEED, "A joint is at its top speed.")
        if kinematics.dexterity(self.joints) < self._settings.low_dexterity:
            message = "The path leaves the arm's reach. Move the objects nearer."
            return Limit(factor, Reason.UNREACHABLE, message)
        return Limit(factor, Reason.TIP_ACCELERATION, "The tip is at its top acceleration.")


def _capped(vector: Array, most: float) -> Array:
    size = length(vector)
    return vector if size <= most else vector * (most / size)

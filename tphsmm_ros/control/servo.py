"""The last stage before the robot: a tip target becomes joint setpoints within every limit."""

import math

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.kinematics import Kinematics, displaced, length, pose_distance, pose_error
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Limit, Reason

_CATCH_UP = 10.0  # 1/s
_POSTURE_GAIN = 15.0  # 1/s


class Servo:
    """Follows a target with bounded tip speed, tip acceleration and joint speed.

    It works in the nominal kinematics, from its own last command: the arm's lag never enters.

    Attributes:
        joints: (N,) the latest setpoints, rad.
        pose: the tip pose that they stand for.
        limit: how much the task's clock must slow for the servo to keep up.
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
        self.limit = Limit()
        self._velocity = np.zeros(6)
        self._target: Pose | None = None

    def follow(self, target: Pose, posture: Array, dt: float) -> None:
        """Advance `dt` seconds along with a target that moves smoothly."""
        previous = target if self._target is None else self._target
        self._target = target
        self._move(pose_error(previous, target) / dt, previous, posture, dt, 1.0)
        self.limit = self._limit(target)

    def approach(self, target: Pose, posture: Array, dt: float, pace: float) -> None:
        """Advance `dt` seconds straight toward a distant target, at `pace` times top speed."""
        self._target = None
        self._move(np.zeros(6), target, posture, dt, pace)

    def _move(self, feed: Array, goal: Pose, posture: Array, dt: float, pace: float) -> None:
        settings = self._settings
        error = pose_error(self.pose, goal)
        for part, speed in (
            (slice(0, 3), settings.max_tip_speed),
            (slice(3, 6), settings.max_turn_speed),
        ):
            acceleration = settings.max_tip_acceleration * speed / settings.max_tip_speed
            # No faster than half the allowed deceleration can undo.
            braking = math.sqrt(acceleration * length(error[part]))
            wanted = _capped(feed[part] + _capped(_CATCH_UP * error[part], braking), pace * speed)
            self._velocity[part] += _capped(wanted - self._velocity[part], acceleration * dt)

        largest = self.max_joint_speed * dt
        drift = _POSTURE_GAIN * dt * (posture - self.joints)
        # An elbow that falls behind its checked path uses up the joints' speed, and slows the tip.
        drift *= min(1.0, 2.0 * pace**2 * largest / max(np.abs(drift).max(), 1e-12))
        aim = displaced(self.pose, self._velocity * dt)
        change = self._kinematics.step(self.joints, aim, 0.2, drift) - self.joints
        # One factor for all joints keeps the tip's direction.
        self._joint_factor = min(1.0, largest / max(np.abs(change).max(), 1e-12))
        self._velocity *= self._joint_factor
        self.joints = self.joints + self._joint_factor * change
        self.pose = self._kinematics.forward(self.joints)

    def _limit(self, target: Pose) -> Limit:
        """Slow the clock from 3 mm behind the target, to a halt at 30 mm."""
        factor = max((0.03 - pose_distance(self.pose, target)) / 0.027, 0.0)
        if factor >= 1.0:
            return Limit()
        kinematics = self._kinematics
        room = kinematics.room(self.joints)
        if room.min() < 1e-3:
            name = kinematics.chain.joint_names[room.argmin()]
            message = (
                f"Joint {name} is at its limit. Move the objects, or start in another posture."
            )
            return Limit(factor, Reason.JOINT_POSITION, message)
        if self._joint_factor < 1.0:
            return Limit(factor, Reason.JOINT_SPEED, "A joint is at its top speed.")
        if kinematics.dexterity(self.joints) < 4 * self._settings.min_dexterity:
            message = "The path leaves the arm's reach. Move the objects nearer."
            return Limit(factor, Reason.UNREACHABLE, message)
        return Limit(factor, Reason.TIP_ACCELERATION, "The tip is at its top acceleration.")


def _capped(vector: Array, most: float) -> Array:
    size = length(vector)
    return vector if size <= most else vector * (most / size)

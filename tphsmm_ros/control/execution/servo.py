"""The Cartesian servo: turns a tip target into joint setpoints that respect every limit."""

import math

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.link_distances import Proximity
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Limit, Reason
from tphsmm_ros.geometry.poses import displaced, length, pose_distance, pose_error

MAX_DETOUR = 0.06
"""Metres by which the tip may leave the plan between keyposes, to keep a link clear."""

_BARRIER_RATE = 5.0  # 1/s: the rate at which a link may use up its slack to an obstacle
_OBSTRUCTED = 0.003  # m of slack below which a link counts as obstructed
_POSE_GAIN = 10.0  # 1/s
_POSTURE_GAIN = 15.0  # 1/s
_MAX_BIAS = 2.0  # the largest null-space bias, in multiples of a tick's largest joint step
_MAX_STEP = 0.2  # rad, before the speed limit scales it
_SLOWING_ERROR, _HALTING_ERROR = 0.003, 0.03  # m from the target at which the task slows, and halts


class Servo:
    """Follows a target with bounded tip speed, tip acceleration and joint speed.

    It works in the nominal kinematics and from its own last command, so the arm's lag is not fed
    back.

    Args:
        kinematics: of the arm and its tool.
        settings: the limits.
        joints: (N,) the first setpoints, rad.

    Attributes:
        joints: (N,) the latest setpoints, rad.
        pose: (7,) the nominal tip pose at those setpoints.
        limit: how much the task must slow for the servo to keep up.
        obstructed: a link is as close to an obstacle as it may come.
    """

    def __init__(self, kinematics: Kinematics, settings: ControlSettings, joints: Array) -> None:
        self._kinematics, self._settings = kinematics, settings
        allowed = settings.speed_ratio * kinematics.chain.max_speed.min()
        self.max_joint_speed = float(min(settings.max_joint_speed, allowed))
        self.reset(joints)

    def reset(self, joints: Array) -> None:
        """Come to rest at the setpoints `joints` (N,), rad."""
        self.joints = np.array(joints, dtype=float)
        self.pose = self._kinematics.forward(self.joints)
        self.limit, self.obstructed = Limit(), False
        self._velocity = np.zeros(6)
        self._target: Pose | None = None

    def follow(self, target: Pose, posture: Array, near: Proximity, dt: float) -> None:
        """Take one step along with a smoothly moving target.

        Obstacles are avoided by null-space motion first, and then by moving the tip off the target.

        Args:
            target: (7,) the tip pose, in the nominal kinematics.
            posture: (N,) the joint angles to prefer in the null space, rad.
            near: the obstacles near the links.
            dt: the length of the step, s.
        """
        slack = near.slack.min(initial=np.inf)
        self.obstructed = bool(slack < _OBSTRUCTED)
        if slack < -_OBSTRUCTED:
            posture = self.joints + near.repulsion(within=0.0)
        previous = target if self._target is None else self._target
        self._target = target
        settings = self._settings
        feedforward, error = pose_error(previous, target) / dt, pose_error(self.pose, previous)
        speeds = settings.max_tip_speed, settings.max_angular_speed
        for part, speed in zip((slice(0, 3), slice(3, 6)), speeds, strict=True):
            acceleration = settings.max_tip_acceleration * speed / settings.max_tip_speed
            # Correct no faster than half of the allowed deceleration can stop.
            braking = math.sqrt(acceleration * length(error[part]))
            desired = _capped(feedforward[part] + _capped(_POSE_GAIN * error[part], braking), speed)
            self._velocity[part] += _capped(desired - self._velocity[part], acceleration * dt)

        largest = self.max_joint_speed * dt
        bias = _POSTURE_GAIN * dt * (posture - self.joints)
        # A large posture error takes up joint speed, and so slows the tip until it is gone.
        bias *= min(1.0, _MAX_BIAS * largest / max(np.abs(bias).max(), 1e-12))
        goal = displaced(self.pose, self._velocity * dt)
        barriers = near.barriers(_BARRIER_RATE * dt)
        change = self._kinematics.step(self.joints, goal, _MAX_STEP, bias, barriers) - self.joints
        # Scaling all joints alike preserves the tip's direction.
        scale = min(1.0, largest / max(np.abs(change).max(), 1e-12))
        self._velocity *= scale
        self.joints = self.joints + scale * change
        before, self.pose = self.pose, self._kinematics.forward(self.joints)
        if self.obstructed:
            self._velocity = pose_error(before, self.pose) / dt
        self.limit = self._limit(target, near, at_top_speed=scale < 1.0)

    def _limit(self, target: Pose, near: Proximity, at_top_speed: bool) -> Limit:
        error = pose_distance(self.pose, target) - MAX_DETOUR * self.obstructed
        factor = max((_HALTING_ERROR - error) / (_HALTING_ERROR - _SLOWING_ERROR), 0.0)
        if factor >= 1.0:
            return Limit()
        if self.obstructed:
            return Limit(factor, Reason.KEEP_OUT, f"{near.closest} would collide. Clear the way.")
        if name := self._kinematics.joint_at_limit(self.joints):
            message = f"Joint {name} is at its limit. Move the objects, or change the posture."
            return Limit(factor, Reason.JOINT_POSITION, message)
        if at_top_speed:
            return Limit(factor, Reason.JOINT_SPEED, "A joint is at its top speed.")
        if self._kinematics.dexterity(self.joints) < self._settings.low_dexterity:
            message = "The path leaves the arm's reach. Move the objects nearer."
            return Limit(factor, Reason.UNREACHABLE, message)
        return Limit(factor, Reason.TIP_ACCELERATION, "The tip is at its top acceleration.")


def _capped(vector: Array, limit: float) -> Array:
    size = length(vector)
    return vector if size <= limit else vector * (limit / size)

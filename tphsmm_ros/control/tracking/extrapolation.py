"""Halts the task for a frame whose pose is far from anything that was demonstrated."""

import math

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Limit, Reason
from tphsmm_ros.geometry.poses import rotation

_TIPPING_ANGLE = math.pi / 4  # rad beyond which a cube falls onto its next side


def check_familiar(
    name: str, pose: Pose, shown: Array, oriented: bool, settings: ControlSettings
) -> Limit:
    """Halt for a frame beyond `max_frame_distance` or `max_frame_turn` from every demonstration.

    Args:
        name: its TF name.
        pose: (7,) its present pose.
        shown: (D, 7) its pose in each demonstration.
        oriented: the task depends on its orientation.
        settings: the limits.
    """
    distance = min(math.dist(position, pose[:3]) for position in shown[:, :3].tolist())
    angle = 2 * math.acos(min(np.abs(shown[:, 3:] @ pose[3:]).max(), 1.0))
    if distance > settings.max_frame_distance:
        how = f"at {np.round(pose[:3], 2).tolist()} is {distance:.2f} m from anywhere"
    elif oriented and angle > settings.max_frame_turn:
        how = f"is rotated {math.degrees(angle):.0f}° from any orientation in which"
    else:
        return Limit()
    remedy = "Move it back, or add a demonstration with it there."
    message = f"Frame '{name}' {how} it was demonstrated. {remedy}"
    return Limit(0.0, Reason.UNFAMILIAR_SITUATION, message)


def check_upright(name: str, pose: Pose, upright: Array) -> Limit:
    """Halt for a frame that has tipped over. A rotation about the vertical does not count.

    Args:
        name: its TF name.
        pose: (7,) its present pose.
        upright: (D, 7) poses in which it is known to have stood as it should.
    """
    # The last row of a rotation matrix is the vertical, in the frame's own axes.
    cosine = max(rotation(each)[2] @ rotation(pose)[2] for each in upright)
    if cosine >= math.cos(_TIPPING_ANGLE):
        return Limit()
    message = f"Frame '{name}' has tipped over. Stand it up and resume, or send a new goal."
    return Limit(0.0, Reason.UNFAMILIAR_SITUATION, message)

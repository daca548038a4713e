"""Choose among the equivalent ways to do a task: the sides of an object, and of the hand.

A skill is learned as if each symmetric object had been approached from one side, with the hand one
way round (`preprocessing.folding`). Any other side, or the hand flipped, does the same task.
"""

from collections.abc import Iterator

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import about_z
from tphsmm_ros.model.skill import Skill

_UNSHOWN_WEIGHT = 3.0
"""How much more a radian counts beyond the demonstrated orientations, where joint limits lurk."""


def equivalents(pose: Pose, order: int) -> Iterator[Pose]:
    """The poses (7,) of a frame after each rotation about its z axis by a multiple of 2π/order."""
    for step in range(order):
        yield np.append(pose[:3], quaternions.multiply(pose[3:], about_z(2 * np.pi * step / order)))


def nearest_sides(skill: Skill, frames: Frames, start: Pose) -> Frames:
    """The frames, with each symmetric one rotated to the side that is easiest for the hand.

    Args:
        skill: the model.
        frames: the pose of each task frame.
        start: (7,) the hand's pose when the task begins.
    """
    for name, order in skill.symmetry.items():
        skill.frame_poses(frames)  # validates them
        sides = [{**frames, name: pose} for pose in equivalents(np.asarray(frames[name]), order)]
        frames = min(sides, key=lambda side: min(_efforts(skill, side, start)))
    return frames


def should_flip(skill: Skill, frames: Frames, start: Pose) -> bool:
    """Whether the task is easier with the hand the other way round.

    Args:
        skill: the model.
        frames: the pose of each task frame.
        start: (7,) the hand's pose when the task begins.
    """
    return skill.reversible_hand and bool(np.argmin(_efforts(skill, frames, start)))


def _efforts(skill: Skill, frames: Frames, start: Pose) -> list[float]:
    """The hand's rotation over the task in radians: as learned, then flipped if that is allowed."""
    route, first, efforts = list(skill.routes[0].states), start[layout.QUATERNION], []
    shown = skill.hand_orientations * quaternions.signs(skill.hand_orientations[0] @ first)
    for flipped in (False, True)[: 1 + skill.reversible_hand]:
        means = skill.adapt(frames, first, route[0], start, flipped).means
        path = quaternions.normalised(np.vstack([first, means[route, layout.QUATERNION]]))
        unshown = _angles((path @ shown.T).max(axis=1)).max()
        efforts.append(_angles(np.sum(path[1:] * path[:-1], 1)).sum() + _UNSHOWN_WEIGHT * unshown)
    return efforts


def _angles(cosines: Array) -> Array:
    """The angles, up to a full turn, between quaternions with these signed dot products."""
    return 2 * np.arccos(np.clip(cosines, -1.0, 1.0))

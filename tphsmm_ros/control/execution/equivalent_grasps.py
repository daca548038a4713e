"""The equivalent ways to do a task: other sides of a symmetric object, or the hand flipped."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tphsmm_ros.arrays import Frames, Pose
from tphsmm_ros.control.goal import Goal
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.workspace import ROUND, Workspace
from tphsmm_ros.geometry.poses import compose
from tphsmm_ros.model.maths.frames import about_z
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.symmetry import nearest_sides, should_flip

_MAX_ALTERNATIVES = 7  # each may take a second to rule out
_ROUND_SIDES = 4  # that are tried of a round object

Run = TypeVar("Run")


def workspace_for(workspace: Workspace, skill: Skill, goal: Goal) -> Workspace:
    """The scene for a goal, with the learned symmetries wherever the scene file states none."""
    known = replace(workspace, symmetry={**skill.symmetry, **workspace.symmetry})
    return known.with_substitutes(goal.frames)


def first_feasible(
    check: Callable[[Goal], Run], workspace: Workspace, skill: Skill, goal: Goal
) -> Run:
    """Check a goal, and if a joint limit is in the way, its equivalents. Raises the first `Fault`.

    Args:
        check: returns the run for a goal, or raises a `Fault`.
        workspace: the contents of the scene file.
        skill: the model.
        goal: what was asked for.
    """
    try:
        return check(goal)
    except Fault as fault:
        if fault.reason is Reason.JOINT_POSITION:
            for alternative in _alternatives(workspace, skill, goal)[:_MAX_ALTERNATIVES]:
                with suppress(Fault):
                    return check(alternative)
        raise


def chosen_grasp(
    workspace: Workspace, skill: Skill, goal: Goal, frames: Frames, start: Pose
) -> tuple[Frames, bool]:
    """The frames, rotated to the sides that a goal uses, and whether the hand is flipped.

    Args:
        workspace: the contents of the scene file.
        skill: the model.
        goal: says how to depart from the easiest choice.
        frames: the pose (7,) of each task frame. Where the scene file gives a symmetry, it is
            already the equivalent that is nearest to the demonstrations.
        start: (7,) the tip pose at which the task begins.
    """
    stated = workspace.with_substitutes(goal.frames).symmetry
    learned = {
        name: order
        for name, order in skill.symmetry.items()
        if goal.frames.get(name, name) not in stated
    }
    if learned != skill.symmetry:
        skill = replace(skill, symmetry=learned)
    sides = dict(nearest_sides(skill, frames, start))
    for name, angle in goal.side_angles.items():
        sides[name] = compose(sides[name], np.r_[0.0, 0.0, 0.0, about_z(angle)])
    return sides, should_flip(skill, sides, start) != goal.other_way_round


def _alternatives(workspace: Workspace, skill: Skill, goal: Goal) -> list[Goal]:
    """The goal with one frame rotated to another side or the hand flipped, least rotation first."""
    orders = workspace_for(workspace, skill, goal).symmetry
    rotations: list[dict[str, float]] = [{}]
    for column, name in enumerate(skill.frames):
        order = orders.get(goal.frames.get(name, name), 1) if skill.oriented[column] else 1
        count = _ROUND_SIDES if order == ROUND else order
        angles = (math.remainder(math.tau * side / count, math.tau) for side in range(1, count))
        rotations += [{name: angle} for angle in angles]
    rotations.sort(key=lambda angles: sum(map(abs, angles.values())))
    return [
        replace(goal, side_angles=angles, other_way_round=flip)
        for angles in rotations
        for flip in (False, True)[: 1 + skill.reversible_hand]
        if angles or flip
    ]

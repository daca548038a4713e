"""Reproduce a demonstration: plan for its situation, and return the plan in the same form."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.situation import observations, situation
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.symmetry import nearest_sides
from tphsmm_ros.motion.planner import Planner, Schedule


def reproduce(
    skill: Skill,
    demo: Demonstration,
    *,
    rng: np.random.Generator | None = None,
    repeat: int | None = None,
) -> Demonstration:
    """Plan from a demonstration's first row alone.

    Args:
        skill: the model.
        demo: gives the hand's start and the task frames.
        rng: to sample the route and the durations, instead of taking the most likely.
        repeat: the number of cycles of a repeated motion; by default, the median shown.

    Returns:
        The channels that the skill was taught with, and the frames at their initial poses. The
        gripper is 1 from each grasp to its release, and otherwise as open as it was shown.
    """
    start, frames = situation(demo)
    planner, sides = Planner(skill), nearest_sides(skill, frames, start[:7])
    plan = planner.plan(start, sides, planner.schedule(start, sides, rng=rng, repeat=repeat))
    return Demonstration(
        time=plan.times,
        position=plan.poses[:, :3],
        orientation=plan.poses[:, 3:] if skill.has_orientation else None,
        gripper=_gripper(plan.schedule, start[7]) if skill.has_gripper else None,
        frames={name: _first_observation(demo.frames[name], len(plan.times)) for name in frames},
        name=demo.name,
    )


def _gripper(schedule: Schedule, at_start: float) -> Array:
    if schedule.closures is not None:
        return schedule.closures
    closed = np.full(len(schedule.states), float(at_start >= 0.5))
    for event in schedule.events:
        if event.action != "touch":
            closed[event.step :] = event.action == "close"
    return closed


def _first_observation(poses: Array, count: int) -> Array:
    """A frame's first observation, `count` times. A missing orientation stays missing."""
    return np.tile(poses[observations(poses)[0][0]], (count, 1))

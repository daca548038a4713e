"""The Python interface: learn, save and plan with a TP-HSMM. It needs no ROS.

A pose is x, y, z in metres and then a quaternion x, y, z, w, in the robot's base frame.
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.io.demonstrations.csv_files import read_demonstrations
from tphsmm_ros.io.models import load_model, save_model
from tphsmm_ros.model import layout, learning
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.inference import likeness, phases
from tphsmm_ros.model.skill import Adapted, Skill
from tphsmm_ros.model.symmetry import nearest_sides
from tphsmm_ros.motion.planner import Plan, Planner

__all__ = [
    "Adapted",
    "Demonstration",
    "InputError",
    "Plan",
    "Skill",
    "adapt",
    "learn",
    "likeness",
    "load",
    "phases",
    "plan",
    "read",
    "save",
    "update",
]

Source = str | PathLike[str] | Demonstration


def read(sources: Source | Sequence[Source]) -> list[Demonstration]:
    """The demonstrations in CSV files or folders. Those given as arrays are passed through."""
    listed = [sources] if isinstance(sources, str | PathLike | Demonstration) else list(sources)
    given = [source for source in listed if isinstance(source, Demonstration)]
    paths = [Path(source) for source in listed if not isinstance(source, Demonstration)]
    return given + (read_demonstrations(paths) if paths else [])


def learn(demonstrations: Source | Sequence[Source], **choices: Any) -> Skill:
    """Fit a skill. The choices are those of `tphsmm_ros.model.learning.learn_with_diagnostics`."""
    return learning.learn(read(demonstrations), **choices)


def update(skill: Skill, demonstrations: Source | Sequence[Source]) -> Skill:
    """A new skill that has seen these too. `skill` must have been learned with covariance="sva"."""
    return learning.update(skill, read(demonstrations))


def save(skill: Skill, path: str | PathLike[str]) -> None:
    """Write a model file, atomically."""
    save_model(Path(path), skill)


def load(path: str | PathLike[str]) -> Skill:
    """Read and check a model file."""
    return load_model(Path(path))


def adapt(skill: Skill, frames: Mapping[str, ArrayLike]) -> Adapted:
    """Each state's Gaussian in the base frame, given the pose of each task frame."""
    return skill.adapt(_as_frames(frames))


def plan(
    skill: Skill,
    start: ArrayLike,
    frames: Mapping[str, ArrayLike],
    *,
    seed: int | None = None,
    from_middle: bool = False,
    repeat: int | None = None,
) -> Plan:
    """Plan the hand's trajectory through the task.

    Args:
        skill: the model, from `learn` or `load`.
        start: a pose, then optionally the gripper, then optionally the 8 rates. A position is
            enough for a skill taught without orientation.
        frames: the pose of each task frame; a position where its orientation does not matter.
        seed: to sample the route and the state durations, instead of taking the most likely.
        from_middle: resume the task at the phase that best explains `start`.
        repeat: the number of cycles of a repeated motion; by default, the median shown.
    """
    given = _numbers(start, "the start")
    sizes = (7, 8, 16) if skill.has_orientation else (3, 7, 8, 16)
    if given.ndim != 1 or len(given) not in sizes:
        raise InputError(f"the start has shape {given.shape}: give any of {sizes} numbers")
    state = np.zeros(layout.DIMENSIONS)
    state[layout.QUATERNION] = quaternions.IDENTITY
    state[: len(given)] = given
    if not abs(np.linalg.norm(state[layout.QUATERNION]) - 1) < 0.1:
        raise InputError(f"the start's quaternion is {state[layout.QUATERNION]}: give a unit one")
    planner, poses = Planner(skill), nearest_sides(skill, _as_frames(frames), state[layout.POSE])
    rng = None if seed is None else np.random.default_rng(seed)
    schedule = planner.schedule(state, poses, rng=rng, from_middle=from_middle, repeat=repeat)
    return planner.plan(state, poses, schedule)


def _as_frames(frames: Mapping[str, ArrayLike]) -> Frames:
    return {name: _numbers(pose, f"frame '{name}'") for name, pose in frames.items()}


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, not {values!r}") from error

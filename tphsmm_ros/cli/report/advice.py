"""What the teacher should do next, in plain words."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets.default import find_outliers
from tphsmm_ros.model.skill import Skill

# Less than this is within a camera's noise and a teacher's aim.
_LEAST_METRES = 0.02
_LEAST_DEGREES = 5.0


class Advice(NamedTuple):
    """The names of the demonstrations and frames that need attention, and what to do."""

    odd_demonstrations: list[str]
    unvaried_frames: list[str]
    sentences: list[str]


def advise(skill: Skill, demos: Sequence[Demonstration]) -> Advice:
    """Look for a demonstration unlike the others, and for frames that were never varied."""
    odd, on_demos = _odd_demonstrations(skill, demos)
    unvaried, on_frames = _unvaried_frames(skill)
    return Advice(odd, unvaried, on_demos + on_frames)


def _odd_demonstrations(
    skill: Skill, demos: Sequence[Demonstration]
) -> tuple[list[str], list[str]]:
    if len(demos) < 3:
        return [], [
            "Give the report 3 or more demonstrations, and it will look for an odd one out."
        ]
    try:
        faults = find_outliers(
            [resample_trajectory(demo, skill.frames) for demo in demos], skill.frames
        )
    except InputError as error:
        return [], [f"The demonstrations cannot be compared with each other: {error}."]
    names = [Path(fault.track.source.name).name for fault in faults]
    sentences = [
        f"{name} {fault.cause}. Unless that was on purpose, record it again."
        for name, fault in zip(names, faults, strict=True)
    ]
    return names, sentences or ["No demonstration stands out."]


def _unvaried_frames(skill: Skill) -> tuple[list[str], list[str]]:
    unvaried, sentences = [], []
    for index, name in enumerate(skill.frames):
        metres, degrees = _range(skill.situations[:, index])
        turn_matters = bool(skill.oriented[index])
        if metres < _LEAST_METRES:
            unvaried.append(name)
            sentences.append(
                f"Frame '{name}' was never moved by as much as {100 * _LEAST_METRES:.0f} cm. "
                "The model cannot tell whether to follow it or stay with the robot's base. If it "
                "will move, add demonstrations with it somewhere else."
            )
        elif turn_matters and degrees < _LEAST_DEGREES:
            sentences.append(
                f"Frame '{name}' was moved by up to {100 * metres:.0f} cm but never turned. If it "
                "will turn, add demonstrations with it at other angles."
            )
        else:
            turned = f" and turned by up to {degrees:.0f}°" if turn_matters else ""
            sentences.append(f"Frame '{name}' was moved by up to {100 * metres:.0f} cm{turned}.")
    return unvaried, sentences


def _range(poses: Array) -> tuple[float, float]:
    """The most metres, and the most degrees, between any two of the poses (M, 7)."""
    cosine = np.abs(poses[:, 3:] @ poses[:, 3:].T).min()
    return pdist(poses[:, :3]).max(initial=0.0), np.degrees(2 * np.arccos(min(cosine, 1.0)))

"""The report's advice: outlier demonstrations, and task frames that were not varied enough."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.preprocessing.folding import fold
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets.default import find_outliers
from tphsmm_ros.model.skill import Skill

# A frame that varies by less than this cannot be told from camera and placement noise.
_MIN_METRES = 0.02
_MIN_DEGREES = 5.0


class Advice(NamedTuple):
    """The names of the demonstrations and frames that need attention, and what to do."""

    outliers: list[str]
    unvaried_frames: list[str]
    sentences: list[str]


def advise(skill: Skill, demos: Sequence[Demonstration]) -> Advice:
    """Look for outlier demonstrations, and for frames that were never moved or rotated."""
    outliers, demo_advice = _outliers(skill, demos)
    unvaried, frame_advice = _unvaried_frames(skill)
    return Advice(outliers, unvaried, demo_advice + frame_advice)


def _outliers(skill: Skill, demos: Sequence[Demonstration]) -> tuple[list[str], list[str]]:
    if len(demos) < 3:
        return [], ["Give the report 3 or more demonstrations, and it will look for outliers."]
    try:
        trajectories = [resample_trajectory(demo, skill.frames) for demo in demos]
        outliers = find_outliers(fold(trajectories)[0], skill.frames)
    except InputError as error:
        return [], [f"The demonstrations cannot be compared with each other: {error}."]
    names = [Path(outlier.trajectory.source.name).name for outlier in outliers]
    sentences = [
        f"{name} {outlier.cause}. Unless that was on purpose, record it again."
        for name, outlier in zip(names, outliers, strict=True)
    ]
    return names, sentences or ["No demonstration stands out."]


def _unvaried_frames(skill: Skill) -> tuple[list[str], list[str]]:
    unvaried, sentences = [], []
    for index, name in enumerate(skill.frames):
        metres, degrees = _spread(skill.situations[:, index])
        is_oriented = bool(skill.oriented[index])
        if metres < _MIN_METRES:
            unvaried.append(name)
            sentences.append(
                f"Frame '{name}' was never moved by as much as {100 * _MIN_METRES:.0f} cm. "
                "The model cannot tell whether to follow it or stay with the robot's base. If it "
                "will move, add demonstrations with it somewhere else."
            )
        elif is_oriented and degrees < _MIN_DEGREES:
            sentences.append(
                f"Frame '{name}' was moved by up to {100 * metres:.0f} cm but never rotated. If it "
                "will rotate, add demonstrations with it at other angles."
            )
        else:
            rotated = f" and rotated by up to {degrees:.0f}°" if is_oriented else ""
            sentences.append(f"Frame '{name}' was moved by up to {100 * metres:.0f} cm{rotated}.")
    return unvaried, sentences


def _spread(poses: Array) -> tuple[float, float]:
    """The largest distance, m, and the largest angle, degrees, between any two poses (M, 7)."""
    cosine = np.abs(poses[:, 3:] @ poses[:, 3:].T).min()
    return pdist(poses[:, :3]).max(initial=0.0), np.degrees(2 * np.arccos(min(cosine, 1.0)))

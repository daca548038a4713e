"""From demonstrations to a skill: validate the user's choices, and run the preset's pipeline."""

import logging
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths.covariances import COVARIANCES, ONLINE, STRUCTURES
from tphsmm_ros.model.maths.em import Progress
from tphsmm_ros.model.options import LearningOptions
from tphsmm_ros.model.options import LearningResult as LearningResult
from tphsmm_ros.model.preprocessing.training_set import frame_names
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets import default, format1, paper
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.storage import MAX_STATES, PRESETS

DEFAULT_RANK = 4
_PIPELINES = {"default": default, "paper": paper}
_RANKED = [name for name, structure in STRUCTURES.items() if structure.has_rank]

_log = logging.getLogger(__name__)


def learn(demos: Sequence[Demonstration], **choices: Any) -> Skill:
    """Fit a skill as `learn_with_diagnostics` does, and log the warnings."""
    learned = learn_with_diagnostics(demos, **choices)
    for warning in learned.warnings:
        _log.warning("%s", warning)
    return learned.skill


def learn_with_diagnostics(
    demos: Sequence[Demonstration],
    *,
    preset: str = "default",
    covariance: str = "full",
    rank: int | None = None,
    states: int | str | None = None,
    frames: Sequence[str] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    penalties: Mapping[str, float] | None = None,
    keep_all: bool = False,
) -> LearningResult:
    """Fit a task-parameterized HSMM to the demonstrations of one task.

    Args:
        demos: the demonstrations.
        preset: "default", which needs no tuning, or "paper", the paper's recipe.
        covariance: "full", "diagonal", "mfa", "mppca", "semi-tied", or "sva" to learn online.
        rank: the subspace dimension of "mfa" and "mppca"; 4 unless given.
        states: a number, or "auto", the default preset's default.
        frames: the task frames to use; by default, all.
        seed: of the paper preset's k-means. Nothing else is random.
        progress: called with each iteration's number and log-likelihood per sample. It may raise.
            For "sva": each demonstration's number, and minus its mean squared distance.
        penalties: for "sva", any of state (λ), dimension (λ1), rarity (λ2), transition (λ3) and
            bandwidth (b_m). The rest follow the data's scale.
        keep_all: use outlier demonstrations too, as the paper preset always does. Otherwise they
            are set aside, if that leaves at least three.
    """
    _check_choices(preset, covariance, rank, states, seed)
    if penalties and covariance != ONLINE:
        raise InputError(f"'{covariance}' takes no penalties. Leave them out, or use {ONLINE}")
    if len(demos) < (least := _PIPELINES[preset].MIN_DEMONSTRATIONS):
        raise InputError(
            f"the {preset} preset needs at least {least} demonstration{'s' * (least - 1)} and got "
            f"{len(demos)}. Record about 4, moving the objects between"
        )
    rank = int(rank or DEFAULT_RANK) if covariance in _RANKED else 0
    states = states if states in (None, "auto") else int(states)
    names, penalties = frame_names(demos, frames), penalties or {}
    opts = LearningOptions(names, covariance, rank, states, seed, progress, penalties, keep_all)
    return _PIPELINES[preset].learn(demos, opts)


def update(skill: Skill, demos: Sequence[Demonstration]) -> Skill:
    """A new "sva" skill that has also seen `demos`. The earlier ones are not needed."""
    if skill.covariance != ONLINE:
        raise InputError(
            f"only a model learned with --covariance {ONLINE} can be updated, and this one is "
            f"'{skill.covariance}'. Learn again from all the demonstrations"
        )
    if not demos:
        raise InputError("there is no demonstration to add. Give at least one")
    trajs = [resample_trajectory(demo, skill.frames) for demo in demos]
    # Format 1 has no "classic" flag. Its first update stores the flag as 1.
    if skill.preset == "default" and np.any(skill.memory.get("classic", 1)):
        return format1.update(skill, trajs)
    return _PIPELINES[skill.preset].update(skill, trajs)


def _check_choices(
    preset: str, covariance: str, rank: int | None, states: int | str | None, seed: int
) -> None:
    def within(value: object, low: int, high: int) -> bool:
        return isinstance(value, Integral) and low <= int(value) <= high

    for what, name, known in ("preset", preset, PRESETS), ("covariance", covariance, COVARIANCES):
        if name not in known:
            raise InputError(f"there is no {what} '{name}'. Choose from: {', '.join(known)}")
    if rank is not None and covariance not in _RANKED:
        raise InputError(
            f"'{covariance}' takes no rank. Leave it out, or use {' or '.join(_RANKED)}"
        )
    if rank is not None and not within(rank, 1, layout.DIMENSIONS - 1):
        raise InputError(f"the rank must be from 1 to {layout.DIMENSIONS - 1}, not {rank}")
    if states not in (None, "auto") and not within(states, 1, MAX_STATES):
        raise InputError(f"states must be 'auto' or from 1 to {MAX_STATES}, not {states}")
    if states not in (None, "auto") and covariance == ONLINE:
        raise InputError(f"'{ONLINE}' finds its own number of states. Leave --states out")
    if not within(seed, 0, 2**32 - 1):
        raise InputError(f"the seed must be from 0 to {2**32 - 1}, not {seed}")

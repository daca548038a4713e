"""From demonstrations to a skill."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import PurePath
from typing import Any, NamedTuple

from tphsmm_ros.errors import InputError
from tphsmm_ros.model import batch, layout, online
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths.covariances import COVARIANCES, ONLINE, STRUCTURES
from tphsmm_ros.model.maths.em import Progress
from tphsmm_ros.model.preprocessing import training_set
from tphsmm_ros.model.preprocessing.branch_weights import with_ways_apart
from tphsmm_ros.model.preprocessing.carried_frames import held_from_start
from tphsmm_ros.model.preprocessing.cross_validation import left_out_misses, what_to_move
from tphsmm_ros.model.preprocessing.frame_selection import with_derived
from tphsmm_ros.model.preprocessing.outliers import find_outliers
from tphsmm_ros.model.preprocessing.trajectories import (
    Trajectory,
    in_own_order,
    resample_trajectory,
)
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.storage import MAX_STATES, PRESETS

DEFAULT_RANK = 4
_ENOUGH_SOUND = 3
_GUESSED = (
    "One demonstration cannot show which frame matters when, so the nearest at each contact was "
    "guessed. Move the objects, and record more."
)

_log = logging.getLogger(__name__)


class Learned(NamedTuple):
    """A skill, and what its teacher should know.

    Attributes:
        set_aside: the file name of each demonstration that was not used.
        warnings: a sentence for each of those, and for whatever else is in doubt.
        misses: metres by which each contact of a left-out demonstration is missed, on average.
            Empty where that is not known.
        advice: sentences on what to show next.
    """

    skill: Skill
    set_aside: Sequence[str] = ()
    warnings: Sequence[str] = ()
    misses: Sequence[float] = ()
    advice: Sequence[str] = ()

    @property
    def remarks(self) -> list[str]:
        """All of that in sentences."""
        misses = ", ".join(
            f"{1000 * miss:.0f} mm ({contact})"
            for contact, miss in zip(self.skill.contacts, self.misses, strict=False)
        )
        measured = [f"A left-out demonstration is missed by {misses}."] if misses else []
        return [*self.warnings, *measured, *self.advice]


def learn(demos: Sequence[Demonstration], **choices: Any) -> Skill:
    """The skill of `study`, whose warnings go to the log."""
    learned = study(demos, **choices)
    for warning in learned.warnings:
        _log.warning("%s", warning)
    return learned.skill


def study(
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
) -> Learned:
    """Fit a task-parameterized HSMM to the demonstrations of one task.

    Args:
        preset: "default", which needs no tuning, or "paper", the paper's recipe.
        covariance: "full", "diagonal", "mfa", "mppca", "semi-tied", or "sva" to learn online.
        rank: the subspace dimension of "mfa" and "mppca"; 4 unless given.
        states: a number, or "auto", which is what the default preset does unasked.
        frames: the task frames to use; by default, all.
        seed: of the paper preset's k-means. Nothing else is random.
        progress: called with each iteration's number and log-likelihood per sample. It may raise.
            For "sva": each demonstration's number, and minus its mean squared distance.
        penalties: for "sva", any of state (λ), dimension (λ1), rarity (λ2), transition (λ3) and
            bandwidth (b_m). The rest follow the data's scale.
        keep_all: use a faulty demonstration too, as the paper preset always does. Otherwise it is
            set aside, if that leaves three sound ones.
    """
    _check_choices(preset, covariance, rank, states, seed)
    if penalties and covariance != ONLINE:
        raise InputError(f"'{covariance}' takes no penalties. Leave them out, or use {ONLINE}")
    if len(demos) < (least := 2 if preset == "paper" else 1):
        raise InputError(
            f"the {preset} preset needs at least {least} demonstration{'s' * (least - 1)} and got "
            f"{len(demos)}. Record about 4, moving the objects between"
        )
    names, tracks, warnings = _without_held_frames(
        demos, training_set.frame_names(demos, frames), preset
    )
    faults = {fault.track: fault.cause for fault in find_outliers(tracks, names)}
    keep = keep_all or preset == "paper" or len(tracks) - len(faults) < _ENOUGH_SOUND
    fate = "It was used all the same: record it again" if keep else "It was set aside"
    warnings += [f"{track.source.name} {cause}. {fate}." for track, cause in faults.items()]
    set_aside = [] if keep else [PurePath(track.source.name).name for track in faults]
    tracks = [track for track in tracks if keep or track not in faults]

    if covariance == ONLINE:
        prepared = training_set.prepare(tracks, names, preset)
        skill = online.fit_skill(prepared, penalties or {}, progress)
    else:
        count = None if states in (None, "auto") else int(states)
        prepared = training_set.prepare(in_own_order(tracks), names, preset)
        if preset != "paper":
            prepared = with_ways_apart(prepared)
            aligned = prepared.aligned if count else prepared.aligned.coming_to_rest()
            prepared = with_derived(replace(prepared, aligned=aligned))
        rank = int(rank or DEFAULT_RANK) if STRUCTURES[covariance].has_rank else 0
        settings = batch.Settings(covariance, rank, count or states, seed, progress)
        skill = batch.fit_skill(prepared, settings)
    if preset == "paper":
        return Learned(skill, set_aside, warnings)
    if len(tracks) == 1:
        return Learned(skill, set_aside, [*warnings, _GUESSED])
    misses = left_out_misses(prepared).mean(axis=0).tolist()
    return Learned(skill, set_aside, warnings, misses, what_to_move(prepared))


def update(skill: Skill, demos: Sequence[Demonstration]) -> Skill:
    """A new "sva" skill that has also seen `demos`. The earlier ones are not needed."""
    if skill.covariance != ONLINE:
        raise InputError(
            f"only a model learned with --covariance {ONLINE} can be updated, and this one is "
            f"'{skill.covariance}'. Learn again from all the demonstrations"
        )
    if not demos:
        raise InputError("there is no demonstration to add. Give at least one")
    return online.update(skill, [resample_trajectory(demo, skill.frames) for demo in demos])


def _without_held_frames(
    demos: Sequence[Demonstration], names: tuple[str, ...], preset: str
) -> tuple[tuple[str, ...], list[Trajectory], list[str]]:
    """The frames that the hand does not hold from the start, tracks with those, and warnings."""
    tracks = [resample_trajectory(demo, names) for demo in demos]
    held = [name for name in names if preset != "paper" and held_from_start(tracks, name)]
    if held:
        names = tuple(name for name in names if name not in held)
        tracks = [resample_trajectory(demo, names) for demo in demos]
    return (
        names,
        tracks,
        [f"Frame '{n}' is not used: it is in the hand from the start." for n in held],
    )


def _check_choices(
    preset: str, covariance: str, rank: int | None, states: int | str | None, seed: int
) -> None:
    def within(value: object, low: int, high: int) -> bool:
        return isinstance(value, Integral) and low <= int(value) <= high

    if preset not in PRESETS:
        raise InputError(f"there is no preset '{preset}'. Choose from: {', '.join(PRESETS)}")
    if covariance not in COVARIANCES:
        raise InputError(
            f"there is no covariance '{covariance}'. Choose from: {', '.join(COVARIANCES)}"
        )
    ranked = [name for name, structure in STRUCTURES.items() if structure.has_rank]
    if rank is not None and covariance not in ranked:
        raise InputError(
            f"'{covariance}' takes no rank. Leave it out, or use {' or '.join(ranked)}"
        )
    if rank is not None and not within(rank, 1, layout.DIMENSIONS - 1):
        raise InputError(f"the rank must be from 1 to {layout.DIMENSIONS - 1}, not {rank}")
    if states not in (None, "auto") and not within(states, 1, MAX_STATES):
        raise InputError(f"states must be 'auto' or from 1 to {MAX_STATES}, not {states}")
    if states not in (None, "auto") and covariance == ONLINE:
        raise InputError(f"'{ONLINE}' finds its own number of states. Leave --states out")
    if not within(seed, 0, 2**32 - 1):
        raise InputError(f"the seed must be from 0 to {2**32 - 1}, not {seed}")

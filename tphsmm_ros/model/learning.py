"""From demonstrations to a skill."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np

from tphsmm_ros.errors import InputError
from tphsmm_ros.model import batch, layout, online
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths.covariances import COVARIANCES, ONLINE, STRUCTURES
from tphsmm_ros.model.maths.em import Progress
from tphsmm_ros.model.preparation import lesson
from tphsmm_ros.model.preparation.tracks import Track, track_of
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.storage import MAX_STATES, PRESETS

DEFAULT_RANK = 4


def learn(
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
) -> Skill:
    """Fit a task-parameterized HSMM to two or more demonstrations of one task.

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
    """
    _check_choices(preset, covariance, rank, states, seed)
    if len(demos) < 2:
        raise InputError(
            f"learning needs at least 2 demonstrations and got {len(demos)}: only their "
            "differences show which frame matters when. Record about 4, moving the objects between"
        )
    names = lesson.frame_names(demos, frames)
    tracks = [track_of(demo, names) for demo in demos]
    if covariance == ONLINE:
        return online.fit_skill(lesson.prepare(tracks, names, preset), penalties or {}, progress)
    if penalties:
        raise InputError(f"'{covariance}' takes no penalties. Leave them out, or use {ONLINE}")
    prepared = lesson.prepare(sorted(tracks, key=_fingerprint), names, preset)
    rank = int(rank or DEFAULT_RANK) if STRUCTURES[covariance].has_rank else 0
    count = states if states in (None, "auto") else int(states)
    return batch.fit_skill(prepared, batch.Settings(covariance, rank, count, seed, progress))


def update(skill: Skill, demos: Sequence[Demonstration]) -> Skill:
    """A new "sva" skill that has also seen `demos`. The earlier ones are not needed."""
    if skill.covariance != ONLINE:
        raise InputError(
            f"only a model learned with --covariance {ONLINE} can be updated, and this one is "
            f"'{skill.covariance}'. Learn again from all the demonstrations"
        )
    if not demos:
        raise InputError("there is no demonstration to add. Give at least one")
    return online.update(skill, [track_of(demo, skill.frames) for demo in demos])


def _fingerprint(track: Track) -> tuple[float, float]:
    """An order for tracks that depends neither on their names nor on where the scene stands."""
    return round(track.duration, 5), float(np.sum(track.speed))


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

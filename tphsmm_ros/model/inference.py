"""What a skill makes of a movement: its phases, and how like the demonstrations it is."""

from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths import hmm, hsmm
from tphsmm_ros.model.maths.frames import seen_from
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, log_densities
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory, with_rates
from tphsmm_ros.model.skill import Skill

_MOST_STEPS = 50_000
_UNUSUAL_STAY = 1e-3
_TEACHER_SLOP = np.repeat([0.02, 0.04, 0.3, 0.04, 0.1, 3.0], layout.BLOCK_SIZES)
_POSE_GRIPPER_AND_VELOCITY = slice(layout.VELOCITY.stop)
_SLOP_AT_CONTACT = 0.25
_UNFINISHED_COST = 1e6
_UNUSUAL_DEVIATION = 6.0


class Phases(NamedTuple):
    """A movement at T steps of the skill's `dt`, explained by its K states.

    Attributes:
        time: (T,) seconds on the movement's own clock.
        filtered: (T, K) P(state at t | the movement up to t), by the HMM.
        filtered_with_durations: (T, K) the same, by the HSMM.
        smoothed: (T, K) P(state at t | the whole movement).
        segmentation: (T,) the most likely sequence of states.
    """

    time: Array
    filtered: Array
    filtered_with_durations: Array
    smoothed: Array
    segmentation: Array


def _sampled(skill: Skill, demo: Demonstration) -> tuple[Array, Array, Frames]:
    """The times (T,) and states (T, 16) at the skill's steps, and the frames at rest."""
    track = resample_trajectory(demo, skill.frames)
    steps = max(round(track.duration / skill.dt), 1) + 1
    if steps > _MOST_STEPS:
        raise InputError(
            f"{demo.name} lasts {track.duration:.0f} s, which is over {_MOST_STEPS} of the model's "
            "steps. Check that its time is in seconds"
        )
    time = track.time[0] + skill.dt * np.arange(steps)
    states = with_rates(track.at(time), skill.dt)
    if not skill.has_orientation:
        states[:, layout.QUATERNION], states[:, layout.QUATERNION_RATE] = (0, 0, 0, 1), 0
    return time, states, dict(zip(skill.frames, track.frames, strict=False))


def observations(skill: Skill, demo: Demonstration) -> tuple[Array, Array]:
    """The times (T,) and the hand's states (T, F, 16) in each of the skill's frames."""
    time, states, frames = _sampled(skill, demo)
    local = seen_from(
        skill.frame_poses(frames, states[0, layout.POSE]), states, skill.has_orientation
    )
    either = local, local * layout.NEGATED_QUATERNION
    return time, max(either, key=lambda view: _log_emissions(skill, view).max(axis=1).sum())


def _log_emissions(skill: Skill, local: Array) -> Array:
    return log_densities(local, skill.means, skill.covariances)


def _adapted_log_emissions(
    skill: Skill, states: Array, frames: Frames, used: slice
) -> tuple[Array, Array]:
    """Log densities (T, K) of some coordinates under the adapted states, and their peaks (K,)."""
    adapted = skill.adapt(frames, start=states[0, layout.POSE])
    # A product of Gaussians from a few demonstrations is surer than any teacher is precise.
    slop = np.tile(_TEACHER_SLOP, (skill.state_count, 1))
    slop[[contact.state for contact in skill.contacts], layout.POSE] *= _SLOP_AT_CONTACT
    covariances = (np.linalg.inv(adapted.precisions) + diagonal_matrices(slop**2))[:, used, used]
    tables = [
        log_densities(signed[:, None, used], adapted.means[:, None, used], covariances[:, None])
        for signed in (states, states * layout.NEGATED_QUATERNION)
    ]
    peaks = -0.5 * np.linalg.slogdet(2 * np.pi * covariances)[1]
    return max(tables, key=lambda table: table.max(axis=1).sum()), peaks


def phases(skill: Skill, demo: Demonstration) -> Phases:
    """Explain a whole or partial movement that began at the task's beginning."""
    if skill.preset == "paper":
        time, local = observations(skill, demo)
        table = _log_emissions(skill, local)
    else:
        # The floors that silence an irrelevant frame would count against the precise states.
        time, states, frames = _sampled(skill, demo)
        table, _ = _adapted_log_emissions(skill, states, frames, _POSE_GRIPPER_AND_VELOCITY)
    # A pause may outlast any stay that was shown.
    laws = np.pad(skill.duration_laws, [(0, 0), (0, 4 * skill.duration_laws.shape[1])])
    laws = (1 - _UNUSUAL_STAY) * laws + _UNUSUAL_STAY / laws.shape[1]
    chain = skill.priors, skill.transitions
    return Phases(
        time,
        hmm.filter_states(*chain, table),
        hsmm.forward(skill.priors, skill.jumps, laws, table)[0],
        hmm.smooth(*chain, table[None]).states[0],
        hmm.most_likely_paths(*chain, table[None])[0],
    )


class Likeness(NamedTuple):
    """How like a skill's demonstrations a whole movement is. Its pace hardly counts.

    Attributes:
        log_likelihood: of its poses, per step, under the skill adapted to its situation.
        deviation: its root-mean-square Mahalanobis distance in the state that it fits worst.
    """

    log_likelihood: float
    deviation: float

    @property
    def unusual(self) -> bool:
        """Whether some part of it is far from anything that was shown."""
        return self.deviation > _UNUSUAL_DEVIATION


def likeness(skill: Skill, demo: Demonstration) -> Likeness:
    """Score a movement. Adapting first keeps a new situation from counting against it."""
    _, states, frames = _sampled(skill, demo)
    table, peaks = _adapted_log_emissions(skill, states, frames, layout.POSE)
    ending = table.copy()
    ends = [route.states[-1] for route in skill.routes]
    ending[-1, np.delete(np.arange(skill.state_count), ends)] -= _UNFINISHED_COST
    path = hmm.most_likely_paths(skill.priors, skill.transitions, ending[None])[0]
    squares = 2 * (peaks[path] - table[np.arange(len(path)), path])
    worst = np.max(np.bincount(path, squares) / np.maximum(np.bincount(path), 1))
    total = hmm.smooth(skill.priors, skill.transitions, table[None]).log_likelihoods[0]
    return Likeness(float(total) / len(table), float(np.sqrt(max(worst, 0.0))))

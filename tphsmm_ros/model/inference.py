"""Inference on an observed movement: its states over time, and its likelihood."""

from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.errors import InputError
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths import hmm, hsmm
from tphsmm_ros.model.maths.frames import seen_from
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, log_densities, outer
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory, with_rates
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.model.symmetry import equivalents

_MAX_STEPS = 50_000
_UNUSUAL_DURATION = 1e-3
_DEMONSTRATION_NOISE = np.repeat([0.02, 0.04, 0.3, 0.04, 0.1, 3.0], layout.BLOCK_SIZES)
_POSE_GRIPPER_AND_VELOCITY = slice(layout.VELOCITY.stop)
_KEYPOSE_NOISE_FACTOR = 0.25
_UNFINISHED_COST = 1e6
_UNUSUAL_DEVIATION = 6.0


class Phases(NamedTuple):
    """The posterior over a skill's K states, for a movement at T steps of the skill's `dt`.

    Attributes:
        time: (T,) seconds on the movement's own clock.
        filtered: (T, K) P(state at t | the movement up to t), by the HMM (Eq. 1).
        filtered_with_durations: (T, K) the same, by the HSMM (Eq. 2).
        smoothed: (T, K) P(state at t | the whole movement) (Eq. 14).
        segmentation: (T,) the most likely sequence of states.
    """

    time: Array
    filtered: Array
    filtered_with_durations: Array
    smoothed: Array
    segmentation: Array


def _resample(skill: Skill, demo: Demonstration) -> tuple[Array, Array, Frames, bool]:
    """The times (T,) and states (T, 16) at the skill's steps, then the result of `_best_sides`."""
    traj = resample_trajectory(demo, skill.frames)
    steps = max(round(traj.duration / skill.dt), 1) + 1
    if steps > _MAX_STEPS:
        raise InputError(
            f"{demo.name} lasts {traj.duration:.0f} s, which is over {_MAX_STEPS} of the model's "
            "steps. Check that its time is in seconds"
        )
    time = traj.time[0] + skill.dt * np.arange(steps)
    states = with_rates(traj.at(time), skill.dt)
    if not skill.has_orientation:
        states[:, layout.QUATERNION], states[:, layout.QUATERNION_RATE] = (0, 0, 0, 1), 0
    frames = dict(zip(skill.frames, traj.frames, strict=False))
    return time, states, *_best_sides(skill, states, frames)


def _best_sides(skill: Skill, states: Array, frames: Frames) -> tuple[Frames, bool]:
    """The frames' sides that fit a movement's states (T, 16), and whether its hand is flipped."""

    def fit(choice: tuple[Frames, bool]) -> float:
        table, _ = _adapted_log_emissions(skill, states, *choice, layout.POSE)
        return float(table.max(axis=0).sum())

    options = []
    for flipped in (False, True)[: 1 + skill.reversible_hand]:
        best = frames, flipped
        for name, order in skill.symmetry.items():
            sides = equivalents(frames[name], order)
            best = max((({**best[0], name: side}, flipped) for side in sides), key=fit)
        options.append(best)
    return max(options, key=fit) if skill.reversible_hand else options[0]


def _frame_log_emissions(skill: Skill, states: Array, frames: Frames) -> Array:
    """Log densities (T, K) as in learning (Eq. 7), for the better sign of the quaternions."""
    poses = skill.frame_poses(frames, states[0, layout.POSE])
    local = seen_from(poses, states, skill.has_orientation)
    either = local, local * layout.NEGATED_QUATERNION
    tables = [log_densities(signed, skill.means, skill.covariances) for signed in either]
    return max(tables, key=lambda table: table.max(axis=1).sum())


def _adapted_log_emissions(
    skill: Skill, states: Array, frames: Frames, flipped: bool, used: slice
) -> tuple[Array, Array]:
    """Log densities (T, K) of some coordinates under the adapted states, and their peaks (K,)."""
    adapted = skill.adapt(frames, start=states[0, layout.POSE], flipped=flipped)
    # A product of Gaussians from a few demonstrations is narrower than a person can repeat.
    noise = np.tile(_DEMONSTRATION_NOISE, (skill.state_count, 1))
    noise[[keypose.state for keypose in skill.contacts], layout.POSE] *= _KEYPOSE_NOISE_FACTOR
    drifts = outer(adapted.means[skill.counterparts] - adapted.means) / 4  # between stored cycles
    covariances = np.linalg.inv(adapted.precisions) + diagonal_matrices(noise**2) + drifts
    covariances = covariances[:, used, used]
    tables = [
        log_densities(signed[:, None, used], adapted.means[:, None, used], covariances[:, None])
        for signed in (states, states * layout.NEGATED_QUATERNION)
    ]
    peaks = -0.5 * np.linalg.slogdet(2 * np.pi * covariances)[1]
    return max(tables, key=lambda table: table.max(axis=1).sum()), peaks


def phases(skill: Skill, demo: Demonstration) -> Phases:
    """Filter, smooth and segment a whole or partial movement that starts at the task's start."""
    time, states, frames, flipped = _resample(skill, demo)
    if skill.preset == "paper":
        table = _frame_log_emissions(skill, states, frames)
    else:
        # Frame weights inflate the covariances, which would penalize the precise states in Eq. 7.
        table, _ = _adapted_log_emissions(
            skill, states, frames, flipped, _POSE_GRIPPER_AND_VELOCITY
        )
    # A pause may be longer than any demonstrated duration.
    pmfs = np.pad(skill.duration_laws, [(0, 0), (0, 4 * skill.duration_laws.shape[1])])
    pmfs = (1 - _UNUSUAL_DURATION) * pmfs + _UNUSUAL_DURATION / pmfs.shape[1]
    markov = skill.priors, skill.transitions
    return Phases(
        time,
        hmm.filter_states(*markov, table),
        hsmm.forward(skill.priors, skill.jumps, pmfs, table)[0],
        hmm.smooth(*markov, table[None]).states[0],
        hmm.most_likely_paths(*markov, table[None])[0],
    )


class Likeness(NamedTuple):
    """How similar a whole movement is to a skill's demonstrations. Its speed hardly counts.

    Attributes:
        log_likelihood: of its poses, per step, under the skill adapted to its situation.
        deviation: its root-mean-square Mahalanobis distance in the state that it fits worst.
    """

    log_likelihood: float
    deviation: float

    @property
    def unusual(self) -> bool:
        """Whether some part of it is far from all demonstrations."""
        return self.deviation > _UNUSUAL_DEVIATION


def likeness(skill: Skill, demo: Demonstration) -> Likeness:
    """Score a movement under the adapted model, so that a new situation is not penalized."""
    _, states, frames, flipped = _resample(skill, demo)
    table, peaks = _adapted_log_emissions(skill, states, frames, flipped, layout.POSE)
    ending = table.copy()
    ends = [route.states[-1] for route in skill.routes]
    ending[-1, np.delete(np.arange(skill.state_count), ends)] -= _UNFINISHED_COST
    path = hmm.most_likely_paths(skill.priors, skill.transitions, ending[None])[0]
    squares = 2 * (peaks[path] - table[np.arange(len(path)), path])
    worst = np.max(np.bincount(path, squares) / np.maximum(np.bincount(path), 1))
    total = hmm.smooth(skill.priors, skill.transitions, table[None]).log_likelihoods[0]
    return Likeness(float(total) / len(table), float(np.sqrt(max(worst, 0.0))))

"""The default preset: a TP-HSMM that reaches its keyposes from a few demonstrations, untuned.

docs/method.md gives the equations of each stage.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import batch, fidelity, online
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths import em
from tphsmm_ros.model.maths.covariances import ONLINE
from tphsmm_ros.model.options import LearningOptions, LearningResult
from tphsmm_ros.model.preprocessing import (
    alignment,
    cross_validation,
    folding,
    gripper_events,
    loops,
    outliers,
)
from tphsmm_ros.model.preprocessing.branch_alignment import realign_branches
from tphsmm_ros.model.preprocessing.carried_frames import drop_held_frames
from tphsmm_ros.model.preprocessing.closures import state_closures
from tphsmm_ros.model.preprocessing.direct_approach import add_direct_approach
from tphsmm_ros.model.preprocessing.frame_selection import add_derived_frames
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.holds import add_holds
from tphsmm_ros.model.preprocessing.regularization import (
    control_weights,
    narrow_keyposes,
    narrow_strokes,
)
from tphsmm_ros.model.preprocessing.time_warping import srvf_times, steady_or_srvf_times
from tphsmm_ros.model.preprocessing.touches import add_touches
from tphsmm_ros.model.preprocessing.training_set import TrainingSet
from tphsmm_ros.model.preprocessing.trajectories import Trajectory, canonical_order
from tphsmm_ros.model.skill import Skill

MIN_DEMONSTRATIONS = 1
_STATE_PENALTY_PER_VARIANCE = 0.05
_ONE_DEMONSTRATION = (
    "One demonstration cannot show which task frame matters when, so the nearest at each keypose "
    "was guessed. Move the objects, and record more."
)


class _Fit(NamedTuple):
    skill: Skill
    data: TrainingSet
    fidelity: fidelity.Fidelity


def learn(demos: Sequence[Demonstration], opts: LearningOptions) -> LearningResult:
    """Run the whole pipeline on the demonstrations of one task."""
    trajs, frames, warnings = drop_held_frames(demos, opts.frames)
    trajs, orders = (trajs, {}) if opts.covariance == ONLINE else folding.fold(trajs)
    trajs, set_aside, notes = outliers.reject(trajs, find_outliers(trajs, frames), opts.keep_all)
    fit = _fit_online if opts.covariance == ONLINE else _fit_batch
    skill, data, measured = fit(trajs, opts._replace(frames=frames))
    skill = replace(skill, **folding.symmetry_fields(data, orders))
    notes += measured.warnings(data) + loops.unlearned(data.trajs, len(skill.loops))
    if len(trajs) == 1:
        return LearningResult(skill, set_aside, [*warnings, *notes, _ONE_DEMONSTRATION])
    errors = cross_validation.keypose_errors(data).mean(axis=0).tolist()
    return LearningResult(
        skill, set_aside, warnings + notes, errors, cross_validation.what_to_move(data)
    )


def find_outliers(trajs: Sequence[Trajectory], frames: tuple[str, ...]) -> list[outliers.Outlier]:
    """The demonstrations that this preset cannot predict from the others."""
    return outliers.detect(
        trajs, lambda others: add_direct_approach(add_derived_frames(preprocess(others, frames)))
    )


def find_keyposes(trajs: Sequence[Trajectory], plain: bool = False) -> list[KeyposeSamples]:
    """The grasps, releases and touches in order and, unless `plain`, the loops, vias and holds."""
    keyposes = gripper_events.find_events(trajs)
    keyposes = gripper_events.move_grasps_to_closest_approach(trajs, keyposes)
    if plain:
        return [k for k in add_touches(trajs, keyposes, refined=True) if k.is_keypose]
    keyposes += loops.find_loops(trajs, keyposes)
    return add_holds(trajs, add_touches(trajs, keyposes, refined=True))


def preprocess(
    trajs: Sequence[Trajectory], frames: tuple[str, ...], plain: bool = False
) -> TrainingSet:
    """Find the keyposes, align the trajectories in time, and express them in the task frames.

    Args:
        trajs: the demonstrations.
        frames: the names of the task frames.
        plain: look for no loops, vias or holds, which need states of their own.
    """
    keyposes = find_keyposes(trajs, plain)
    dt = alignment.time_step(trajs, keyposes)
    aligned = alignment.warp(trajs, keyposes, steady_or_srvf_times, dt, mean_pace=True)
    return _refine_frames(TrainingSet.build(frames, trajs, keyposes, aligned))


def _refine_frames(data: TrainingSet) -> TrainingSet:
    """The stages that depend on the alignment, and so run again whenever it changes."""
    return data.drop_irrelevant_orientations()


def _fit_batch(trajs: Sequence[Trajectory], opts: LearningOptions) -> _Fit:
    fixed_states = isinstance(opts.states, int)
    data = preprocess(canonical_order(trajs), opts.frames, plain=fixed_states)
    data = realign_branches(data, _refine_frames)
    data = data if fixed_states else data.end_at_rest()
    data = add_direct_approach(add_derived_frames(data))

    fit = _fit_states(data, opts, np.zeros(len(data.aligned.segments), dtype=bool))
    lost = fit.fidelity.lost(data)
    return _fit_states(data, opts, lost) if lost.any() and not fixed_states else fit


def _fit_states(data: TrainingSet, opts: LearningOptions, lost: Array) -> _Fit:
    """Run EM. At the steps (T,) whose motion a first fit `lost`, follow one demonstration."""
    initial = data.initial_segmentation(opts.states if isinstance(opts.states, int) else None, lost)
    weights, residuals = data.fit_frame_weights(initial.branches)
    variances = batch.predictive_variances(data, residuals)
    offsets = fidelity.representative_offsets(data, residuals, lost & ~initial.branches.any(axis=0))
    problem = batch.residual_problem(data, initial, residuals, variances, offsets)
    model = em.from_paths(problem, initial.paths, structure := opts.structure())
    model, _ = em.fit(problem, model, structure, 1e-3, 20, opts.progress)
    paths = em.segment(problem, model)

    model = batch.apply_frame_weights(problem, model, paths, weights, variances, opts.structure())
    strokes = paths[:, np.concatenate([np.flatnonzero(lost), *data.loop_steps])]
    in_stroke = np.isin(np.arange(len(model.priors)), strokes) & ~initial.at_keypose
    covariances = narrow_strokes(narrow_keyposes(model.covariances, initial.at_keypose), in_stroke)
    fields = data.skill_fields("default", control_weights(data.aligned.states, data.aligned.dt))
    fields |= data.timing_fields(paths) | {"closures": state_closures(data, paths)}
    transitions = batch.close_loops(model.transitions, fields["loops"])
    model = model._replace(covariances=covariances, transitions=transitions)
    skill = batch.build_skill(data, model, paths, weights.dominant, opts, fields)
    return _Fit(skill, data, fidelity.measure(skill, data, paths))


def _fit_online(trajs: Sequence[Trajectory], opts: LearningOptions) -> _Fit:
    # `update` must align later demonstrations in the same way, and may get just one at a time.
    keyposes = find_keyposes(trajs, plain=True)
    aligned = alignment.warp(trajs, keyposes, srvf_times, alignment.time_step(trajs, keyposes))
    data = _refine_frames(TrainingSet.build(opts.frames, trajs, keyposes, aligned))
    fields = data.skill_fields("default", control_weights(data.aligned.states, data.aligned.dt))
    metric = online.metric_in_metres(data.aligned.dt)
    model = online.start(data, fields, metric, _STATE_PENALTY_PER_VARIANCE, opts.penalties)
    skill, paths = _absorb(model, data, opts.progress)
    return _Fit(skill, data, fidelity.measure(skill, data, paths))


def update(skill: Skill, trajs: Sequence[Trajectory]) -> Skill:
    """Add trajectories to an online skill, aligned to its own keyposes and time steps."""
    model = online.resume(skill, online.metric_in_metres(skill.dt))
    keyposes = online.match_gripper_events(skill, trajs)
    keyposes = gripper_events.move_grasps_to_closest_approach(trajs, keyposes)
    keyposes = online.match_touches(skill, model, trajs, keyposes)
    aligned = alignment.warp(trajs, keyposes, srvf_times, skill.dt, model.segments)
    return _absorb(model, online.match_signs(skill, model, trajs, keyposes, aligned), None)[0]


def _absorb(
    model: online.OnlineModel, data: TrainingSet, progress: em.Progress | None
) -> tuple[Skill, Array]:
    paths = model.absorb(data, model.segments, progress)
    floors, dominant = model.frame_weight_floors(data.aligned.keypose_steps[0])
    return model.build_skill(data, floors, dominant, model.at_keypose), paths

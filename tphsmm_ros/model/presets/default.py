"""The default preset: a TP-HSMM that reaches its keyposes from a few demonstrations, untuned.

docs/method.md gives the equations of each stage.
"""

from collections.abc import Sequence

from tphsmm_ros.model import batch, online
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths import em
from tphsmm_ros.model.maths.covariances import ONLINE
from tphsmm_ros.model.options import LearningOptions, LearningResult
from tphsmm_ros.model.preprocessing import alignment, cross_validation, gripper_events, outliers
from tphsmm_ros.model.preprocessing.branch_alignment import realign_branches
from tphsmm_ros.model.preprocessing.carried_frames import drop_held_frames
from tphsmm_ros.model.preprocessing.frame_selection import add_derived_frames
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.regularization import control_weights, narrow_keyposes
from tphsmm_ros.model.preprocessing.time_warping import srvf_times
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


def learn(demos: Sequence[Demonstration], opts: LearningOptions) -> LearningResult:
    """Run the whole pipeline on the demonstrations of one task."""
    trajs, frames, warnings = drop_held_frames(demos, opts.frames)
    trajs, set_aside, notes = outliers.reject(trajs, find_outliers(trajs, frames), opts.keep_all)
    fit = _fit_online if opts.covariance == ONLINE else _fit_batch
    skill, data = fit(trajs, opts._replace(frames=frames))
    if len(trajs) == 1:
        return LearningResult(skill, set_aside, [*warnings, *notes, _ONE_DEMONSTRATION])
    errors = cross_validation.keypose_errors(data).mean(axis=0).tolist()
    return LearningResult(
        skill, set_aside, warnings + notes, errors, cross_validation.what_to_move(data)
    )


def find_outliers(trajs: Sequence[Trajectory], frames: tuple[str, ...]) -> list[outliers.Outlier]:
    """The demonstrations that this preset cannot predict from the others."""
    return outliers.detect(trajs, lambda others: add_derived_frames(preprocess(others, frames)))


def find_keyposes(trajs: Sequence[Trajectory]) -> list[KeyposeSamples]:
    """The grasps, releases and touches, in the task's order."""
    keyposes = gripper_events.find_events(trajs)
    keyposes = gripper_events.move_grasps_to_closest_approach(trajs, keyposes)
    return add_touches(trajs, keyposes, presses=True)


def preprocess(trajs: Sequence[Trajectory], frames: tuple[str, ...]) -> TrainingSet:
    """Find the keyposes, align the trajectories in time, and express them in the task frames."""
    keyposes = find_keyposes(trajs)
    aligned = alignment.warp(trajs, keyposes, srvf_times, alignment.time_step(trajs, keyposes))
    return _refine_frames(TrainingSet.build(frames, trajs, keyposes, aligned))


def _refine_frames(data: TrainingSet) -> TrainingSet:
    """The stages that depend on the alignment, and so run again whenever it changes."""
    return data.drop_irrelevant_orientations()


def _fit_batch(trajs: Sequence[Trajectory], opts: LearningOptions) -> tuple[Skill, TrainingSet]:
    state_count = opts.states if isinstance(opts.states, int) else None
    data = preprocess(canonical_order(trajs), opts.frames)
    data = realign_branches(data, _refine_frames)
    data = data if state_count else data.end_at_rest()
    data = add_derived_frames(data)

    initial = data.initial_segmentation(state_count)
    weights, residuals = data.fit_frame_weights(initial.branches)
    variances = batch.predictive_variances(data, residuals)
    problem = batch.residual_problem(data, initial, residuals, variances)
    model = em.from_paths(problem, initial.paths, structure := opts.structure())
    model, _ = em.fit(problem, model, structure, 1e-3, 20, opts.progress)
    paths = em.segment(problem, model)

    model = batch.apply_frame_weights(problem, model, paths, weights, variances, opts.structure())
    model = model._replace(covariances=narrow_keyposes(model.covariances, initial.at_keypose))
    fields = data.skill_fields("default", control_weights(data.aligned.states, data.aligned.dt))
    return batch.build_skill(data, model, paths, weights.dominant, opts, fields), data


def _fit_online(trajs: Sequence[Trajectory], opts: LearningOptions) -> tuple[Skill, TrainingSet]:
    data = preprocess(trajs, opts.frames)
    fields = data.skill_fields("default", control_weights(data.aligned.states, data.aligned.dt))
    metric = online.metric_in_metres(data.aligned.dt)
    model = online.start(data, fields, metric, _STATE_PENALTY_PER_VARIANCE, opts.penalties)
    return _absorb(model, data, opts.progress), data


def update(skill: Skill, trajs: Sequence[Trajectory]) -> Skill:
    """Add trajectories to an online skill, aligned to its own keyposes and time steps."""
    model = online.resume(skill, online.metric_in_metres(skill.dt))
    keyposes = online.match_gripper_events(skill, trajs)
    keyposes = gripper_events.move_grasps_to_closest_approach(trajs, keyposes)
    keyposes = online.match_touches(skill, model, trajs, keyposes)
    aligned = alignment.warp(trajs, keyposes, srvf_times, skill.dt, model.segments)
    return _absorb(model, online.match_signs(skill, model, trajs, keyposes, aligned), None)


def _absorb(model: online.OnlineModel, data: TrainingSet, progress: em.Progress | None) -> Skill:
    model.absorb(data, model.segments, progress)
    floors, dominant = model.frame_weight_floors(data.aligned.keypose_steps[0])
    return model.build_skill(data, floors, dominant, model.at_keypose)

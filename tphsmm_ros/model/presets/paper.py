"""The paper preset: the recipe of the paper's Section 5, as a fixed baseline.

Its k-means turns a change of micrometres in the input into centimetres in a plan, so no stage here
may be tuned. We add two things. Keyposes are found, so that the controller knows when to work the
gripper, and each branch of a task keeps a state of its own.
"""

from collections.abc import Sequence

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import batch, layout, online
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths import em
from tphsmm_ros.model.maths.covariances import ONLINE
from tphsmm_ros.model.maths.sva import ANY_KIND
from tphsmm_ros.model.options import LearningOptions, LearningResult
from tphsmm_ros.model.preprocessing import alignment, frozen, gripper_events, outliers, trajectories
from tphsmm_ros.model.preprocessing.touches import add_touches
from tphsmm_ros.model.preprocessing.training_set import TrainingSet
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.presets.default import find_outliers
from tphsmm_ros.model.skill import Skill

MIN_DEMONSTRATIONS = 2
_STEPS, _STATES = 200, 7
_VARIANCE_FLOOR = 1e-6
_CONTROL_WEIGHT = 9.0
_STATE_PENALTY_PER_VARIANCE = 0.7
_EUCLIDEAN = np.ones(layout.DIMENSIONS)


def learn(demos: Sequence[Demonstration], opts: LearningOptions) -> LearningResult:
    """Run the whole pipeline on the demonstrations of one task. Outliers only get a warning."""
    trajs = [trajectories.resample_trajectory(demo, opts.frames) for demo in demos]
    _, _, warnings = outliers.reject(trajs, find_outliers(trajs, opts.frames), keep_all=True)
    fit = _fit_online if opts.covariance == ONLINE else _fit_batch
    return LearningResult(fit(trajs, opts), [], warnings)


def preprocess(trajs: Sequence[Trajectory], frames: tuple[str, ...]) -> TrainingSet:
    """Resample each trajectory to 200 steps, and express it in the task frames alone."""
    trajs = [frozen.use_thresholded_gripper(frozen.use_first_poses(traj, frames)) for traj in trajs]
    keyposes = add_touches(trajs, gripper_events.find_events(trajs), refined=False)
    dt = alignment.mean_duration(trajs) / (_STEPS - 1)
    aligned = alignment.stretch(trajs, keyposes, _STEPS, dt)
    return TrainingSet.build(frames, trajs, keyposes, aligned, uses_base=not frames)


def _fit_batch(trajs: Sequence[Trajectory], opts: LearningOptions) -> Skill:
    data = preprocess(trajectories.canonical_order(trajs), opts.frames)
    branches = frozen.branch_labels(data)

    def fit(state_count: int) -> tuple[em.HmmParameters, Array, float]:
        labels, allowed = batch.kmeans_labels(data.local, branches, state_count, opts.seed)
        problem = em.Problem(data.local, _VARIANCE_FLOOR, allowed)
        model = batch.fully_connected(em.from_paths(problem, labels, structure := opts.structure()))
        model, objective = em.fit(problem, model, structure, 1e-4, 200, opts.progress)
        return model, em.segment(problem, model), objective

    model, paths = batch.select_state_count(fit, data.local, opts.states or _STATES, opts)
    hands = data.at_keyposes
    dominant = frozen.dominant_frames(hands.var(axis=0, ddof=1), hands.mean(axis=0))
    fields = data.skill_fields("paper", np.full(8, _CONTROL_WEIGHT))
    return batch.build_skill(data, model, paths, dominant, opts, fields)


def _fit_online(trajs: Sequence[Trajectory], opts: LearningOptions) -> Skill:
    data = preprocess(trajs, opts.frames)
    fields = data.skill_fields("paper", np.full(8, _CONTROL_WEIGHT))
    model = online.start(data, fields, _EUCLIDEAN, _STATE_PENALTY_PER_VARIANCE, opts.penalties)
    model.memory["classic"][0] = True  # the stored flag for the stages of `frozen`
    model.absorb(data, frozen.branch_labels(data), opts.progress)
    return _online_skill(model, data)


def update(skill: Skill, trajs: Sequence[Trajectory]) -> Skill:
    """Add trajectories to an online skill. Any state may take any of their samples."""
    model = online.resume(skill, _EUCLIDEAN)
    trajs = [
        frozen.use_thresholded_gripper(frozen.use_first_poses(traj, skill.frames)) for traj in trajs
    ]
    keyposes = online.match_touches(skill, model, trajs, online.match_gripper_events(skill, trajs))
    aligned = alignment.stretch(trajs, keyposes, len(model.segments), skill.dt)
    data = online.match_signs(skill, model, trajs, keyposes, aligned)
    model.absorb(data, np.array(ANY_KIND))
    return _online_skill(model, data)


def _online_skill(model: online.OnlineModel, data: TrainingSet) -> Skill:
    _, (means, squares) = model.moments()
    dominant = frozen.dominant_frames(squares / max(model.demo_count - 1, 1), means)
    floors = np.full(model.means.shape, _VARIANCE_FLOOR)
    return model.build_skill(data, floors, dominant, precise=np.zeros(len(floors), dtype=bool))

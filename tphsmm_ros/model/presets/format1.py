"""Updates to online models that the default preset stored in model format 1.

Running sums are only valid if every demonstration is preprocessed as the first ones were. So this
pipeline is frozen, and no new model starts with it.
"""

from collections.abc import Sequence

import numpy as np

from tphsmm_ros.model import online
from tphsmm_ros.model.preprocessing import alignment, frozen
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.skill import Skill


def update(skill: Skill, trajs: Sequence[Trajectory]) -> Skill:
    """Add trajectories to an online skill, aligned to its own keyposes and time steps."""
    model = online.resume(skill, online.metric_in_metres(skill.dt))
    trajs = [
        frozen.use_thresholded_gripper(frozen.use_first_poses(traj, skill.frames)) for traj in trajs
    ]
    keyposes = online.match_touches(skill, model, trajs, online.match_gripper_events(skill, trajs))
    aligned = alignment.warp(trajs, keyposes, frozen.progress_times, skill.dt, model.segments)
    data = online.match_signs(skill, model, trajs, keyposes, aligned)
    model.absorb(data, model.segments)

    (_, step_squares), (keypose_means, keypose_squares) = model.moments()
    dof = max(model.demo_count - 1, 1)
    dominant = frozen.dominant_frames(keypose_squares / dof, keypose_means)
    variances = np.tensordot(model.step_shares, step_squares / dof, 1)
    floors = frozen.variance_floors(variances, model.means, model.at_keypose)
    return model.build_skill(data, floors, dominant, model.at_keypose)

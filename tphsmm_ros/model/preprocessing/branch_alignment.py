"""Time alignment of a task with branches, such as left and right of an obstacle."""

from collections.abc import Callable

import numpy as np

from tphsmm_ros.model.preprocessing import alignment
from tphsmm_ros.model.preprocessing.time_warping import steady_or_srvf_times
from tphsmm_ros.model.preprocessing.training_set import TrainingSet, position_spreads
from tphsmm_ros.model.scales import PRECISION_METRES


def realign_branches(data: TrainingSet, rerun: Callable[[TrainingSet], TrainingSet]) -> TrainingSet:
    """Align each branch separately, and keep the result if it has smaller residuals.

    Two branches around an obstacle mirror each other, so warping them together matches the first
    half of one to the second half of the other. `rerun` repeats the stages that follow alignment.
    """
    branches, dt = data.initial_segmentation().branches, data.aligned.dt
    if not branches.any():
        return data

    def log_spread(candidate: TrainingSet) -> float:
        _, residuals = candidate.fit_frame_weights(branches)
        return float(np.log(position_spreads(residuals) + PRECISION_METRES).sum())

    trajs, keyposes = data.trajs, data.keyposes
    aligned = alignment.warp(
        trajs, keyposes, steady_or_srvf_times, dt, data.aligned.segments, branches, mean_pace=True
    )
    separate = rerun(TrainingSet.build(data.frames, trajs, keyposes, aligned))
    return min(data, separate, key=log_spread)

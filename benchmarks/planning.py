"""A whole replan, against the textbook and against one bare LAPACK solve of that size."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpbsv

from benchmarks import textbook
from benchmarks.inputs import ARM, pick_and_place
from benchmarks.timing import Figure, median_seconds, require_same
from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.geometry.poses import displaced
from tphsmm_ros.model.learning import learn
from tphsmm_ros.motion.planner import Planner
from tphsmm_ros.sim.tasks import random_situation

_BANDS = 17  # as in model/maths/spline.py: the diagonal, and two steps of 8 unknowns below it
_BATCH = 10


def replan(rounds: int = 15) -> list[Figure]:
    """Adapt, decode and track at the paper's size, in a new situation on every call."""
    skill = learn(pick_and_place(), preset="paper")
    rng = np.random.default_rng(1)
    batches = [[_situation(rng) for _ in range(_BATCH)] for _ in range(rounds)]
    planner, lengths = Planner(skill), []
    for start, frames in batches[0]:
        plan, (states, path) = planner.plan(start, frames), textbook.replan(skill, start, frames)
        require_same("the decoded states", plan.schedule.states, states, 0)
        require_same("the path", plan.states, path, 1e-6)
        lengths.append(len(path))

    steps = round(np.median(lengths))
    bands = np.asfortranarray(rng.random((_BANDS, 8 * steps)))
    bands[0] += 2 * _BANDS
    right = rng.random(8 * steps)
    ours, cold, plain, floor = median_seconds(
        [
            lambda given: planner.plan(*given),
            # A copy of the skill has no cached precisions or median durations.
            lambda given: Planner(replace(skill)).plan(*given),
            lambda given: textbook.replan(skill, *given),
            lambda _: dpbsv(bands, right, lower=1),
        ],
        batches,
    )
    return [
        Figure("replan_speedup", plain / ours, "the textbook's replan over ours", "≥ 10"),
        Figure("replan_over_floor", ours / floor, "our replan over one banded solve", "≤ 2"),
        Figure("replan_ms", 1e3 * ours, f"our replan of {steps} steps"),
        Figure("first_replan_ms", 1e3 * cold, "the first one with a new model"),
        Figure("textbook_ms", 1e3 * plain, "the textbook's"),
        Figure("floor_ms", 1e3 * floor, f"LAPACK's `dpbsv`: {8 * steps} unknowns, {_BANDS} bands"),
    ]


def _situation(rng: np.random.Generator) -> tuple[Array, Frames]:
    """A moving hand, and frames that have all moved and turned about every axis."""
    drawn = random_situation(rng, ARM)
    frames = {name: displaced(pose, rng.normal(0, 0.05, 6)) for name, pose in drawn.frames.items()}
    return np.concatenate([drawn.start, [0.0], rng.normal(0, 0.02, 8)]), frames

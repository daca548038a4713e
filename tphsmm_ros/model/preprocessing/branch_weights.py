"""Lessons of a task that forks, in which the ways must not be mixed."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.preprocessing import alignment, classic
from tphsmm_ros.model.preprocessing.branch_detection import branch_labels
from tphsmm_ros.model.preprocessing.initialization import first_chain
from tphsmm_ros.model.preprocessing.time_warping import matched_times
from tphsmm_ros.model.preprocessing.training_set import Lesson, on_one_clock, settled, spreads_of
from tphsmm_ros.model.scales import AIM_METRES


def with_ways_apart(lesson: Lesson) -> Lesson:
    """The lesson with each way of a fork matched on its own, if that brings its tracks closer.

    Two ways round an obstacle mirror each other, so the best match of their shapes lays the first
    half of one on the second half of the other.
    """
    ways, clock = lesson.chain().ways, (lesson.aligned.dt, lesson.aligned.stages)
    if not ways.any():
        return lesson

    def looseness(candidate: Lesson) -> float:
        return float(np.log(spreads_of(candidate.blended(ways)[1]) + AIM_METRES).sum())

    aligned = alignment.warped(lesson.tracks, lesson.moments, matched_times, *clock, ways)
    apart = settled(lesson.preset, lesson.frames, lesson.tracks, lesson.moments, aligned)
    return min(lesson, apart, key=looseness)


def paper_branches(lesson: Lesson) -> Array:
    """(M, T) a number for each branch of each fork, where they are widest apart; elsewhere 0.

    It keeps a clustering that knows nothing of order from merging two ways into one state.
    """
    aligned = on_one_clock(lesson.tracks, lesson.moments, classic.times_of_progress)
    guide = settled("default", lesson.frames, lesson.tracks, lesson.moments, aligned)
    reaches = classic.state_lengths(guide.local)
    chain = first_chain(guide.local, guide.poses, aligned.stages, reaches, None)
    labels = branch_labels(guide.local, chain.paths)
    clocks = zip(lesson.aligned.times, aligned.times, strict=True)
    steps = np.array([np.searchsorted(theirs[:-1], ours) for ours, theirs in clocks])
    numbers = np.unique(np.take_along_axis(labels, steps, axis=1), return_inverse=True)[1]
    return numbers.reshape(steps.shape)

"""How time and memory grow with ten times the demonstrations, length, frames or horizon."""

import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.inputs import pick_and_place
from benchmarks.timing import Figure, median_seconds
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.situation import situation
from tphsmm_ros.motion.planner import Planner

Work = Callable[[], object]


def tenfold(rounds: int = 3) -> list[Figure]:
    """Each ratio is against the default preset on 4 demonstrations with 2 frames."""
    usual = pick_and_place()
    cluttered = _with_more_frames(usual, 20)
    larger = {
        "demonstrations": pick_and_place(40),
        "length": [_slowed(demo, 10) for demo in usual],
        "frames": cluttered,
    }
    figures = []
    for what, demos in larger.items():
        figures += _growth("learn", what, partial(learn, usual), partial(learn, demos), rounds)
    figures += _growth("plan", "frames", _planning(usual), _planning(cluttered), 20 * rounds)
    return figures + _growth("plan", "horizon", _planning(usual), _planning(usual, 10), 20 * rounds)


def _growth(job: str, what: str, small: Work, large: Work, rounds: int) -> list[Figure]:
    before, after = median_seconds([lambda _: small(), lambda _: large()], [[None]] * rounds)
    memory = _peak_bytes(large) / _peak_bytes(small)
    return [
        Figure(
            f"{job}_{what}_x10_time", after / before, f"time to {job}, ten times the {what}", "≤ 10"
        ),
        Figure(f"{job}_{what}_x10_memory", memory, "its peak memory", "≤ 10"),
    ]


def _peak_bytes(work: Work) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _planning(demos: Sequence[Demonstration], stretch: int = 1) -> Work:
    planner, (start, frames) = Planner(learn(demos)), situation(demos[0])
    schedule = planner.schedule(start, frames)
    schedule = replace(schedule, states=np.repeat(schedule.states, stretch))
    return partial(planner.plan, start, frames, schedule)


def _slowed(demo: Demonstration, factor: int) -> Demonstration:
    """The same demonstration at the same sampling rate, `factor` times as long."""
    indices = np.arange(factor * (len(demo.time) - 1)) / factor
    rows = indices.round().astype(int)
    known = np.arange(len(demo.time))
    assert demo.orientation is not None and demo.gripper is not None
    return Demonstration(
        time=factor * np.interp(indices, known, demo.time),
        position=np.column_stack([np.interp(indices, known, axis) for axis in demo.position.T]),
        orientation=demo.orientation[rows],
        gripper=demo.gripper[rows],
        frames={name: poses[rows] for name, poses in demo.frames.items()},
    )


def _with_more_frames(demos: Sequence[Demonstration], total: int) -> list[Demonstration]:
    """Add distractors: copies of the obstacle's frame, somewhere else in each demonstration."""
    rng, cluttered = np.random.default_rng(0), []
    for demo in demos:
        shifts = np.pad(rng.uniform(0.4, 0.8, (total - len(demo.frames), 3)), [(0, 0), (0, 4)])
        more = {f"object_{n}": demo.frames["obstacle"] + shift for n, shift in enumerate(shifts)}
        cluttered.append(replace(demo, frames=demo.frames | more))
    return cluttered

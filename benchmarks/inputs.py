"""The synthetic demonstrations that every benchmark learns from."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.io.demonstrations.csv_files import write_demonstration
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch

ARM = "left"


@cache
def pick_and_place(count: int = 4) -> tuple[Demonstration, ...]:
    """The scripted teacher's demonstrations at 100 Hz, with the frames `plate` and `obstacle`."""
    rng = np.random.default_rng(0)
    return tuple(sketch(random_situation(rng, ARM), rng) for _ in range(count))


def write_all(folder: Path, demos: Sequence[Demonstration]) -> None:
    """Write the demonstrations into a folder as CSV files."""
    for index, demo in enumerate(demos):
        write_demonstration(folder / f"demo_{index:02}.csv", demo)


def excursions(start: Pose, stay: float) -> list[Demonstration]:
    """From `start` to a frame `marker` a few centimetres away, `stay` seconds there, and back."""
    rng, demos = np.random.default_rng(0), []
    time = np.arange(0, 1.2 + stay, 0.01)
    out = np.sin(np.pi / 2 * np.interp(time, [0, 0.6, 0.6 + stay, 1.2 + stay], [0, 1, 1, 2])) ** 2
    for _ in range(4):
        marker = start[:3] + rng.uniform([-0.04, -0.04, 0.04], [0.04, 0.04, 0.06])
        demos.append(
            Demonstration(
                time,
                position=start[:3] + out[:, None] * (marker - start[:3]),
                orientation=np.tile(start[3:], (len(time), 1)),
                frames={"marker": np.tile([*marker, 0, 0, 0, 1], (len(time), 1))},
            )
        )
    return demos

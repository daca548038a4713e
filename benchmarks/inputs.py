"""The synthetic demonstrations that every benchmark learns from."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from tphsmm_ros.data.demonstrations import write_demonstration
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.sim.scene import random_situation
from tphsmm_ros.sim.teacher import sketch

ARM = "left"


@cache
def pick_and_place(count: int = 4) -> tuple[Demonstration, ...]:
    """The scripted teacher's showings at 100 Hz, with the frames `plate` and `obstacle`."""
    rng = np.random.default_rng(0)
    return tuple(sketch(random_situation(rng, ARM), rng) for _ in range(count))


def write_all(folder: Path, demos: Sequence[Demonstration]) -> None:
    """Make `folder` a skill's folder."""
    for index, demo in enumerate(demos):
        write_demonstration(folder / f"demo_{index:02}.csv", demo)

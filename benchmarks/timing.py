"""How the benchmarks time things, check their answers and report."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import TaskError


class Figure(NamedTuple):
    """One result: its `--json` key, its value, what it is, and any target."""

    key: str
    value: float
    meaning: str
    target: str = ""


def median_seconds(
    rivals: Sequence[Callable[[Any], object]], batches: Iterable[Sequence[Any]]
) -> list[float]:
    """Each rival's median processor time for one call.

    They take turns at each batch of inputs, so whatever else the machine does falls on all alike.
    """
    seconds: list[list[float]] = [[] for _ in rivals]
    for batch in batches:
        for rival, taken in zip(rivals, seconds, strict=True):
            for given in batch:
                began = time.process_time()
                rival(given)
                taken.append(time.process_time() - began)
    return [float(np.median(taken)) for taken in seconds]


def require_same(what: str, ours: Array, theirs: Array, tolerance: float) -> None:
    """Stop the run if two answers differ: their times would then mean nothing."""
    same_shape = np.shape(ours) == np.shape(theirs)
    gap = np.abs(ours - theirs).max() if same_shape else np.inf
    if not gap <= tolerance:
        raise TaskError(f"Ours and the baseline differ in {what} by {gap:.3g}. Mend that first.")

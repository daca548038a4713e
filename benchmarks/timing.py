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
    implementations: Sequence[Callable[[Any], object]], batches: Iterable[Sequence[Any]]
) -> list[float]:
    """Each implementation's median CPU time for one call, s.

    The implementations are timed alternately on each batch of inputs, so that other load on the
    machine affects them alike.
    """
    seconds: list[list[float]] = [[] for _ in implementations]
    for batch in batches:
        for function, times in zip(implementations, seconds, strict=True):
            for given in batch:
                began = time.process_time()
                function(given)
                times.append(time.process_time() - began)
    return [float(np.median(times)) for times in seconds]


def require_same(what: str, ours: Array, theirs: Array, tolerance: float) -> None:
    """Stop the run if two results differ, since comparing their times would mean nothing.

    Args:
        what: names the quantity in the error message.
        ours: our result, of any shape.
        theirs: the baseline's result.
        tolerance: the largest absolute difference allowed, in the results' unit.
    """
    same_shape = np.shape(ours) == np.shape(theirs)
    gap = np.abs(ours - theirs).max() if same_shape else np.inf
    if not gap <= tolerance:
        raise TaskError(f"Ours and the baseline differ in {what} by {gap:.3g}. Fix that first.")

"""The benchmarks still run, and their answers agree. Nothing here looks at a time."""

import numpy as np
import pytest

from benchmarks import learning, planning, textbook
from benchmarks.timing import require_same
from tphsmm_ros.errors import TaskError


def test_em_agrees_with_hmmlearn(monkeypatch):
    monkeypatch.setattr(learning, "_ITERATIONS", 1)
    assert learning.em_iteration(rounds=1)[0].key == "em_speedup"


def test_the_replan_agrees_with_the_textbook():
    assert [f.key for f in planning.replan(rounds=1)[:2]] == ["replan_speedup", "replan_over_floor"]


def test_a_replan_that_is_a_millimetre_off_is_not_timed(monkeypatch):
    track = textbook.track
    monkeypatch.setattr(textbook, "track", lambda *problem: track(*problem) + 0.001)
    with pytest.raises(TaskError, match="differ in the path by 0.001"):
        planning.replan(rounds=1)


@pytest.mark.parametrize("theirs", [np.zeros(1), np.array([0, np.nan])])
def test_answers_of_another_shape_or_with_nan_are_not_the_same(theirs):
    with pytest.raises(TaskError):
        require_same("zeros", np.zeros(2), theirs, 1.0)

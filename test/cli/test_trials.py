import pytest


@pytest.mark.slow
def test_trials_are_counted(tphsmm):
    summary = tphsmm("trials", "--count", "1", "--seed", "4")
    assert (summary["trials"], summary["successes"], summary["collisions"]) == (1, 1, 0)
    assert (summary["drops"], summary["false_successes"], summary["gripper"]) == (0, 0, "suction")
    assert 0 < summary["median_placing_error"] < 0.02

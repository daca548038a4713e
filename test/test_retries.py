import os
import subprocess
import sys
from pathlib import Path

import pytest

SUITE = """
import pytest

@pytest.mark.real_time
def test_timed():
    assert False

def test_logic():
    assert {logic_passes}
"""


@pytest.mark.parametrize(
    ("logic_passes", "retried"), [(True, "test_suite.py::test_timed\n"), (False, "")]
)
def test_only_tests_that_race_the_clock_get_a_second_try(tmp_path, logic_passes, retried):
    (tmp_path / "test_suite.py").write_text(SUITE.format(logic_passes=logic_passes))
    (tmp_path / "list").touch()
    variables = {"PYTHONPATH": str(Path(__file__).parent), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-p", "retries", "--retry-list=list"]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, timeout=60)
    assert run.returncode == 1
    assert (tmp_path / "list").read_text() == retried

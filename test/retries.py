"""A pytest plugin that says which failed tests deserve a second try.

A test marked `real_time` races the wall clock, so a busy machine can fail it though the code is
right. Any other failure is a bug, even an intermittent one, and a second try would hide it.
"""

from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--retry-list",
        type=Path,
        metavar="FILE",
        help="if every test that failed is marked real_time, write their ids to FILE",
    )


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    path = config.getoption("--retry-list")
    failed = terminalreporter.getreports("failed") + terminalreporter.getreports("error")
    if (
        path
        and exitstatus == pytest.ExitCode.TESTS_FAILED
        and all("real_time" in getattr(report, "keywords", ()) for report in failed)
    ):
        # xdist appends the name of the test's group.
        ids = {report.nodeid.removesuffix("@real-time") for report in failed}
        path.write_text("".join(f"{each}\n" for each in sorted(ids)))

import os
import signal
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest

NODE_TIMEOUT = 60.0
"""Seconds that a test waits for a node: long enough for a loaded machine."""

REAL_TIME = "real-time"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In a parallel run, one process takes the tests with real-time nodes, and starts first."""
    for item in items:
        is_timed = item.get_closest_marker("real_time") or (
            (item.path.parent.name in ("baxter", "ros") or "processes" in item.fixturenames)
            and not item.get_closest_marker("simulated_time")
        )
        item.add_marker(pytest.mark.xdist_group(REAL_TIME if is_timed else item.path.stem))
    items.sort(key=lambda item: not _is_real_time(item))


def pytest_runtest_setup(item):
    """The other processes only compute, so they run at a lower priority."""
    if "PYTEST_XDIST_WORKER" in os.environ and not _is_real_time(item):
        os.nice(max(5 - os.nice(0), 0))


def _is_real_time(item):
    return item.get_closest_marker("xdist_group").args == (REAL_TIME,)


def pytest_configure(config):
    """Before any test imports ROS: its types, and a graph that no robot can be on."""
    # A run started in the background ignores these, and so would the programs that tests signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    if find_spec("rclpy") is None:
        return
    from tphsmm_ros.ros.bootstrap.environment import prepare
    from tphsmm_ros.ros.bootstrap.isolation import private_domain

    stack = ExitStack()
    stack.enter_context(private_domain())
    config.add_cleanup(stack.close)
    prepare()


@pytest.fixture(scope="session")
def recordings():
    """The folder of real Baxter recordings, which other people made and we do not ship."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TPHSMM_RECORDINGS", default))
    if not folder.is_dir():
        pytest.skip("the real Baxter recordings are absent: set TPHSMM_RECORDINGS")
    return folder


@pytest.fixture
def processes(tmp_path_factory):
    """Starts nodes on a ROS domain of their own, and ends them. A failure shows their logs."""
    from tphsmm_ros.ros.bootstrap.isolation import private_domain
    from tphsmm_ros.ros.launch.processes import Processes

    logs = tmp_path_factory.mktemp("logs")
    with private_domain(), Processes(logs) as running:
        yield running
    for log in sorted(logs.iterdir()):
        print(f"--- {log.name}\n{log.read_text(errors='replace')}")


@pytest.fixture
def client(processes):
    """A node on that domain. Its waits fail at once if one of the processes ends by itself."""
    from tphsmm_ros.ros.runtime.client import connect

    with connect(NODE_TIMEOUT, processes.check) as connected:
        yield connected

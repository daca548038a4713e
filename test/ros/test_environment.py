"""Generating types, and `./run`."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros.bootstrap.generation import generated

ROOT = Path(__file__).resolve().parents[2]
GENERATE = (
    "import pathlib, sys; from tphsmm_ros.ros.bootstrap.generation import generated;"
    "print(generated('tiny_msgs', pathlib.Path(sys.argv[1])))"
)


@pytest.fixture
def definitions(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "msg").mkdir()
    (tmp_path / "msg/Tiny.msg").write_text("int32 count\n")
    return tmp_path


@pytest.mark.slow
def test_generation_survives_a_kill_and_a_race_and_follows_the_content(
    definitions, processes, client, monkeypatch
):
    command = [sys.executable, "-c", GENERATE, str(definitions)]
    cache = definitions / "cache/tphsmm/interfaces"
    killed = processes.start("killed", command, cwd=ROOT)
    client.wait_for(lambda: list(cache.glob("building-*/build")), "the build to begin")
    os.killpg(killed.pid, signal.SIGKILL)

    builders = [processes.start(name, command, cwd=ROOT) for name in "ab"]
    assert [builder.wait(280) for builder in builders] == [0, 0]
    [prefix] = (path for path in cache.iterdir() if path.is_dir())
    assert (prefix / "python/tiny_msgs/msg/_tiny.py").exists()

    monkeypatch.setenv("PATH", "")
    assert generated("tiny_msgs", definitions) == prefix
    (definitions / "msg/Tiny.msg").write_text("int64 count\n")
    with pytest.raises(TaskError, match="install CMake"):
        generated("tiny_msgs", definitions)


def run(script, *words, cwd, **variables):
    kept = {k: v for k, v in os.environ.items() if k not in ("TPHSMM_ENV", "ROS_DISTRO")}
    return subprocess.run(
        [script, *words], cwd=cwd, env=kept | variables, capture_output=True, text=True, timeout=120
    )


def test_run_keeps_the_callers_folder_and_gives_any_program_the_types(tmp_path):
    (tmp_path / "check.py").write_text(
        "import os, rclpy, baxter_core_msgs.msg, tphsmm_ros.api\n"
        "from tphsmm_ros.msg import Status\n"
        "rclpy.init()\n"
        "rclpy.create_node('check').create_publisher(Status, 'status', 1)\n"
        "print(os.getcwd(), os.environ['OPENBLAS_NUM_THREADS'])\n"
    )
    done = run(ROOT / "run", "exec", "python", "check.py", cwd=tmp_path, TPHSMM_ENV=sys.prefix)
    assert done.stdout.split() == [str(tmp_path), "1"], done.stderr


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"CXX": "absent"}, "missing: g++"),
        ({"PYTHON": "false"}, "Python 3.10 to 3.13"),
        ({"TPHSMM_ENV": "absent"}, "not a virtual environment"),
        pytest.param(
            {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "."}, "pip failed", marks=pytest.mark.slow
        ),
    ],
)
def test_run_names_what_is_missing_and_never_takes_a_failed_set_up_for_done(
    tmp_path, variables, cause
):
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copytree(ROOT / "requirements", tmp_path / "requirements")
    done = run(tmp_path / "run", "--version", cwd=tmp_path, **variables)
    assert done.returncode == 1 and cause in done.stderr and not done.stdout
    assert not list(tmp_path.glob(".run/*/ready"))
    assert len(done.stderr.splitlines()) < 20


def test_a_program_of_a_colcon_install_moves_to_the_environment_with_the_libraries(tmp_path):
    share = tmp_path / "share/tphsmm_ros"
    shutil.copytree(ROOT / "config", share / "config")
    shutil.copytree(ROOT / "tphsmm_ros", tmp_path / "lib/tphsmm_ros")
    bare = [Path(sys.executable).resolve(), "-S", ROOT / "scripts/tphsmm", "import", "--help"]

    def start(**variables):
        return run(*bare, cwd=tmp_path, PYTHONPATH=tmp_path / "lib", **variables)

    assert "numpy" in start().stderr
    assert "--column" in start(TPHSMM_ENV=sys.prefix).stdout
    assert "not a virtual environment" in start(TPHSMM_ENV=tmp_path).stderr
    (share / "built_in.txt").write_text(sys.prefix)
    assert "--column" in start().stdout

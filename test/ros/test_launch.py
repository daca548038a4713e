"""The launch files, under the real `ros2 launch` from a colcon install."""

import os
import shutil
import signal
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest
from ament_index_python import get_packages_with_prefixes
from rcl_interfaces.srv import GetParameters
from std_srvs.srv import Trigger
from tphsmm_ros.srv import LoadModel, ResetScene

from tphsmm_ros.cli.calls import execute, learn, record_scripted_teacher
from tphsmm_ros.cli.demo_steps import page_address
from tphsmm_ros.sim.engines.gazebo.install import is_available

pytestmark = pytest.mark.slow
pytest.importorskip("launch_ros", reason="launch_ros is in no package index: source a ROS 2")
if not shutil.which("ros2") or "tphsmm_ros" not in get_packages_with_prefixes():
    pytest.skip("ros2 launch needs a sourced colcon build of this package", allow_module_level=True)


@pytest.mark.parametrize("name", ["baxter", "sim", "gazebo"])
def test_a_launch_file_starts_its_nodes_with_its_arguments(processes, client, tmp_path, name):
    if name == "gazebo" and not is_available():
        pytest.skip("Gazebo 11 is not set up")
    arguments = ["arm:=right", "speed:=1", "frames:=1,y", f"data_folder:={tmp_path}"]
    launch = processes.start(
        "launch", ["ros2", "launch", "tphsmm_ros", f"{name}.launch.py", *arguments]
    )

    def values(node, *names):
        return client.call(GetParameters, f"{node}/get_parameters", names=names).values

    assert client.call(Trigger, "stop").success
    assert "Start a recording" in client.call(Trigger, "discard_recording").message
    assert str(tmp_path) in client.call(LoadModel, "load_model").message
    arm, speed = values("controller", "arm", "speed")
    assert (arm.string_value, speed.double_value) == ("right", 1.0)
    assert values("recorder", "frames")[0].string_array_value == ["1", "y"]
    if name != "baxter":
        assert client.call(ResetScene, "simulator/reset").success
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.wait(60) == 0
    assert "process has died" not in processes.log("launch")


def test_a_launch_file_serves_the_page(processes, client, tmp_path):
    pytest.importorskip("viser", reason="viser is not installed")
    command = ["ros2", "launch", "tphsmm_ros", "sim.launch.py", "web:=true"]
    launch = processes.start("web", [*command, f"data_folder:={tmp_path}"])
    with build_opener(ProxyHandler({})).open(page_address(client, processes), timeout=30) as page:
        assert b"<html" in page.read().lower()
    assert client.call(ResetScene, "simulator/reset").success
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.wait(60) == 0
    assert "process has died" not in processes.log("web")


def test_the_arm_launch_file_teaches_and_plans_on_a_running_ros2_control_arm(
    processes, client, tmp_path
):
    simulator = [sys.executable, "-m", "tphsmm_ros.ros", "simulator", "--ros-args"]
    processes.start("simulator", [*simulator, "-r", "__ns:=/tphsmm", "-p", "profile:=ur"])
    command = ["ros2", "launch", "tphsmm_ros", "arm.launch.py", "profile:=ur"]
    launch = processes.start("launch", [*command, f"data_folder:={tmp_path}", "frames:=plate"])
    assert record_scripted_teacher(client, "place", 1).samples > 100
    assert learn(client, skill="place").success
    client.request("simulator/reset", seed=1)
    result = execute(client, 120, skill="place", dry_run=True)
    assert result.success, result.message
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.wait(60) == 0
    assert "process has died" not in processes.log("launch")


def test_a_bad_argument_starts_nothing(processes):
    command = ["ros2", "launch", "tphsmm_ros", "baxter.launch.py", "speed:=9"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode != 0 and "at most 2" in done.stdout + done.stderr
    assert "process started" not in done.stdout

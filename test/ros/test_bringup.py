import subprocess
import sys

import pytest

from tphsmm_ros.errors import InputError
from tphsmm_ros.ros.launch.bringup import (
    RobotOptions,
    SimulatorOptions,
    robot_nodes,
    simulator_nodes,
)


def test_the_bridge_runs_only_for_a_named_robot_and_outlasts_the_controller():
    assert list(robot_nodes(RobotOptions())) == ["recorder", "learner", "controller"]
    nodes = robot_nodes(RobotOptions(robot="localhost:11411", arm="right"))
    assert next(iter(nodes.items())) == ("link", {"robot": "localhost:11411", "arm": "right"})
    assert nodes["recorder"]["arm"] == nodes["controller"]["arm"] == "right"


def test_a_real_robot_is_slow_until_a_file_or_an_option_says_otherwise(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("/tphsmm/controller:\n  ros__parameters:\n    speed: 1\n")
    speeds = [
        robot_nodes(RobotOptions(**given))["controller"]["speed"]
        for given in ({}, {"params_file": str(file)}, {"params_file": str(file), "speed": 0.5})
    ]
    assert speeds == [0.3, 1, 0.5]


def test_the_page_moves_a_real_robot_only_if_allowed():
    watching = robot_nodes(RobotOptions(web=True, arm="right", frames="cup"))["web"]
    assert watching == {
        "allow_motion": False,
        "profile": "baxter",
        "arm": "right",
        "frames": ["cup"],
    }
    assert robot_nodes(RobotOptions(web_motion=True))["web"]["allow_motion"]
    assert simulator_nodes(SimulatorOptions(web=True), "mujoco")["web"]["allow_motion"]


def test_only_gazebo_runs_on_simulated_time():
    for backend, simulated in (("mujoco", False), ("gazebo", True)):
        nodes = simulator_nodes(SimulatorOptions(), backend)
        assert nodes["controller"]["use_sim_time"] is nodes["recorder"]["use_sim_time"] is simulated
        assert "use_sim_time" not in nodes["simulator"]


def test_a_ros2_control_arm_starts_slow_and_takes_no_bridge():
    nodes = robot_nodes(RobotOptions(profile="ur", web=True))
    assert nodes["controller"]["speed"] == 0.3
    for name in ("recorder", "controller", "web"):
        assert (nodes[name]["profile"], nodes[name]["arm"]) == ("ur", "arm")
    with pytest.raises(InputError, match="Leave it out"):
        robot_nodes(RobotOptions(profile="ur", robot="localhost"))
    with pytest.raises(InputError, match="no arm 'left'"):
        robot_nodes(RobotOptions(profile="ur", arm="left"))


def test_the_baxter_gz_profile_expects_only_joints():
    nodes = robot_nodes(RobotOptions(profile="baxter_gz"))
    assert nodes["recorder"]["expect_tip_pose"] is nodes["controller"]["expect_gripper"] is False


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("controler: {ros__parameters: {speed: 1}}", "Did you mean 'controller'"),
        ("controller: {speed: 1}", "ros__parameters"),
        ("controller: {ros__parameters: {speed: }}", "name: value"),
        ("controller: {ros__parameters: {arm: right}}", "`arm` option"),
        ("controller: [", "line 1"),
    ],
)
def test_a_bad_parameters_file_is_explained(tmp_path, text, cause):
    file = tmp_path / "mine.yaml"
    file.write_text(text)
    with pytest.raises(InputError, match=f"mine.yaml.*{cause}"):
        robot_nodes(RobotOptions(params_file=str(file)))


def test_a_task_brings_its_frames_gripper_and_scene_file():
    nodes = simulator_nodes(SimulatorOptions(task="drawer", camera="rough"), "mujoco")
    wanted = {"scene": "drawer", "camera": "rough", "gripper": "electric"}
    assert wanted.items() <= nodes["simulator"].items()
    assert nodes["recorder"]["frames"] == ["cabinet", "drawer"]
    assert nodes["controller"]["scene_file"].endswith("config/tasks/drawer.yaml")
    with pytest.raises(InputError, match="Use electric"):
        simulator_nodes(SimulatorOptions(task="drawer", gripper="suction"), "mujoco")


def test_a_launch_is_described_without_loading_pinocchio():
    script = (
        "import sys; sys.modules['pinocchio'] = None; from tphsmm_ros.ros.launch.bringup import *;"
        "robot_nodes(RobotOptions()), simulator_nodes(SimulatorOptions(), 'mujoco')"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)

"""The driver and the commands on real DDS, against the simulator and against bare servers."""

import json
import os
import pty
import signal
import sys
import time
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import GetParameters
from rclpy.action import ActionServer
from std_msgs.msg import Bool, Float64MultiArray

from tphsmm_ros.cli.main import main
from tphsmm_ros.control.robot import Command
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration
from tphsmm_ros.robots.driver import open_driver
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.ros.bootstrap.environment import provide
from tphsmm_ros.ros.runtime.client import connect

pytestmark = [pytest.mark.slow, pytest.mark.real_time]  # the first may generate message types


def driver_of(client, profile):
    provide(profile.message_packages)
    return open_driver(client.node, profile, "", time.monotonic, commands=True)


def serve(client, kind, name, goals):
    package, _, action = kind.partition("/")
    kind = getattr(import_module(f"{package}.action"), action)

    def execute(goal):
        goals.append(goal.request)
        goal.abort()  # as some drivers do on an object
        return kind.Result()

    return ActionServer(client.node, kind, name, execute)


@pytest.mark.parametrize("kind", ["GripperCommand", "ParallelGripperCommand"])
def test_the_gripper_gets_the_action_type_that_it_advertises_and_nothing_stale(client, kind):
    profile, goals = load_profile("kinova"), []
    driver = driver_of(client, profile)
    tracker = driver.reports.gripper
    driver.send(Command(close_gripper=False))  # before there is a server
    client.wait_for(lambda: "No gripper action" in tracker.fault, "the fault")
    serve(client, f"control_msgs/{kind}", f"/{profile.gripper.action}", goals)
    client.wait_for(lambda: not tracker.fault, "the server")
    driver.send(Command(close_gripper=True))
    [goal] = client.wait_for(lambda: goals, "the goal")
    assert np.ravel(goal.command.position).tolist() == [0.79]


def test_a_franka_hand_grasps_any_width_and_moves_to_an_opening(client):
    driver, grasps, moves = driver_of(client, load_profile("franka")), [], []
    client.wait_for(lambda: driver.reports.gripper.fault, "the fault")
    serve(client, "franka_msgs/Grasp", "/franka_gripper/grasp", grasps)
    serve(client, "franka_msgs/Move", "/franka_gripper/move", moves)
    client.wait_for(lambda: not driver.reports.gripper.fault, "the servers")
    driver.send(Command(close_gripper=True))
    driver.send(Command(close_gripper=False, opening=0.75))
    client.wait_for(lambda: grasps and moves, "the goals")
    assert (grasps[0].width, grasps[0].epsilon.outer, grasps[0].force) == (0, 0.08, 40)
    assert moves[0].width == pytest.approx(0.06)


def test_a_forward_controller_gets_the_joints_in_its_own_order(client):
    profile = load_profile("kinova")
    profile = replace(profile, controller=replace(profile.controller, name="f", kind="forward"))
    driver, theirs = driver_of(client, profile), list(profile.arms[0].joints)[::-1]
    answer = GetParameters.Response(values=[ParameterValue(string_array_value=theirs)])
    client.node.create_service(GetParameters, "/f/get_parameters", lambda *_: answer)
    commands = client.listen(Float64MultiArray, "/f/commands")
    client.wait_for(lambda: driver.reports.controller_joints, "the controller's joints")
    client.wait_for(lambda: driver.send(Command(np.arange(7.0))) or commands, "a command")
    assert list(commands[0].data) == [6, 5, 4, 3, 2, 1, 0]


def test_teaching_a_ur_in_a_namespace(processes, monkeypatch, tmp_path, capsys):
    provide(load_profile("ur").message_packages)
    from controller_manager_msgs.srv import ListControllers

    monkeypatch.setenv("TPHSMM_NAMESPACE", "cell")
    for node in ("simulator", "controller"):
        processes.start_node(node, {"profile": "ur"})
    processes.start_node("recorder", {"profile": "ur", "data_folder": str(tmp_path)})
    with connect(120) as client:
        enables = client.listen(Bool, "/cell/freedrive_mode_controller/enable_freedrive_mode")

        def active():
            listed = client.call(ListControllers, "/cell/controller_manager/list_controllers")
            return {each.name.split("_")[0] for each in listed.controller if each.state == "active"}

        def record(name):
            keyboard, terminal = pty.openpty()
            command = [sys.executable, "-m", "tphsmm_ros", "record", "grip", "--namespace", "cell"]
            without = os.environ | {"TPHSMM_NAMESPACE": ""}
            process = processes.start(name, command, stdin=terminal, env=without)
            client.wait_for(lambda: "closes the gripper" in processes.log(name), "the recording")
            assert active() & {"freedrive", "scaled"} == {"freedrive"}
            return keyboard, process

        client.wait_for(lambda: "Ready" in processes.log("controller"), "the controller")
        keyboard, process = record("saved")
        for key, answer in ((b"c", "gripper is closed"), (b"o", "gripper is open")):
            os.write(keyboard, key)
            client.wait_for(lambda answer=answer: answer in processes.log("saved"), answer)
        os.write(keyboard, b"\n")
        assert process.wait(60) == 0 and active() & {"freedrive", "scaled"} == {"scaled"}
        demo = read_demonstration(tmp_path / "grip/demo_00.csv")
        assert demo.gripper.max() > 0.95 and demo.gripper[-1] < 0.05 and demo.robot == "ur"

        for ending in (signal.SIGINT, signal.SIGHUP):
            record(ending.name)
            assert processes.stop(ending.name, ending) == 130
            assert active() & {"freedrive", "scaled"} == {"scaled"}
        assert len(list(tmp_path.glob("grip/*.csv"))) == 1

        client.request("start_recording")
        processes.stop("recorder")
        client.wait_for(lambda: not enables[-1].data, "freedrive to be switched off")
        assert active() & {"freedrive", "scaled"} == {"scaled"}

    draft = str(tmp_path / "draft.yaml")
    assert main(["doctor", "--write-profile", draft, "--seconds", "1"]) == 0
    assert load_profile(draft).arms[0].joints == load_profile("ur").arms[0].joints
    assert main(["doctor", "--write-profile", draft]) == 2
    capsys.readouterr()
    main(["doctor", "--profile", draft, "--seconds", "1", "--json"])
    levels = {f["check"]: f["level"] for f in json.loads(capsys.readouterr().out)["findings"]}
    assert {levels[name] for name in ("description", "controller", "gripper", "wrench")} == {"ok"}

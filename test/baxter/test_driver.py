"""The driver, the bridge node and the maintenance commands, against a real rospy node."""

import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy")

from baxter.ros1_graph import LEFT, Graph

from tphsmm_ros.control.robot import Command
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots.baxter.buttons import Button
from tphsmm_ros.robots.baxter.driver import BaxterDriver
from tphsmm_ros.robots.baxter.endpoints import advertise, message_class


@pytest.fixture
def robot(graph, processes):
    node = graph.start_node()
    processes.start_node("link", {"robot": graph.robot})
    return node


def received(robot, topic):
    return [line["fields"] for line in robot.heard[topic.name][:]]


def repeat(client, action, condition):
    client.wait_for(lambda: (action(), client.spin(0.05), condition())[-1], "the effect")


def move(client, robot, driver, angle):
    repeat(
        client,
        lambda: driver.send(Command(np.full(7, angle))),
        lambda: [angle] * 7 in [each["command"] for each in received(robot, LEFT.joint_command)],
    )


def tphsmm(client, *words, meanwhile=lambda: None):
    command = [sys.executable, "-m", "tphsmm_ros", *words, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        repeat(client, meanwhile, lambda: process.poll() is not None)
        return process.returncode, json.load(process.stdout)


def levels(summary):
    return {finding["check"]: finding["level"] for finding in summary["findings"]}


@pytest.mark.real_time
@pytest.mark.slow
def test_the_driver_drives_the_robot_in_position_mode_and_asks_for_nothing_else(robot, client):
    driver = BaxterDriver(client.node, "left", time.monotonic, commands=True)
    driver.set_speed_ratio(0.1)
    assert client.wait_for(driver.state, "joint states").joints.tolist() == [0.0] * 7
    move(client, robot, driver, 0.5)
    repeat(client, lambda: driver.send(Command(np.zeros(7))), lambda: len(robot.heard) >= 3)
    assert set(robot.heard) == {t.name for t in LEFT.all() if "/limb/" in t.name and t.to_robot}
    command = received(robot, LEFT.joint_command)[0]
    assert command["mode"] == 1 and command["names"][::6] == ["left_s0", "left_w2"]
    assert received(robot, LEFT.speed_ratio)[0] == {"data": 0.1}
    assert received(robot, LEFT.command_timeout)[0] == {"data": 0.2}


@pytest.mark.real_time
@pytest.mark.slow
def test_what_queued_while_the_bridge_was_frozen_is_dropped(robot, client, processes):
    driver = BaxterDriver(client.node, "left", time.monotonic, commands=True)
    move(client, robot, driver, 1.0)
    link = processes.running["link"]
    link.send_signal(signal.SIGSTOP)
    client.spin(0.3)
    for _ in range(5):
        driver.send(Command(np.full(7, 2.0)))
    client.spin(0.5)
    link.send_signal(signal.SIGCONT)
    move(client, robot, driver, 3.0)
    assert {each["command"][0] for each in received(robot, LEFT.joint_command)} == {1.0, 3.0}


@pytest.mark.slow
@pytest.mark.real_time
def test_commands_for_a_simulator_on_the_same_graph_never_reach_the_robot(robot, client, processes):
    driver = BaxterDriver(client.node, "left", time.monotonic, commands=True)
    move(client, robot, driver, 1.0)
    second_robot = advertise(client.node, LEFT.endpoint_state)
    client.wait_for(lambda: "forwards no commands" in processes.log("link"), "the refusal")
    driver.send(Command(np.full(7, 2.0)))
    code, summary = tphsmm(client, "doctor", "--seconds", "1")
    assert (code, levels(summary)["one robot"]) == (1, "fault")
    client.node.destroy_publisher(second_robot)
    move(client, robot, driver, 3.0)
    assert {each["command"][0] for each in received(robot, LEFT.joint_command)} == {1.0, 3.0}


@pytest.mark.real_time
def test_a_bridge_that_is_told_to_stop_still_carries_the_last_hold(robot, client, processes):
    driver = BaxterDriver(client.node, "left", time.monotonic, commands=True)
    move(client, robot, driver, 1.0)
    link = processes.running.pop("link")
    link.send_signal(signal.SIGINT)
    client.wait_for(
        lambda: time.monotonic() - driver.state().time > 0.5, "the bridge to fall silent"
    )
    move(client, robot, driver, 2.0)
    assert link.wait(20) == 0


def test_the_bridge_refuses_to_start_without_a_robot(processes):
    assert processes.start_node("link").wait(60) == 2
    assert "names no robot" in processes.log("link")


@pytest.mark.slow
def test_the_buttons_work_the_gripper_and_the_recording(robot, client):
    driver, presses = BaxterDriver(client.node, "left", time.monotonic, commands=False), []
    driver.use_buttons(lambda: presses.append(1))

    def report():
        robot.publish(LEFT.gripper_state, id=65537)

    def press(button):
        return lambda: [report(), *(robot.publish(button, state=state) for state in (0, 1))]

    def last_command():
        return "".join(each["command"] for each in received(robot, LEFT.gripper_command)[-1:])

    repeat(client, report, driver.gripper.state)
    repeat(client, press(LEFT.close_button), lambda: last_command() == "go")
    repeat(client, press(LEFT.open_button), lambda: last_command() == "release")
    assert received(robot, LEFT.gripper_command)[0]["id"] == 65537 and not presses
    repeat(client, press(LEFT.record_button), lambda: presses)
    repeat(client, lambda: driver.show_recording(True), lambda: received(robot, LEFT.light))
    assert received(robot, LEFT.light)[0] == {"name": "left_inner_light", "value": True}


def test_a_held_or_bouncing_button_counts_once():
    presses, now = [], 0.0
    button = Button(lambda: now, lambda: presses.append(now))
    for now, state in [(0, 1), (1, 0), (2, 1), (2.01, 0), (2.02, 1), (3, 1), (4, 0), (5, 1)]:  # noqa: B007
        button.on_state(SimpleNamespace(state=state))
    assert presses == [2, 5]


@pytest.mark.slow
def test_enable_resets_only_when_asked(robot, client):
    state = {"stopped": True, "estop_button": 1}

    def obey():
        if received(robot, LEFT.reset):
            state.update(stopped=False, estop_button=0)
        for command in received(robot, LEFT.enable)[-1:]:
            state.update(enabled=command["data"])
        robot.publish(LEFT.robot_state, **state)

    code, summary = tphsmm(client, "enable", "--reset", meanwhile=obey)
    assert code == 1 and "is pressed" in summary["error"]
    state["estop_button"] = 3
    code, summary = tphsmm(client, "enable", meanwhile=obey)
    assert code == 1 and "--reset" in summary["error"]
    assert not received(robot, LEFT.reset) and not received(robot, LEFT.enable)
    assert tphsmm(client, "enable", "--reset", meanwhile=obey)[0] == 0 and state["enabled"]
    assert tphsmm(client, "enable", "--off", meanwhile=obey)[0] == 0 and not state["enabled"]


@pytest.mark.slow
def test_calibrate_spares_a_payload_and_otherwise_calibrates(robot, client):
    state = {"id": 65538, "ready": 1, "gripping": 1}

    def obey():
        for command in received(robot, LEFT.gripper_command)[-1:]:
            state.update(command_sender=command["sender"], calibrated=1)
        robot.publish(LEFT.gripper_state, **state)

    code, summary = tphsmm(client, "calibrate", meanwhile=obey)
    assert code == 1 and "would drop" in summary["error"]
    state["gripping"] = 0
    assert tphsmm(client, "calibrate", meanwhile=obey) == (0, {"gripper": "electric"})
    commands = [command["command"] for command in received(robot, LEFT.gripper_command)]
    assert list(dict.fromkeys(commands)) == ["calibrate", "configure"]


@pytest.mark.real_time
@pytest.mark.slow
def test_the_doctor_asks_a_robot_directly_and_sends_it_nothing(graph, client):
    robot = graph.start_node()
    words = ["doctor", "--robot", graph.robot, "--seconds", "2"]
    code, summary = tphsmm(client, *words, meanwhile=lambda: robot.publish(LEFT.robot_state))
    assert code == 1 and not robot.heard
    assert (levels(summary)["connection"], levels(summary)["robot state"]) == ("ok", "fault")


@pytest.mark.slow
@pytest.mark.real_time
def test_the_doctor_finds_a_robot_that_cannot_connect_back(graph, processes, client, tmp_path):
    with Graph(tmp_path, "127.0.0.2") as hidden:
        hidden.start_node()
        processes.start_node("link", {"robot": hidden.robot})
        client.wait_for(lambda: "connected back" in processes.log("link"), "the bridge")
        _, summary = tphsmm(client, "doctor", "--seconds", "2")
    assert "has not connected back" in summary["findings"][0]["message"]


@pytest.mark.parametrize("reliable", [True, False])
def test_any_bridges_qos_is_matched(client, reliable):
    driver = BaxterDriver(client.node, "right", time.monotonic, commands=True, reliable=reliable)
    publisher = advertise(client.node, LEFT.joint_states, reliable=reliable)
    names = [f"right_{joint}" for joint in ("w2", "w1", "w0", "e1", "e0", "s1", "s0")]
    message = message_class(LEFT.joint_states)(name=names, position=np.arange(7.0).tolist())
    repeat(client, lambda: publisher.publish(message), driver.state)
    assert driver.state().joints.tolist() == [6, 5, 4, 3, 2, 1, 0]

    def offered(name):
        (info,) = client.node.get_publishers_info_by_topic(f"/robot/limb/right/{name}")
        return info.qos_profile.reliability.name, info.qos_profile.durability.name

    assert offered("joint_command") == ("RELIABLE" if reliable else "BEST_EFFORT", "VOLATILE")
    assert offered("set_speed_ratio") == ("RELIABLE", "TRANSIENT_LOCAL")


def test_the_driver_sends_no_invalid_command(client):
    driver = BaxterDriver(client.node, "left", time.monotonic, commands=True)
    for joints in (np.full(7, np.nan), np.full(7, np.inf), np.zeros(6)):
        with pytest.raises(TaskError, match="7 finite angles"):
            driver.send(Command(joints))
    for ratio in (0.0, 1.5, np.nan):
        with pytest.raises(InputError, match="speed ratio"):
            driver.set_speed_ratio(ratio)
    with pytest.raises(TaskError, match="listen only"):
        BaxterDriver(client.node, "left", time.monotonic, commands=False).send(Command(np.zeros(7)))

"""The simulator node, as a client of Baxter's topics meets it."""

import time

import numpy as np
import pytest
from baxter_core_msgs.msg import EndEffectorState, EndpointState, JointCommand
from rclpy.qos import ReliabilityPolicy
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Empty
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from tphsmm_ros.srv import InjectFault, JudgeScene, ResetScene

from tphsmm_ros.control.robot import Command
from tphsmm_ros.io.demonstrations.csv_files import write_demonstration
from tphsmm_ros.robots.baxter.driver import BaxterDriver
from tphsmm_ros.robots.baxter.endpoints import advertise
from tphsmm_ros.robots.baxter.topics import Topics
from tphsmm_ros.ros.runtime.tf_listener import FrameListener
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch

LEFT = Topics("left")


def inject(client, name, value=1.0):
    answer = client.call(InjectFault, "simulator/inject", name=name, value=value)
    assert answer.success, answer.message


def heard_arm(client):
    arm = BaxterDriver(client.node, "left", time.monotonic, commands=True)
    client.wait_for(arm.state, "the arm")
    return arm


def turn_wrist(client, arm):
    goal = arm.state().joints + 0.2 * np.eye(7)[6]

    def arrived():
        arm.send(Command(goal))
        return np.abs(arm.state().joints - goal).max() < 0.005

    client.wait_for(arrived, "the wrist to turn")


def published_topics(client):
    found = client.node.get_publisher_names_and_types_by_node("simulator", "/tphsmm")
    return {name for name, _ in found} - {"/rosout", "/parameter_events"}


@pytest.mark.real_time
def test_it_behaves_like_a_real_baxter(processes, client):
    processes.start_node("simulator")
    joints = client.listen(JointState, LEFT.joint_states.name)
    tips = client.listen(EndpointState, LEFT.endpoint_state.name)
    grips = client.listen(EndEffectorState, LEFT.gripper_state.name)
    client.wait_for(lambda: tips and grips and len({len(m.name) for m in joints}) > 1, "reports")
    assert {len(message.name) for message in joints} == {17, 1}
    assert all(message.name == sorted(message.name) for message in joints)
    assert client.node.count_publishers(LEFT.joint_states.name) == 2
    assert tips[-1].header.frame_id == ""
    assert (grips[-1].gripping, grips[-1].missed) == (0, 2)
    for skew in (3600.0, -3600.0):
        inject(client, "clock_skew", skew)
        client.wait_for(
            lambda skew=skew: abs(tips[-1].header.stamp.sec - time.time() - skew) < 60, "the skew"
        )

    arm = heard_arm(client)
    turn_wrist(client, arm)
    inject(client, "estop")
    client.wait_for(lambda: arm.state().stopped and not arm.state().enabled, "the stop")
    inject(client, "estop", 0.0)
    reset, enable = advertise(client.node, LEFT.reset), advertise(client.node, LEFT.enable)
    client.wait_for(lambda: reset.publish(Empty()) or not arm.state().stopped, "the reset")
    client.spin(0.3)
    client.wait_for(lambda: enable.publish(Bool(data=True)) or arm.state().enabled, "enabling")

    commands = advertise(client.node, LEFT.joint_command)
    velocity = JointCommand(mode=2, names=["left_w2"], command=[1.0])
    client.wait_for(
        lambda: commands.publish(velocity) or "position mode" in processes.log("simulator"),
        "a warning",
    )

    for kind, name, request, words in (
        (InjectFault, "inject", {"name": "gremlins"}, "silence"),
        (ResetScene, "reset", {"demonstration": "demo.csv"}, "empty scene"),
        (Trigger, "save_animation", {}, "`animation`"),
    ):
        answer = client.call(kind, f"simulator/{name}", **request)
        assert not answer.success and words in answer.message
    assert processes.stop("simulator") == 0


@pytest.mark.slow
@pytest.mark.real_time
def test_the_teacher_works_the_gripper_by_the_cuffs_buttons(processes, client):
    processes.start_node("simulator", {"gripper": "electric"})
    arm, presses = heard_arm(client), []
    arm.use_buttons(lambda: presses.append("record"))
    frames = FrameListener(client.node, time.monotonic)
    assert client.call(ResetScene, "simulator/reset", seed=7).success
    expected = random_situation(np.random.default_rng(7)).frames["plate"]

    def sees_plate():
        seen = frames.observations("base", ["plate"])
        return seen and np.linalg.norm(seen["plate"].pose[:3] - expected[:3]) < 0.005

    client.wait_for(sees_plate, "the seed's plate")
    assert not client.call(JudgeScene, "simulator/judge").success

    teach = client.node.create_client(Trigger, "simulator/teach")
    client.wait_for(teach.service_is_ready, "teach")
    taught = teach.call_async(Trigger.Request())
    client.wait_for(lambda: arm.state().cuff, "the teacher's hand")
    assert "teaching" in client.call(ResetScene, "simulator/reset").message
    client.wait_for(taught.done, "the teacher")
    assert taught.result().success, taught.result().message
    verdict = client.call(JudgeScene, "simulator/judge")
    assert verdict.success and verdict.placing_error < 0.01

    assert not presses
    inject(client, "record_button")
    client.wait_for(lambda: presses, "the navigator's button")

    assert client.call(ResetScene, "simulator/reset", seed=7).success
    taught = teach.call_async(Trigger.Request())
    client.wait_for(lambda: arm.state().cuff, "the teacher's hand")
    assert client.call(Trigger, "simulator/stop").success
    client.wait_for(lambda: taught.done() and not arm.state().cuff, "the teacher to let go")
    assert not taught.result().success and "stopped" in taught.result().message


@pytest.mark.real_time
@pytest.mark.slow
def test_the_hands_detections_are_stamped_with_the_time_of_their_picture(processes, client):
    processes.start_node("simulator", {"camera": "hand", "scene": "stack"})
    messages = client.listen(TFMessage, "/tf")
    client.wait_for(lambda: sum(len(m.transforms) > 1 for m in messages) > 10, "detections")
    ages = []
    for camera, *detections in (message.transforms for message in messages):
        assert (camera.header.frame_id, camera.child_frame_id) == ("base", "left_hand_camera")
        for detection in detections:
            assert detection.header.frame_id == "left_hand_camera"
            assert detection.child_frame_id in ("blue_block", "red_block")
            ages.append(Time.from_msg(camera.header.stamp) - Time.from_msg(detection.header.stamp))
    assert 0.1 < np.median([age.nanoseconds for age in ages]) * 1e-9 < 1.0
    assert len(messages) > 2 * len(ages)


@pytest.mark.slow
def test_the_baxter_gz_profile_offers_only_joints(processes, client):
    processes.start_node("simulator", {"profile": "baxter_gz", "reliable": False})
    arm = heard_arm(client)
    assert np.abs([*arm.state().joints, arm.state().other_joints["right_s1"]]).max() < 0.002
    assert client.node.count_subscribers(LEFT.gripper_command.name) == 0
    turn_wrist(client, arm)
    assert published_topics(client) == {"/robot/joint_states", "/tf", "/tphsmm/simulator/scene"}
    (publisher,) = client.node.get_publishers_info_by_topic(LEFT.joint_states.name)
    assert publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    # With no timeout, one last command is followed to its end.
    goal = arm.state().joints + 0.5 * np.eye(7)[6]
    arm.send(Command(goal))
    client.wait_for(lambda: np.abs(arm.state().joints - goal).max() < 0.005, "the arm to coast")
    assert "no cuff" in client.call(Trigger, "simulator/teach").message


@pytest.mark.slow
def test_the_empty_scene_reproduces_a_recording(processes, client, tmp_path):
    rng = np.random.default_rng(0)
    demo = sketch(random_situation(rng), rng)
    write_demonstration(tmp_path / "demo.csv", demo)
    processes.start_node("simulator", {"scene": "empty"})
    links = client.listen(TFMessage, "/tf")
    missing = client.call(ResetScene, "simulator/reset", demonstration=str(tmp_path / "no.csv"))
    assert not missing.success and "no.csv" in missing.message
    answer = client.call(ResetScene, "simulator/reset", demonstration=str(tmp_path / "demo.csv"))
    assert answer.success, answer.message

    client.wait_for(lambda: links, "frames")
    for link in links[-1].transforms:
        point = link.transform.translation
        given = demo.frames[link.child_frame_id][0, :3]
        assert (point.x, point.y, point.z) == pytest.approx(given, abs=1e-5)
    verdict = client.call(JudgeScene, "simulator/judge")
    plate = verdict.frames.index("plate")
    away = np.linalg.norm(demo.position[0] - demo.frames["plate"][0, :3])
    assert verdict.closest[plate] == pytest.approx(away, abs=0.001)
    assert verdict.demonstrated[plate] < 0.02
    assert not verdict.success and "'plate'" in verdict.reason and "obstacle" not in verdict.reason

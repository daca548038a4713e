"""The real recorder, listening to an arm whose every report the test decides."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from baxter_core_msgs.msg import DigitalIOState, EndpointState
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from tphsmm_ros.srv import InjectFault, MarkFrame, ResetScene, StartRecording, StopRecording

from tphsmm_ros.io.demonstrations.csv_files import read_demonstration
from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.topics import Topics
from tphsmm_ros.ros.runtime.tf_listener import FrameListener

SPEED = 0.02
NEUTRAL = [0.0, -0.55, 0.0, 0.75, 0.0, 1.26, 0.0]
NEUTRAL_HAND = [0.6339, 0.8289, 0.2194]


class Arm:
    """A left arm whose tip moves along x. A fixed camera sees a cup 0.3 m before it."""

    def __init__(self, client):
        self.client, self.table = client, Topics("left")
        self.silent = self.broken = self.pressed = False
        self.sees_cup = self.has_tip = True
        self.began = time.monotonic()
        names = ("joint_states", "endpoint_state", "tf", "tf_static", "record_button")
        self.out = {name: advertise(client.node, getattr(self.table, name)) for name in names}
        self.out["tf_static"].publish(transform("base", "camera", 0.5))
        client.node.create_timer(0.01, self.report)

    def report(self):
        if self.silent:
            return
        tip = EndpointState()
        tip.pose.position.x = np.nan if self.broken else SPEED * (time.monotonic() - self.began)
        if self.has_tip:
            self.out["endpoint_state"].publish(tip)
        self.out["joint_states"].publish(JointState(name=joint_names("left"), position=NEUTRAL))
        self.out["record_button"].publish(DigitalIOState(state=int(self.pressed)))
        if self.sees_cup:
            self.out["tf"].publish(transform("camera", "cup", 0.3))

    def start(self, skill="pour"):
        """Start a recording as soon as the recorder hears the arm and sees the cup."""

        def started():
            answer = self.client.call(StartRecording, "start_recording", skill=skill)
            if answer.success and "cup" in answer.message:
                self.client.call(Trigger, "discard_recording")
            elif answer.success:
                return answer
            return self.client.spin(0.2)

        return self.client.wait_for(started, "a recording to start")

    def record(self, seconds=1.0):
        self.client.spin(seconds)
        return self.client.call(StopRecording, "stop_recording")


def transform(parent, child, x):
    stamped = TransformStamped(child_frame_id=child)
    stamped.header.frame_id, stamped.transform.translation.x = parent, x
    return TFMessage(transforms=[stamped])


@pytest.fixture
def start_recorder(processes, tmp_path):
    def start(**parameters):
        defaults = {"data_folder": str(tmp_path), "frames": ["cup", "jug"]}
        processes.start_node("recorder", defaults | parameters)

    return start


@pytest.mark.real_time
def test_a_recording_holds_the_motion_and_names_what_it_missed(start_recorder, client, tmp_path):
    start_recorder()
    arm = Arm(client)
    assert "jug" in arm.start().message
    for fault in ("silent", "broken"):
        client.spin(1.0)
        setattr(arm, fault, True)
        client.spin(0.6)
        setattr(arm, fault, False)
    arm.sees_cup = False
    saved = arm.record(1.5)

    assert saved.success and saved.file == str(tmp_path / "pour/demo_00.csv")
    assert saved.gaps >= 2 and saved.unseen_frames == ["jug"]
    demo = read_demonstration(saved.file)
    assert len(demo.time) == saved.samples
    assert np.polyfit(demo.time, demo.position[:, 0], 1)[0] == pytest.approx(SPEED, rel=0.1)
    assert demo.rates.shape == (saved.samples, 8)
    assert [demo.joints[name][0] for name in joint_names("left")] == pytest.approx(NEUTRAL)
    assert np.nanmean(demo.frames["cup"][:, :3], axis=0) == pytest.approx([0.8, 0, 0])
    assert np.isnan(demo.frames["cup"][-1]).all()


@pytest.mark.slow
@pytest.mark.real_time
def test_calls_out_of_order_say_why_and_lose_nothing(start_recorder, client, tmp_path):
    def refused(kind, name, **request):
        answer = client.call(kind, name, **request)
        assert not answer.success
        return answer.message

    start_recorder()
    assert "doctor" in refused(StartRecording, "start_recording", skill="pour")
    assert "Start a recording" in refused(StopRecording, "stop_recording")
    assert "Start a recording" in refused(Trigger, "discard_recording")
    arm = Arm(client)
    arm.start()
    assert "Already" in refused(StartRecording, "start_recording", skill="other")
    first = arm.record()
    assert "cannot name" in refused(StartRecording, "start_recording", skill="../pour")
    arm.start()
    assert client.call(Trigger, "discard_recording").success
    assert [str(path) for path in tmp_path.rglob("*") if path.is_file()] == [first.file]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
@pytest.mark.real_time
def test_an_interrupted_recording_is_recovered(start_recorder, processes, client, tmp_path, how):
    start_recorder()
    arm = Arm(client)
    arm.start()
    client.spin(1.5)
    processes.stop("recorder", how)
    start_recorder()
    client.wait_for(lambda: "Recovered" in processes.log("recorder"), "the recovery")
    [file] = tmp_path.rglob("*.csv")
    assert file.parent.name == "recovered"
    assert read_demonstration(file).time[-1] > 0.5


@pytest.mark.real_time
@pytest.mark.slow
def test_the_navigator_starts_and_stops_a_recording(start_recorder, client, tmp_path):
    start_recorder(skill="wipe")
    arm, lights = Arm(client), []
    subscribe(client.node, arm.table.light, lambda message: lights.append(message.value))
    arm.start("")
    client.call(Trigger, "discard_recording")
    for lit in (True, False):
        client.spin(1.0)
        lights.clear()
        arm.pressed = True
        client.wait_for(lambda lit=lit: lights == [lit], "the navigator's light")
        arm.pressed = False
    assert (tmp_path / "wipe/demo_00.csv").exists()


@pytest.mark.real_time
@pytest.mark.slow
def test_without_a_tip_pose_the_tip_comes_from_the_joints(start_recorder, client):
    start_recorder(expect_tip_pose=False, tip_length=0)
    arm = Arm(client)
    arm.has_tip = False
    arm.start()
    demo = read_demonstration(arm.record().file)
    assert demo.position[0] == pytest.approx(NEUTRAL_HAND, abs=2e-4)


@pytest.mark.slow
@pytest.mark.real_time
def test_a_start_waits_for_an_arm_that_is_not_yet_heard(processes, client, tmp_path):
    processes.start_node("recorder", {"data_folder": str(tmp_path)})
    processes.start_node("simulator")
    assert client.call(ResetScene, "simulator/reset").success
    client.call(StopRecording, "stop_recording")
    assert client.call(InjectFault, "simulator/inject", name="silence", value=2.5).success
    client.spin(1.3)
    assert client.call(StartRecording, "start_recording").success


@pytest.mark.slow
@pytest.mark.real_time
def test_a_marked_frame_is_published_recorded_moved_and_kept(
    start_recorder, processes, client, tmp_path
):
    def mark(name, **how):
        return client.call(MarkFrame, "mark_frame", name=name, **how)

    def published(listener, answer):
        seen = listener.observations("base", ["bowl"]).get("bowl")
        return seen and seen.time == np.inf and seen.pose[0] == answer.pose.position.x

    processes.start_node("recorder", {"data_folder": str(tmp_path)})
    arm, listener = Arm(client), FrameListener(client.node, time.monotonic)
    for _ in range(2):
        earliest = SPEED * (time.monotonic() - arm.began - 1)
        answer = mark("bowl")
        assert earliest < answer.pose.position.x < SPEED * (time.monotonic() - arm.began)
        client.wait_for(lambda answer=answer: published(listener, answer), "the mark on TF")
    client.spin(1.0)
    assert all("tracker" in mark(name).message for name in ("camera", "cup"))
    arm.start()
    assert "recording" in mark("bowl").message
    demo = read_demonstration(arm.record(0.5).file)
    assert list(demo.frames) == ["bowl"]
    assert demo.frames["bowl"][-1] == pytest.approx([answer.pose.position.x, 0, 0, 0, 0, 0, 1])

    processes.stop("recorder")
    late = FrameListener(client.node, time.monotonic)
    start_recorder()
    client.wait_for(lambda: published(late, answer), "the mark after a restart")

    for options, pose in (["--turned"], [0, 0, 0, -1, 0, 0]), (["--forget"], None):
        command = [sys.executable, "-m", "tphsmm_ros", "mark", "bowl", "--json", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as done:
            client.wait_for(lambda done=done: done.poll() is not None, "the command")
            printed = json.load(done.stdout)["pose"]
        assert (printed and printed[1:]) == pose
    assert "bowl" not in (tmp_path / "marks.yaml").read_text()


@pytest.mark.real_time
def test_a_late_detection_is_dated_by_our_own_clock(client):
    listener = FrameListener(client.node, time.monotonic)
    publisher = advertise(client.node, Topics("left").tf)

    def detect():
        message, stamp = transform("base", "cup", 0.3), time.time() - 0.3
        header = message.transforms[0].header
        header.stamp.sec, header.stamp.nanosec = int(stamp), int(stamp % 1 * 1e9)
        taken.append(time.monotonic() - 0.3)
        publisher.publish(message)

    taken = []
    client.node.create_timer(0.2, detect)
    seen = client.wait_for(lambda: listener.observations("base", ["cup"]), "the cup")["cup"]
    assert seen.latency >= 0.3
    assert np.abs(seen.time - seen.latency - np.array(taken)).min() < 0.05

"""Each of the doctor's checks, with a healthy robot and then with one thing wrong."""

import time
from dataclasses import replace
from types import SimpleNamespace as Message

import numpy as np
import pytest

from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.robots.baxter.checks import run_checks
from tphsmm_ros.robots.baxter.ros1.bridge import BridgeStatus
from tphsmm_ros.robots.baxter.survey import Survey
from tphsmm_ros.robots.profile import load_profile

CONNECTED = BridgeStatus(address="127.0.0.1", hears_robot=True, robot_listens=True)
STEADY = np.arange(0, 3, 0.01)
ARM = load_profile().arm_model("right")
TIP = Kinematics(ARM, 0.16).forward(ARM.rest)


def vector(values):
    return Message(**dict(zip("xyzw", values, strict=False)))


def surveyed(
    *,
    times=STEADY,
    silent=(),
    skew=0.0,
    joints=ARM.rest,
    tip=TIP,
    enabled=True,
    stopped=False,
    ui_type=2,
    calibrated=1,
    plate_seen=3.0,
    **graph,
):
    survey = Survey("right")
    header = Message(stamp=Message(sec=0, nanosec=0), frame_id="base")
    pose = Message(translation=vector([0.7, 0, 0]), rotation=vector([0, 0, 0, 1]))
    flags = {"gripping": 0, "error": 0, "calibrated": calibrated, "position": 96.0}
    messages = {
        "joint_states": Message(header=header, name=ARM.joint_names, position=joints),
        "endpoint_state": Message(
            pose=Message(position=vector(tip[:3]), orientation=vector(tip[3:]))
        ),
        "robot_state": Message(enabled=enabled, stopped=stopped, estop_button=0),
        "gripper_state": Message(id=1, state="", command_sender="", **flags),
        "gripper_properties": Message(ui_type=ui_type),
    } | dict.fromkeys(("collision", "cuff", "open_button", "close_button", "record_button"))
    for now in times:
        header.stamp.sec = time.time() + skew
        for name in messages.keys() - silent:
            survey.add(getattr(survey.topics, name), messages[name], now)
    plate = Message(header=header, child_frame_id="plate", transform=pose)
    survey.add(survey.topics.tf, Message(transforms=[plate]), plate_seen)
    vars(survey).update({"end": 3.0, "robots": 1, "bridge": CONNECTED} | graph)
    return survey


def test_a_healthy_robot_passes_every_check():
    findings = run_checks(surveyed(), ["plate"], tip_length=0.16)
    assert {finding.level for finding in findings} == {"ok"}
    checks = ["connection", "rates", "one robot", "robot state", "gripper", "tool", "clock"]
    assert list(dict.fromkeys(finding.check for finding in findings)) == [*checks, "frames"]
    assert any("0.160 m along" in finding.message for finding in findings)


@pytest.mark.parametrize(
    ("wrong", "check", "level", "cause", "remedy"),
    [
        ({"bridge": BridgeStatus(outage="refused")}, "connection", "fault", "refused", "cable"),
        (
            {"bridge": replace(CONNECTED, robot_listens=False)},
            "connection",
            "fault",
            "back",
            "firewall",
        ),
        (
            {"bridge": replace(CONNECTED, hears_robot=False)},
            "connection",
            "fault",
            "joint",
            "restart",
        ),
        (
            {"bridge": replace(CONNECTED, problems=("odd",))},
            "connection",
            "warning",
            "odd",
            "1.2.0",
        ),
        ({"bridge": None}, "connection", "fault", "joint_command", "bridge"),
        ({"silent": ["joint_states"]}, "topics", "fault", "joint_states", "--robot"),
        ({"silent": ["endpoint_state"]}, "topics", "fault", "endpoint", "expect_tip_pose"),
        ({"silent": ["robot_state"]}, "topics", "fault", "/robot/state", "expect_robot_state"),
        ({"silent": ["gripper_state"]}, "topics", "fault", "gripper/state", "expect_gripper"),
        ({"silent": ["collision"]}, "topics", "warning", "collision", "forward"),
        ({"silent": ["cuff"]}, "topics", "warning", "lower_cuff", "forward"),
        ({"silent": ["record_button"]}, "topics", "warning", "button_ok", "tphsmm record"),
        ({"times": np.arange(0, 3, 0.05)}, "rates", "warning", "20 Hz", "publish_rate"),
        ({"times": np.r_[0:1:0.01, 1.4:3:0.01]}, "rates", "fault", "410 ms", "dynamic_bridge"),
        ({"times": [0.0]}, "rates", "fault", "3000 ms", "cable"),
        ({"robots": 2}, "one robot", "fault", "2 sources", "ROS_DOMAIN_ID"),
        ({"enabled": False}, "robot state", "fault", "disabled", "tphsmm enable"),
        ({"stopped": True}, "robot state", "fault", "emergency", "--reset"),
        ({"calibrated": 0}, "gripper", "fault", "not calibrated", "tphsmm calibrate"),
        ({"ui_type": 3}, "gripper", "fault", "No suction", "Fit one"),
        ({"silent": ["gripper_properties"]}, "gripper", "fault", "its type", "properties"),
        ({"tip": Kinematics(ARM, 0.2).forward(ARM.rest)}, "tool", "fault", "0.200", "0.160"),
        ({"tip": TIP + np.eye(7)[0] * 0.05}, "tool", "fault", "50 mm beside", "description"),
        ({"joints": ARM.rest * np.nan}, "tool", "fault", "not finite", "Restart"),
        ({"skew": -3600}, "clock", "warning", "s behind", "NTP"),
        ({"skew": 2}, "clock", "warning", "s ahead", "NTP"),
        ({"plate_seen": 0.5}, "frames", "fault", "2.5 s ago", "/tf_static"),
    ],
)
def test_each_fault_is_named_with_its_remedy(wrong, check, level, cause, remedy):
    findings = run_checks(surveyed(**wrong), ["plate"], tip_length=0.16)
    problems = [finding for finding in findings if finding.level != "ok"]
    assert {(finding.check, finding.level) for finding in problems} == {(check, level)}
    assert cause in problems[0].message and remedy in problems[0].remedy


def test_a_second_robot_that_only_the_bridge_has_noticed():
    findings = run_checks(surveyed(bridge=replace(CONNECTED, has_rival=True)))
    faults = [finding for finding in findings if finding.level == "fault"]
    assert [fault.check for fault in faults] == ["connection", "one robot"]
    assert all("ROS_DOMAIN_ID" in fault.remedy for fault in faults)


def test_an_unreachable_robot_is_one_fault():
    findings = run_checks(surveyed(times=[], bridge=BridgeStatus(outage="refused")))
    assert [(finding.check, finding.level) for finding in findings] == [("connection", "fault")]


def test_a_frame_that_tf_lacks():
    finding = run_checks(surveyed(), ["plaet"])[-1]
    assert finding.level == "fault" and "'plaet'" in finding.message
    assert "spelling" in finding.remedy


def test_a_real_robots_tool_is_measured(recordings):
    for row in np.genfromtxt(recordings / "baxter_fk_pairs.csv", delimiter=",", skip_header=1):
        survey = surveyed(joints=row[:7], tip=np.r_[row[7:10], np.roll(row[10:], -1)])
        assert {finding.level for finding in run_checks(survey, tip_length=0.205)} == {"ok"}


@pytest.mark.parametrize(("camera_skew", "warned"), [(-40, False), (0, True)])
def test_a_chain_that_two_clocks_stamp(camera_skew, warned):
    survey = surveyed(skew=-40)
    tree, pose = survey.frames, (0.1, 0, 0, 0, 0, 0, 1)
    for now in (2.5, 3.0):
        tree.update("base", "right_hand", pose, now, stamp=tree.epoch + now - 40)
    tree.update("right_hand", "cup", pose, 3.0, stamp=tree.epoch + 2.8 + camera_skew)
    text = " ".join(finding.message for finding in run_checks(survey, ["cup"]))
    assert "0.20 s late" in text
    assert ("clocks 40.00 s apart" in text) == warned

"""Drafting a profile from a robot's graph, and checking a robot against it."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.robots.ros2_control.checks import ArmSurvey, run_checks
from tphsmm_ros.robots.ros2_control.draft import RobotGraph, draft_profile
from tphsmm_ros.robots.ros2_control.reports import ControlReports
from tphsmm_ros.tf.frame_tree import FrameTree

JOINTS = [f"a_j{index}" for index in range(6)]


@pytest.fixture
def graph(urdf):
    return RobotGraph(
        urdf,
        topics={"ft/wrench": "geometry_msgs/msg/WrenchStamped", "free/enable_freedrive_mode": ""},
        actions={"hand/gripper_cmd": "control_msgs/action/ParallelGripperCommand"},
        positions={"hand/states": {"a_grip": 0.04}, "fast": dict.fromkeys(JOINTS, 0.5)},
        controllers={"idle": JOINTS, "running": JOINTS[::-1], "finger": ["a_grip"]},
        states={"idle": "inactive", "running": "active", "finger": "active"},
    )


@pytest.fixture
def profile(graph, tmp_path):
    (tmp_path / "mine.yaml").write_text(draft_profile(graph)[0])
    return load_profile(str(tmp_path / "mine.yaml"))


def test_a_draft_loads_and_fits_its_robot(profile, urdf):
    arm, gripper = profile.arms[0], profile.gripper
    assert (list(arm.joints), arm.wrapped_joints, arm.flange_links) == (
        JOINTS,
        ("a_j0",),
        ("a_tool0",),
    )
    assert (profile.base_frame, profile.controller.name) == ("a_base", "running")
    assert (gripper.action, gripper.joint, gripper.open) == ("hand/gripper_cmd", "a_grip", 0.04)
    assert (profile.topics["joint_states"], profile.topics["gripper_states"]) == (
        "fast",
        "hand/states",
    )
    assert (profile.topics["wrench"], profile.hand_guiding.controller) == ("ft/wrench", "free")
    assert re.fullmatch(profile.robot_frames, "a_finger")
    model = profile.running_arm_model("", urdf)
    assert model.stiff and model.max_acceleration.tolist() == 6 * [2.0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"controllers": {"other": ["b_j0"]}}, "No joint trajectory controller"),
        ({"positions": {}}, "joint state broadcaster"),
        ({"urdf": "<robot"}, "no usable URDF"),
    ],
)
def test_a_graph_that_cannot_be_drafted_is_explained(graph, change, cause):
    with pytest.raises(TaskError, match=cause):
        draft_profile(replace(graph, **change))


def test_another_robots_profile_is_refused_with_the_cause(urdf):
    with pytest.raises(InputError, match="'ur' cannot be used.*no link 'base_link'.*prefix"):
        load_profile("ur").running_arm_model("", urdf)


@pytest.fixture
def survey(profile, urdf):
    reports, tree = ControlReports(profile), FrameTree(profile.robot_frames)
    reports.on_joint_states([*JOINTS, "a_grip"], [0] * 7, 1.0)
    reports.on_wrench([0, 3, 4, 0, 0, 0], 1.0)
    reports.controller_joints, reports.controller_state = JOINTS, "active"
    tree.update("a_base", "a_tool0", (0, 0, 1, 0, 0, 0, 1), 1.0, True, None)
    arrivals = list(np.linspace(0, 1, 101))
    return ArmSurvey(profile, reports, tree, arrivals, 1.0, urdf, ["driver"], {"free": "inactive"})


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda s: None, []),
        (lambda s: setattr(s, "urdf", ""), ["fault description"]),
        (lambda s: setattr(s, "urdf", s.urdf.replace("a_j3", "b_j3")), ["fault description"]),
        (lambda s: setattr(s, "arrivals", []), ["fault topics"]),
        (lambda s: setattr(s, "arrivals", s.arrivals[::20]), ["warning rates"]),
        (lambda s: setattr(s, "arrivals", s.arrivals[:50]), ["fault rates"]),
        (lambda s: setattr(s, "publishers", ["joint_state_publisher"]), ["fault rates"]),
        (lambda s: setattr(s, "controllers", {}), ["warning freedrive"]),
        (lambda s: setattr(s, "frames", FrameTree("")), ["warning tf"]),
        (lambda s: setattr(s.reports, "controller_state", "inactive"), ["fault controller"]),
        (lambda s: setattr(s.reports, "controller_state", None), ["warning controller"]),
        (lambda s: setattr(s.reports, "safety_mode", 3), ["fault robot state"]),
        (lambda s: setattr(s.reports, "speed_scaling", 0.5), ["warning robot state"]),
        (lambda s: setattr(s.reports.gripper, "fault", "No action."), ["fault gripper"]),
        (lambda s: s.reports.on_stamp(0.5, 1.0), ["fault clock"]),
    ],
)
def test_each_defect_gives_its_own_finding_and_no_other(survey, spoil, expected):
    spoil(survey)
    findings = run_checks(survey, [], "a_base")
    assert [f"{each.level} {each.check}" for each in findings if each.level != "ok"] == expected

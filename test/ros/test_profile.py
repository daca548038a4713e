"""Robot profiles, and the drivers that they name."""

import re

import numpy as np
import pytest

from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.driver import Driver, Maintenance, driver_module
from tphsmm_ros.robots.profile import PROFILES, load_profile

pytestmark = pytest.mark.simulated_time


@pytest.mark.parametrize("name", ["baxter", "baxter_gz"])
def test_a_shipped_profile_matches_its_description_and_names_a_complete_driver(name):
    profile = load_profile(name)
    for arm in profile.arms:
        model = profile.arm_model(arm.name)
        assert np.all((model.lower < arm.rest_posture) & (arm.rest_posture < model.upper))
        assert all(re.fullmatch(profile.robot_frames, shape.link) for shape in model.shapes)
    assert not re.fullmatch(profile.robot_frames, "left_cup")
    for kind, interface in (
        (driver_module(profile, "driver").DRIVER, Driver),
        (driver_module(profile, "maintenance").MAINTENANCE, Maintenance),
    ):
        assert issubclass(kind, interface) and not kind.__abstractmethods__


def test_an_unknown_profile_or_arm_is_refused_with_the_choices():
    with pytest.raises(InputError, match="Did you mean 'baxter'"):
        load_profile("baxtre")
    with pytest.raises(InputError, match="'left' or 'right'"):
        load_profile().joint_names("middle")


def profile_from(folder, text):
    (folder / "mine.yaml").write_text(text)
    return load_profile(str(folder / "mine.yaml"))


@pytest.mark.parametrize("name", PROFILES)
def test_only_the_types_that_a_profile_uses_are_needed(name):
    packages = set(load_profile(name).message_packages)
    assert bool(packages) != name.startswith("baxter")
    assert ("franka_msgs" in packages) == (name == "franka")
    assert ("ur_dashboard_msgs" in packages) == (name == "ur")


def test_a_file_extends_a_profile_key_by_key_and_prefixes_every_name(tmp_path):
    text = "extends: kinova\nprefix: a_\ngripper: {force: 5}\ntopics: {wrench: ft}"
    profile = profile_from(tmp_path, text)
    arm = profile.arm("")
    assert (arm.joints[0], arm.wrapped_joints[1]) == ("a_joint_1", "a_joint_3")
    assert (profile.base_frame, arm.flange_links) == ("a_base_link", ("a_end_effector_link",))
    assert (profile.gripper.force, profile.gripper.joint[:9]) == (5, "a_robotiq")
    assert profile.topics == {"joint_states": "joint_states", "wrench": "ft"}
    assert arm.max_acceleration == 7 * (8.6,) and profile.robot == "kinova"
    assert re.fullmatch(profile.robot_frames, "a_forearm_link")
    assert not re.fullmatch(profile.robot_frames, "a_cup")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("extends: mine.yaml", "extends itself"),
        ("extends: urr", "Did you mean 'ur'"),
        ("extends: ur\ndriver: os", "'driver' cannot be 'os'"),
        ("extends: ur\ntopics: {wrnch: ft}", "Did you mean 'wrench'"),
        ("extends: ur\ntopics: [ft]", "role: topic"),
        ("extends: ur\ntopics: {wrench: 'f t'}", "no ROS name"),
        ("extends: ur\ntopics: {freedrive: ''}", "needs the topic `freedrive`"),
        ("extends: ur\ngripper: {closed: 0}", "`open` and `closed`"),
        ("extends: ur\ndescription: absent.urdf", "absent.urdf, is not a file"),
        ("extends: ur\nrobot_frames: '('", "no regular expression"),
        ("extends: ur\narms: []", "`arms` is empty"),
        (
            "extends: ur\narms: [{name: a, joints: [j], flange_links: [f], rest_posture: []}]",
            "has 0",
        ),
        (
            "extends: ur\narms: [{name: a, joints: [j], flange_links: [f], rest_posture: [0]}]",
            "jerk",
        ),
        ("driver: ros2_control", "'base_frame' is missing"),
    ],
)
def test_a_bad_profile_is_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        profile_from(tmp_path, text)

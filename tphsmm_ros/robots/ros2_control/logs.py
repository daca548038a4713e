"""Where a ros2_control robot's state is found in a bag, and in a table of joint positions.

A launch file may add a namespace to the topics and a prefix to the joints, so the profile is first
fitted to what the log holds.
"""

import logging
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from os.path import commonprefix
from xml.etree import ElementTree

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.importers.robot_log import ArmSignals, GripperSignal, LogContents, RobotSignals
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.robots.profile_sections import NO_GRIPPER

_log = logging.getLogger(__name__)


def log_signals(profile: Profile) -> RobotSignals:
    """Tell the importers where to find the arm's joints and its gripper."""
    arm, gripper = profile.arms[0], profile.gripper
    finger = GripperSignal(gripper.joint, gripper.open, gripper.closed)
    signals = ArmSignals(
        arm.joints,
        finger_joint=None if gripper.kind == NO_GRIPPER else finger,
        wrapped_joints=arm.wrapped_joints,
        flange_frames=arm.flange_links,
        infer_grasps=True,
    )
    return RobotSignals(
        {arm.name: signals},
        profile.robot_frames,
        profile.topics["joint_states"],
        finger_topic=profile.topics.get("gripper_states", ""),
        prefix=profile.prefix,
    )


def fit_profile(profile: Profile, contents: LogContents) -> tuple[Profile, str]:
    """The profile with the log's own names, and its URDF of this arm, or "" for none."""
    names = {name for joints in contents.joints.values() for name in joints}
    profile = fit_prefix(profile, names, contents.source)
    arm, gripper, topics = profile.arms[0], profile.gripper, dict(profile.topics)
    carrying = [topic for topic, joints in contents.joints.items() if set(arm.joints) <= joints]
    if carrying:
        topics["joint_states"] = _arm_topic(carrying, topics["joint_states"], contents.source)
    # A gripper from another maker may be without the arm's prefix.
    if gripper.joint not in names and gripper.joint.removeprefix(profile.prefix) in names:
        gripper = replace(gripper, joint=gripper.joint.removeprefix(profile.prefix))
    fingers = [topic for topic, joints in contents.joints.items() if gripper.joint in joints]
    own = _ending_in(fingers, topics.get("gripper_states", topics["joint_states"]))
    topics["gripper_states"] = _nearest(own or fingers, topics["joint_states"])
    profile = replace(profile, gripper=gripper, topics=topics)
    describing = [topic for topic, text in contents.descriptions.items() if arm.joints[0] in text]
    if not describing:
        return profile, ""
    urdf = contents.descriptions[_nearest(describing, topics["joint_states"])]
    return _with_description(profile, urdf, contents.source), urdf


def fit_prefix(profile: Profile, names: Collection[str], source: str) -> Profile:
    """The profile with the prefix that its joints have among `names`. Unchanged if they lack them.

    Args:
        profile: the robot.
        names: the joints of a log or a URDF.
        source: names that in messages.
    """
    old, arm = profile.prefix, profile.arms[0]
    bare = [joint.removeprefix(old) for joint in arm.joints]
    candidates = {name.removesuffix(bare[0]) for name in names if name.endswith(bare[0])}
    found = sorted(new for new in candidates if all(new + joint in names for joint in bare))
    if not found or old in found:
        return profile
    if len(found) > 1:
        raise InputError(
            f"{source} has several such arms, with the prefixes {' and '.join(found)}. Choose one "
            f"in a profile of two lines: `extends: {profile.robot}` and `prefix: {found[0]}`."
        )
    new = found[0]
    _log.warning(
        "%s: took %s for the profile's %s, and so on.", source, new + bare[0], arm.joints[0]
    )

    def renamed(old_names: Iterable[str]) -> tuple[str, ...]:
        return tuple(new + name.removeprefix(old) for name in old_names)

    arm = replace(
        arm,
        joints=renamed(arm.joints),
        flange_links=renamed(arm.flange_links),
        wrapped_joints=renamed(arm.wrapped_joints),
    )
    base, finger = renamed([profile.base_frame, profile.gripper.joint])
    frames = profile.robot_frames.replace(f"{re.escape(old)}(?:", f"(?:{re.escape(new)})?(?:", 1)
    gripper = replace(profile.gripper, joint=finger)
    return replace(
        profile, prefix=new, arms=(arm,), base_frame=base, robot_frames=frames, gripper=gripper
    )


def _arm_topic(carrying: list[str], wanted: str, source: str) -> str:
    """The profile's topic wins over others, which may be slow copies or commands."""
    topics = _ending_in(carrying, wanted) or _ending_in(carrying, "joint_states") or carrying
    if (exact := f"/{wanted.lstrip('/')}") in topics:
        return exact
    if len(topics) > 1:
        raise InputError(
            f"{source} has the arm's joints on {' and '.join(sorted(topics))}. Choose one in your "
            f"profile, with `topics: {{joint_states: {min(topics)}}}`."
        )
    return topics[0]


def _ending_in(topics: list[str], name: str) -> list[str]:
    return [topic for topic in topics if f"/{topic}".endswith(f"/{name.lstrip('/')}")]


def _nearest(topics: list[str], other: str) -> str:
    """The topic that shares most of its namespace with another; "" if there is none."""
    return max(sorted(topics), key=lambda topic: len(commonprefix([topic, other])), default="")


def _with_description(profile: Profile, urdf: str, source: str) -> Profile:
    """A URDF's links are the robot's own frames, and its continuous joints may be wrapped."""
    try:
        robot = ElementTree.fromstring(urdf)
    except ElementTree.ParseError as error:
        raise InputError(
            f"{source}: its robot_description is no URDF ({error}). Give one with --description."
        ) from error
    links = [re.escape(link.get("name", "")) for link in robot.findall("link")]
    continuous = {joint.get("name") for joint in robot.findall("joint[@type='continuous']")}
    arm = profile.arms[0]
    wrapped = tuple(joint for joint in arm.joints if joint in {*continuous, *arm.wrapped_joints})
    return replace(
        profile,
        arms=(replace(arm, wrapped_joints=wrapped),),
        robot_frames="|".join([profile.robot_frames, *links]),
    )

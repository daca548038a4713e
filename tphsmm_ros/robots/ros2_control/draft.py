"""Drafts a profile from what a running robot offers. This module needs no ROS."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

import yaml

from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.profile import ROS2_CONTROL
from tphsmm_ros.robots.profile_sections import FRANKA_HAND, GRIPPER_COMMAND

_FLANGE_ENDINGS = ("tool0", "hand", "link8", "end_effector_link", "link_eef", "flange")
_TOPICS_BY_ENDING = {
    "speed_scaling": "/speed_scaling",
    "safety_mode": "/safety_mode",
    "program_running": "/robot_program_running",
    "freedrive": "/enable_freedrive_mode",
}


@dataclass
class RobotGraph:
    """A robot's part of the ROS graph. Names are relative to its namespace.

    Attributes:
        urdf: its `robot_description`.
        topics: the type of each topic.
        actions: the type of each action.
        positions: for each JointState topic, the fastest first, its joints' positions.
        controllers: the joints of each joint trajectory controller.
        states: the state of each controller, if a controller manager lists them.
    """

    urdf: str
    topics: dict[str, str]
    actions: dict[str, str]
    positions: dict[str, dict[str, float]] = field(default_factory=dict)
    controllers: dict[str, list[str]] = field(default_factory=dict)
    states: dict[str, str] = field(default_factory=dict)


class _LinkTree:
    """The joints of a URDF, by the name of their child link."""

    def __init__(self, urdf: str) -> None:
        try:
            joints = ElementTree.fromstring(urdf).findall("joint")
            self.joints = {joint.findall("child")[0].attrib["link"]: joint for joint in joints}
            self.parents = {
                k: j.findall("parent")[0].attrib["link"] for k, j in self.joints.items()
            }
        except (ElementTree.ParseError, LookupError) as error:
            raise TaskError(f"The robot_description is no usable URDF: {error}.") from error
        self.children = {joint.get("name"): link for link, joint in self.joints.items()}

    def ancestors(self, link: str) -> list[str]:
        """From the link's parent up to the root."""
        found: list[str] = []
        while (link := self.parents.get(link, "")) and link not in found:
            found.append(link)
        return found

    def below(self, link: str) -> list[str]:
        """The link, and all that it carries."""
        return [link, *(each for each in self.joints if link in self.ancestors(each))]


def draft_profile(graph: RobotGraph) -> tuple[str, list[str]]:
    """The text of a profile, and a sentence on each value that the graph cannot give."""
    tree = _LinkTree(graph.urdf)
    usable = {k: v for k, v in graph.controllers.items() if v and set(v) <= set(tree.children)}
    if not usable:
        raise TaskError("No joint trajectory controller drives the URDF's joints. Load one.")
    controller = max(usable, key=lambda k: (len(usable[k]), graph.states.get(k) == "active"))
    joints = sorted(usable[controller], key=lambda name: len(tree.ancestors(tree.children[name])))
    links = [tree.children[name] for name in joints]
    topic = _topic_with(graph, joints)
    base = [link for link in tree.ancestors(links[0]) if link != "world"] or ["world"]
    hand = tree.below(links[-1])
    flanges = (link for ending in _FLANGE_ENDINGS for link in hand if link.endswith(ending))
    arm = {
        "name": "arm",
        "joints": joints,
        "wrapped_joints": [
            name for name in joints if tree.joints[tree.children[name]].get("type") == "continuous"
        ],
        "flange_links": [next(flanges, links[-1])],
        "rest_posture": [round(graph.positions[topic][name], 3) for name in joints],
        "max_acceleration": [2.0],
        "max_jerk": [100.0],
    }
    profile: dict[str, Any] = {
        "driver": ROS2_CONTROL,
        "base_frame": base[-1],
        "robot_frames": "|".join(map(re.escape, [*base, *tree.below(links[0])])),
        "tip_length": 0.0,
        "tool_yaw": 0.0,
        "arms": [arm],
        "controller": {"name": controller},
        "topics": {"joint_states": topic},
    }
    guesses = [
        "tip_length, tool_yaw: measure the tool. Its fingers must open along the tip's y axis.",
        "max_acceleration, max_jerk: cautious guesses. Take the maker's.",
        "rest_posture: the arm's present one. It should be far from limits and singularities.",
    ]
    guesses += _add_gripper(profile, graph, [tree.joints[link] for link in hand[1:]])
    guesses += _add_topics(profile, graph)
    header = "".join(f"# - {guess}\n" for guess in guesses)
    body = yaml.safe_dump(profile, sort_keys=False, default_flow_style=None, width=100)
    return f"# Drafted by `tphsmm doctor --write-profile`. Check:\n{header}{body}", guesses


def _topic_with(graph: RobotGraph, joints: list[str]) -> str:
    for topic, positions in graph.positions.items():
        if set(joints) <= set(positions):
            return topic
    raise TaskError(f"No topic gives {', '.join(joints)}. Start a joint state broadcaster.")


def _add_gripper(profile: dict[str, Any], graph: RobotGraph, joints: list[Any]) -> list[str]:
    reported = {name for positions in graph.positions.values() for name in positions}
    fingers = [
        joint
        for joint in joints
        if joint.get("name") in reported and joint.find("mimic") is None and joint.findall("limit")
    ]
    grasps = [name for name, kind in graph.actions.items() if kind == "franka_msgs/action/Grasp"]
    commands = [name for name, kind in graph.actions.items() if kind.endswith("GripperCommand")]
    if not (fingers and (grasps or commands)):
        return ["gripper: none was found."]
    finger = fingers[0]
    lower, upper = (float(finger.find("limit").get(end, 0)) for end in ("lower", "upper"))
    slides = finger.get("type") == "prismatic"
    profile["gripper"] = {
        "kind": FRANKA_HAND if grasps else GRIPPER_COMMAND,
        "action": grasps[0].rpartition("/")[0] if grasps else commands[0],
        "joint": finger.get("name"),
        "open": upper if slides else lower,
        "closed": lower if slides else upper,
    }
    profile["topics"]["gripper_states"] = _topic_with(graph, [finger.get("name")])
    return ["gripper: `open` and `closed` are the joint's limits. Use what it reads at each end."]


def _add_topics(profile: dict[str, Any], graph: RobotGraph) -> list[str]:
    topics = profile["topics"]
    for role, ending in _TOPICS_BY_ENDING.items():
        if found := [name for name in graph.topics if name.endswith(ending)]:
            topics[role] = found[0]
    if "freedrive" in topics:
        profile["hand_guiding"] = {"controller": topics["freedrive"].rpartition("/")[0]}
    wrenches = sorted(
        name for name, kind in graph.topics.items() if kind.endswith("/WrenchStamped")
    )
    if not wrenches:
        return []
    topics["wrench"], profile["wrench"] = wrenches[0], {"frame": "flange", "sign": 1}
    return [f"wrench: check its frame and sign, and choose among {', '.join(wrenches)}."]

"""A robot's profile: one YAML file that names its driver and holds what differs between robots.

The shipped profiles are in `config/profiles/`. Launch files import this module, so it needs
neither ROS nor a package that only pip supplies.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tphsmm_ros.config.resources import resource
from tphsmm_ros.config.settings import from_mapping, setting, suggestion
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.workspace import HandShape
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.yaml_files import read_yaml
from tphsmm_ros.robots import profile_sections as sections
from tphsmm_ros.robots.profile_sections import ArmProfile

DEFAULT_PROFILE = "baxter"
PROFILES = tuple(sorted(path.stem for path in resource("config/profiles").glob("*.yaml")))
ROS2_CONTROL = "ros2_control"

_FILE_KEYS = ("description", "parameters", "hardware_parameters")
_MAX_EXTENDS = 8


@dataclass(frozen=True, eq=False)
class Profile:
    """A robot. In the file, `extends: NAME` takes every key that is left out from that profile.

    Attributes:
        driver: the package under `tphsmm_ros.robots` that talks to the robot.
        base_frame: its base link, in the URDF and in TF.
        arms: its arms. The first is the default.
        robot: the robot's name.
        description: its URDF file; empty if the robot publishes it on `robot_description`.
        prefix: begins the name of each joint and link. The file leaves it out of those names, and
            `load_profile` adds it.
        robot_frames: a regular expression that matches the TF frames of its own links.
        tip_length: from the flange to the tip, along the flange's z axis, m.
        tool_yaw: the rotation about that axis that has the fingers open along the tip's y axis,
            rad. With that convention, a skill's orientations mean the same on every robot.
        parameters: a ROS parameters file that always applies to this robot.
        hardware_parameters: a ROS parameters file that applies unless the robot is simulated.
        topics: topic names, by the role that the driver gives them. `{arm}` is the arm's name.
        body: the size of the hand and wrist, where the scene file does not give it.
        controller, gripper, hand_guiding, wrench: see `profile_sections`.
    """

    base_frame: str
    arms: tuple[ArmProfile, ...]
    driver: str = setting(ROS2_CONTROL, "", choices=("baxter", ROS2_CONTROL))
    robot: str = ""
    description: str = ""
    prefix: str = ""
    robot_frames: str = ""
    tip_length: float = setting(0.025, "", "m", 0.0, 0.6)
    tool_yaw: float = setting(0.0, "", "rad", -3.15, 3.15)
    parameters: str = ""
    hardware_parameters: str = "config/arm.yaml"
    topics: Mapping[str, str] = field(default_factory=dict)
    body: HandShape = HandShape()
    controller: sections.ControllerProfile = sections.ControllerProfile()
    gripper: sections.GripperProfile = sections.GripperProfile()
    hand_guiding: sections.HandGuidingProfile = sections.HandGuidingProfile()
    wrench: sections.WrenchProfile = sections.WrenchProfile()

    @property
    def description_topic(self) -> str:
        """Where the running robot publishes its URDF."""
        return self.topics.get("robot_description", "robot_description")

    @property
    def message_packages(self) -> tuple[str, ...]:
        """The packages in `interfaces/ros2_control/` whose types this robot's driver imports."""
        needed = {
            "controller_manager_msgs": self.driver == ROS2_CONTROL,
            "control_msgs": self.gripper.kind == sections.GRIPPER_COMMAND,
            "franka_msgs": self.gripper.kind == sections.FRANKA_HAND,
            "ur_dashboard_msgs": "safety_mode" in self.topics,
        }
        return tuple(package for package, is_needed in needed.items() if is_needed)

    @property
    def defaults(self) -> dict[str, Any]:
        """The defaults that this robot gives to the nodes' parameters, by their names."""
        values = {"arm": self.arms[0].name, "base_frame": self.base_frame}
        if self.driver != ROS2_CONTROL:
            return values
        has_gripper = self.gripper.kind != sections.NO_GRIPPER
        return values | {
            "tip_length": self.tip_length,
            "expect_tip_pose": False,
            "expect_robot_state": False,
            "has_gripper": has_gripper,
            "expect_gripper": has_gripper,
        }

    @property
    def arm_names(self) -> tuple[str, ...]:
        """The values that the `arm` parameter may take."""
        return tuple(arm.name for arm in self.arms)

    def arm(self, name: str) -> ArmProfile:
        """The arm of that name, in any letter case; the first for an empty name."""
        for arm in self.arms:
            if name.lower() in (arm.name.lower(), ""):
                return arm
        close = get_close_matches(name.lower(), self.arm_names, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        known = " or ".join(f"'{each}'" for each in self.arm_names)
        raise InputError(f"There is no arm '{name}'.{hint} Use {known}.")

    def title(self, arm: str) -> str:
        """What messages call an arm, such as "the left arm"."""
        return f"the {self.arm(arm).name if len(self.arms) > 1 else self.robot} arm"

    def joint_names(self, arm: str) -> tuple[str, ...]:
        """The arm's joints, from shoulder to wrist."""
        return self.arm(arm).joints

    @cache  # noqa: B019 (profiles live as long as the program)
    def arm_model(self, arm: str) -> ArmModel:
        """The arm's kinematics and collision shapes, from the profile's URDF. It is cached."""
        if not self.description:
            raise InputError(
                f"The profile of the {self.robot} has no URDF. Save the running robot's "
                "`robot_description` to a file, and name that as `description` in your profile."
            )
        path = resource(self.description)
        return self.arm_model_from(arm, path.read_text(encoding="utf-8"), str(path), path.parents)

    def arm_model_from(
        self, arm: str, urdf: str, source: str, folders: Sequence[Path] = ()
    ) -> ArmModel:
        """The arm's kinematics and collision shapes, from another URDF of this robot.

        Args:
            arm: the arm's name.
            urdf: the URDF as text.
            source: where the text came from, for error messages.
            folders: where to look for the packages that hold its meshes.
        """
        from tphsmm_ros.control.kinematics.urdf import arm_from_urdf  # needs Pinocchio

        spec = self.arm(arm)
        links = spec.flange_links
        flange = next(
            (link for link in links if re.search(f"{re.escape(link)}['\"]", urdf)), links[-1]
        )
        rest = np.array(spec.rest_posture)
        model = arm_from_urdf(urdf, self.base_frame, flange, rest, source, folders)
        model = replace(model, robot=self.robot)
        if model.joint_names != spec.joints:
            joints = ", ".join(spec.joints)
            raise InputError(f"{source} has no joints {joints}. Give this robot's description.")
        if self.driver != ROS2_CONTROL:
            return model
        return replace(
            model.with_tool_yaw(self.tool_yaw),
            max_acceleration=np.array(spec.max_acceleration),
            max_jerk=np.array(spec.max_jerk),
            stiff=True,
        )

    def running_arm_model(self, arm: str, urdf: str) -> ArmModel:
        """`arm_model_from` for the URDF that a running robot published."""
        try:
            return self.arm_model_from(arm, urdf, "its robot_description")
        except InputError as error:
            cause = str(error).removesuffix(" Give this robot's description.")
            raise InputError(
                f"The profile '{self.robot}' cannot be used with the running robot: {cause} Check "
                "the profile and its `prefix`, or draft one with `tphsmm doctor --write-profile`."
            ) from error


@cache
def load_profile(name: str = DEFAULT_PROFILE) -> Profile:
    """The shipped profile of that name, or else the one in the file at that path."""
    source = f"the profile '{name}'"
    content = _read(name, Path(), _MAX_EXTENDS)
    topics = content.pop("topics", None) or {}
    if not isinstance(topics, Mapping) or not all(isinstance(v, str) for v in topics.values()):
        raise InputError(f"{source}: under `topics`, put lines of the form `role: topic`.")
    profile = from_mapping(Profile, {"robot": Path(name).stem} | content, source)
    profile = replace(profile, topics={role: topic for role, topic in topics.items() if topic})
    if problem := _problem(profile):
        raise InputError(f"{source}: {problem}")
    return _with_prefix(profile) if profile.driver == ROS2_CONTROL else profile


def _read(name: str, folder: Path, depth: int) -> dict[str, Any]:
    """The keys of a profile, with those that it inherits. A path in it is relative to its file."""
    is_shipped = name in PROFILES
    path = (
        resource(f"config/profiles/{name}.yaml") if is_shipped else folder / Path(name).expanduser()
    )
    if not path.is_file():
        raise InputError(f"There is no profile or file '{name}'. {suggestion(name, PROFILES)}")
    if not depth:
        raise InputError(f"{path} extends itself. Extend one of {', '.join(PROFILES)}.")
    content = dict(read_yaml(path))
    for key in () if is_shipped else filter(content.get, _FILE_KEYS):
        content[key] = str(path.parent.absolute() / Path(str(content[key])).expanduser())
        if not Path(content[key]).is_file():
            raise InputError(f"{path}: its `{key}`, {content[key]}, is not a file.")
    if "extends" not in content:
        return content
    inherited = _read(str(content.pop("extends")), path.parent, depth - 1)
    for key, value in content.items():
        is_section = isinstance(value, Mapping) and isinstance(inherited.get(key), Mapping)
        inherited[key] = {**inherited[key], **value} if is_section else value
    return inherited


def _problem(profile: Profile) -> str:
    """What is wrong between the profile's keys, if anything."""
    try:
        re.compile(profile.robot_frames)
    except re.error as error:
        return f"`robot_frames` is no regular expression: {error}."
    if not profile.arms:
        return "`arms` is empty. Describe one."
    if profile.driver != ROS2_CONTROL:
        return ""
    for role in profile.topics:
        if role not in sections.TOPIC_ROLES:
            return f"`topics` has no role '{role}'. {suggestion(str(role), sections.TOPIC_ROLES)}"
    controller, guiding = profile.controller, profile.hand_guiding
    names = controller.name, controller.manager, profile.gripper.action, *profile.topics.values()
    for name in filter(None, names):
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
            return f"'{name}' is no ROS name. Use letters, digits, _ and /."
    if len(profile.arms) > 1:
        return "a ros2_control profile has one arm. Give each arm a profile and a namespace."
    if not (controller.name and "joint_states" in profile.topics):
        return "give the `name` under `controller`, and `joint_states` under `topics`."
    if not (profile.arms[0].max_acceleration and profile.arms[0].max_jerk):
        return "give the arm's `max_acceleration` and `max_jerk`: ros2_control limits neither."
    if guiding.controller and "freedrive" not in profile.topics:
        return "a hand-guiding `controller` needs the topic `freedrive`, which keeps it on."
    return ""


def _with_prefix(profile: Profile) -> Profile:
    prefix, arm = profile.prefix, profile.arms[0]
    names: dict[str, Any] = {
        key: tuple(prefix + name for name in getattr(arm, key))
        for key in ("joints", "flange_links", "wrapped_joints")
    }
    return replace(
        profile,
        arms=(replace(arm, **names),),
        base_frame=prefix + profile.base_frame,
        robot_frames=f"world|{re.escape(prefix)}(?:{profile.robot_frames})",
        gripper=replace(profile.gripper, joint=prefix + profile.gripper.joint),
    )


ARMS = load_profile().arm_names
"""The default robot's arms: the choices of every `arm` parameter. The first is the default."""
BASE_FRAME = load_profile().base_frame
"""The default robot's base: the default of every `base_frame` parameter."""

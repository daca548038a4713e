"""A robot's profile: one YAML file that names its driver and holds what differs between robots.

The shipped profiles are in `config/profiles/`. Launch files import this module, so it needs
neither ROS nor a package that only pip supplies.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tphsmm_ros.config.resources import resource
from tphsmm_ros.config.settings import from_mapping, suggestion
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.yaml_files import read_yaml

DEFAULT_PROFILE = "baxter"
PROFILES = tuple(sorted(path.stem for path in resource("config/profiles").glob("*.yaml")))


@dataclass(frozen=True)
class ArmProfile:
    """One arm of a robot.

    Attributes:
        name: what the `arm` parameter calls it.
        joints: the names of its N joints, from shoulder to wrist.
        flange_links: names that a URDF may give the link that carries the tool, best first.
        rest_posture: (N,) joint angles that are free of self-collision, rad.
    """

    name: str
    joints: tuple[str, ...]
    flange_links: tuple[str, ...]
    rest_posture: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Profile:
    """A robot. In the file, `extends: NAME` takes every key that is left out from that profile.

    Attributes:
        driver: the package under `tphsmm_ros.robots` that talks to the robot.
        description: its URDF. This and the other files are relative to the package's share folder.
        base_frame: its base link, in the URDF and in TF.
        arms: its arms. The first is the default.
        robot_frames: a regular expression that matches the TF frames of its own links.
        parameters: a ROS parameters file that always applies to this robot.
        hardware_parameters: a ROS parameters file that applies unless the robot is simulated.
        topics: topic names, by the role that the driver gives them. `{arm}` is the arm's name.
    """

    driver: str
    description: str
    base_frame: str
    arms: tuple[ArmProfile, ...]
    robot_frames: str = ""
    parameters: str = ""
    hardware_parameters: str = ""
    topics: Mapping[str, str] = field(default_factory=dict)

    @property
    def arm_names(self) -> tuple[str, ...]:
        """The values that the `arm` parameter may take."""
        return tuple(arm.name for arm in self.arms)

    def arm(self, name: str) -> ArmProfile:
        """The arm of that name. Raises `InputError` if there is none."""
        if name not in self.arm_names:
            known = " or ".join(f"'{each}'" for each in self.arm_names)
            raise InputError(f"There is no arm '{name}'. Use {known}.")
        return self.arms[self.arm_names.index(name)]

    def joint_names(self, arm: str) -> tuple[str, ...]:
        """The arm's joints, from shoulder to wrist."""
        return self.arm(arm).joints

    @cache  # noqa: B019 (profiles live as long as the program)
    def arm_model(self, arm: str) -> ArmModel:
        """The arm's kinematics and collision shapes, from the profile's URDF. It is cached."""
        path = resource(self.description)
        return self.arm_model_from(arm, path.read_text(encoding="utf-8"), str(path))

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
        flange = next((link for link in spec.flange_links if link in urdf), spec.flange_links[-1])
        rest = np.array(spec.rest_posture)
        model = arm_from_urdf(urdf, self.base_frame, flange, rest, source, folders)
        if model.joint_names != spec.joints:
            joints = ", ".join(spec.joints)
            raise InputError(f"{source} has no joints {joints}. Give this robot's description.")
        return model


@cache
def load_profile(name: str = DEFAULT_PROFILE) -> Profile:
    """The shipped profile of that name."""
    content = _read(name)
    topics = content.pop("topics", {})
    return replace(from_mapping(Profile, content, f"the profile '{name}'"), topics=topics)


def _read(name: str) -> dict[str, Any]:
    if name not in PROFILES:
        raise InputError(f"There is no profile '{name}'. {suggestion(name, PROFILES)}")
    content = dict(read_yaml(resource(f"config/profiles/{name}.yaml")))
    inherited = _read(content.pop("extends")) if "extends" in content else {}
    return inherited | content


ARMS = load_profile().arm_names
"""The default robot's arms: the choices of every `arm` parameter. The first is the default."""
BASE_FRAME = load_profile().base_frame
"""The default robot's base: the default of every `base_frame` parameter."""

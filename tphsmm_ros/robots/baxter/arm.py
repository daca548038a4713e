"""Baxter's arms. Launch files import this, so Pinocchio is loaded only when an arm is."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from tphsmm_ros.config.resources import resource
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.errors import InputError

SIDES = ("left", "right")
JOINTS = ("s0", "s1", "e0", "e1", "w0", "w1", "w2")

_UNTUCKED_LEFT = (-0.08, -1.0, -1.19, 1.94, 0.67, 1.03, -0.50)


def joint_names(side: str) -> tuple[str, ...]:
    """The seven joints of the `left` or `right` arm, from shoulder to wrist."""
    if side not in SIDES:
        raise InputError(f"There is no arm '{side}'. Use 'left' or 'right'.")
    return tuple(f"{side}_{joint}" for joint in JOINTS)


@cache
def chain(side: str) -> ArmModel:
    """The `left` or `right` arm, from the frame `base` to the hand, as we describe it."""
    path = resource("config/baxter.urdf")
    return described_arm(side, path.read_text(encoding="utf-8"), str(path))


def described_arm(side: str, urdf: str, source: str, folders: Sequence[Path] = ()) -> ArmModel:
    """That arm as the text `urdf` describes it. `folders` may hold its meshes' packages."""
    from tphsmm_ros.control.kinematics.urdf import arm_from_urdf

    names, rest = joint_names(side), np.array(_UNTUCKED_LEFT)
    rest[::2] *= 1.0 if side == "left" else -1.0
    # Some descriptions keep the name for a joint, and give the link a suffix.
    hand = f"{side}_hand_link" if f"{side}_hand_link" in urdf else f"{side}_hand"
    arm = arm_from_urdf(urdf, "base", hand, rest, source, folders)
    if arm.joint_names != names:
        raise InputError(f"{source} has no joints {', '.join(names)}. Give Baxter's description.")
    return arm

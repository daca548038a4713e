"""The names of a demonstration's columns."""

import math
import re
from collections.abc import Collection
from urllib.parse import quote, unquote

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.limits import MAX_NAME_LENGTH
from tphsmm_ros.model.storage import MAX_FRAMES

FORMAT_VERSION = 1
VERSION = "format_version"

TIME = ("t", "time")
POSITION = ("x", "y", "z")
QUATERNION = ("qx", "qy", "qz", "qw")
POSE = POSITION + QUATERNION
ANGLES = ("roll", "pitch", "yaw")
GRIPPER = "gripper"
RATES = ("vx", "vy", "vz", "dqx", "dqy", "dqz", "dqw", "dgripper")

JOINT_PREFIX = "joint:"
_UNPREFIXED_JOINT = re.compile(r"(left|right)_(s0|s1|e0|e1|w0|w1|w2)")
"""The joint names that format version 1 reserves. Their columns need no prefix."""
JOINT = re.compile(rf"{_UNPREFIXED_JOINT.pattern}|{JOINT_PREFIX}[^.]+")
"""Matches a joint's column. One with a dot, such as `joint:a.x`, belongs to a task frame."""
ROBOT = re.compile(r"robot:([^.]+)", re.IGNORECASE)
"""Matches the column that names the robot. Its cells hold `TOOL_CONVENTION`."""
TOOL_CONVENTION = 1
"""The tool points along the tip's z axis, and the fingers close along its y axis."""


def robot_column(robot: str) -> str:
    """The column that names a robot, such as `robot:ur`. Punctuation is percent-encoded."""
    return "robot:" + quote(robot).replace(".", "%2E")


def joint_column(joint: str) -> str:
    """The column of a joint, such as `joint:elbow`. Punctuation is percent-encoded."""
    if _UNPREFIXED_JOINT.fullmatch(joint):
        return joint
    return JOINT_PREFIX + quote(joint).replace(".", "%2E")


def joint_name(label: str) -> str:
    """The inverse of `joint_column`. A re-cased label, such as `JOINT:ELBOW`, gives lower case."""
    if not label.startswith(JOINT_PREFIX):
        label = label.lower().replace(" ", "_")
    return unquote(label.removeprefix(JOINT_PREFIX).strip())


def is_plausible_joint(joint: str, position: float) -> bool:
    """Whether a file may hold this position, rad. Only a prefixed joint may be continuous."""
    if abs(position) <= math.tau:
        return True
    return math.isfinite(position) and not _UNPREFIXED_JOINT.fullmatch(joint)


def check_frame_names(names: Collection[str]) -> None:
    """Raise InputError for frame names that a CSV header could not store unchanged."""
    if len(names) > MAX_FRAMES:
        raise InputError(f"{len(names)} frames, and the limit is {MAX_FRAMES}. Keep fewer.")
    for name in names:
        is_clean = name == " ".join(name.split()) and name.isprintable()
        if not is_clean or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                f"{name[:MAX_NAME_LENGTH]!r} cannot name a frame. Use 1 to {MAX_NAME_LENGTH} "
                "printable characters, with no stray spaces."
            )
    if len({name.lower() for name in names}) < len(names):
        raise InputError(f"Two of the frames {', '.join(names)} share a name. Rename one.")


def escape_formula(name: str) -> str:
    """Prefix an apostrophe to a column name that a spreadsheet would run as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "'")) else name

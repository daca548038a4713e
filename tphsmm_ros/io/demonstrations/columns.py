"""The names of a demonstration's columns."""

import re
from collections.abc import Collection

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
JOINT = re.compile(r"(left|right)_(s0|s1|e0|e1|w0|w1|w2)")


def check_frame_names(names: Collection[str]) -> None:
    """Refuse frames that would not come back the same from a header."""
    if len(names) > MAX_FRAMES:
        raise InputError(f"{len(names)} frames, and the limit is {MAX_FRAMES}. Keep fewer.")
    for name in names:
        tidy = name == " ".join(name.split()) and name.isprintable()
        if not tidy or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                f"{name[:MAX_NAME_LENGTH]!r} cannot name a frame. Use 1 to {MAX_NAME_LENGTH} "
                "printable characters, with no stray spaces."
            )
    if len({name.lower() for name in names}) < len(names):
        raise InputError(f"Two of the frames {', '.join(names)} share a name. Rename one.")


def heading(name: str) -> str:
    """A column's name, behind an apostrophe where a spreadsheet would take it for a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "'")) else name

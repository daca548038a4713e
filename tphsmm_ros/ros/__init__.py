"""The ROS 2 nodes, with their runtime, launch descriptions and visualization."""

import os
import re

from tphsmm_ros.errors import InputError

NAMESPACE = "/tphsmm"
NAMESPACE_VARIABLE = "TPHSMM_NAMESPACE"
NODES = ("link", "simulator", "recorder", "learner", "controller", "web")
DATA_FOLDER = "~/tphsmm"
PAGE_NOTICE = "The page is at"
"""What the node `web` prints before its address."""


def nodes_namespace(robot: str = "") -> str:
    """Our nodes' namespace, under the `robot`'s. That defaults to the environment's, or none."""
    robot = (robot or os.environ.get(NAMESPACE_VARIABLE, "")).strip("/")
    if robot and not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", robot, re.ASCII):
        raise InputError(f"'{robot}' is no ROS namespace. Use letters, digits, _ and /.")
    return f"/{robot}{NAMESPACE}" if robot else NAMESPACE

"""The latest that the page has heard of the robot and its surroundings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.status import Phase

_AT_REST = (Phase.IDLE, Phase.SUCCEEDED, Phase.REFUSED, Phase.STOPPED, Phase.ABORTED)


@dataclass
class Snapshot:
    """Lists of markers are replaced, never changed.

    Attributes:
        arm: None while it is silent.
        fingers: the gripper is the electric one.
        frames: each task frame's pose and age in seconds; None if it was never seen.
        status: the controller's message; None while it is silent.
        scene: the simulator's markers.
        plan_markers: the controller's markers.
        keep_outs: those of the scene file.
    """

    arm: RobotState | None = None
    closed: bool = False
    fingers: bool = False
    frames: dict[str, tuple[Pose, float] | None] = field(default_factory=dict)
    status: Any = None
    scene: Sequence[Any] = ()
    plan_markers: Sequence[Any] = ()
    keep_outs: Sequence[Any] = ()

    @property
    def has_goal(self) -> bool:
        """The controller is working on a goal."""
        return self.status is not None and Phase(self.status.state) not in _AT_REST

    @property
    def task(self) -> str:
        """What is to be done in the simulator's scene."""
        return next((marker.text for marker in self.scene if marker.ns == "task"), "")


def pose_of(message: Any) -> Pose:
    """The position and quaternion (7,) of a geometry_msgs/Pose."""
    at, turn = message.position, message.orientation
    return np.array([at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w])

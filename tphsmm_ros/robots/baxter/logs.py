"""Where Baxter's state is found in a bag, and in a file of the SDK's `joint_recorder.py`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.io.importers.robot_log import ArmSignals, GripperSignal, RobotSignals
from tphsmm_ros.robots.profile import Profile

_FINGER_TRAVEL = 0.020833  # m
_MESSAGE_TYPES = ("baxter_core_msgs/msg/EndpointState", "baxter_core_msgs/msg/EndEffectorState")
_SUCTION = re.compile(r'"(?:sucking|vacuum)"\s*:\s*(true|false)')


def _gripper_closure(messages: Sequence[Any]) -> Array:
    """(N,) 0 open to 1 closed, from EndEffectorState messages. Holding an object counts as 1."""
    rows = []
    for message in messages:
        suction = _SUCTION.findall(message.state)
        gripping = message.gripping == 1 or "true" in suction
        rows.append([gripping, 0 if suction else message.position])
    holding, position = np.array(rows, dtype=float).T
    # A suction gripper has no position, and one ROS 2 bridge leaves the fingers' position at zero.
    return np.maximum(holding, 1 - position / 100 if np.nan_to_num(position).any() else position)


def log_signals(profile: Profile) -> RobotSignals:
    """Tell the importers where to find each arm's joints, tip and gripper."""
    arms = {
        side: ArmSignals(
            profile.joint_names(side),
            tip_topic=f"limb/{side}/endpoint_state",
            gripper_topic=f"end_effector/{side}_gripper/state",
            finger_joint=GripperSignal(f"{side[0]}_gripper_l_finger_joint", _FINGER_TRAVEL, 0),
            gripper_column=GripperSignal(f"{side}_gripper", 100, 0),
        )
        for side in profile.arm_names
    }
    joint_topic = profile.topics["joint_states"]
    return RobotSignals(arms, profile.robot_frames, joint_topic, _gripper_closure, _MESSAGE_TYPES)

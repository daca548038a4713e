"""What a robot published during a few seconds of listening. This module needs no ROS."""

import time
from collections import defaultdict
from typing import Any

from tphsmm_ros.robots.baxter.arm import PROFILE
from tphsmm_ros.robots.baxter.reports import ArmReports
from tphsmm_ros.robots.baxter.ros1.bridge import BridgeStatus
from tphsmm_ros.robots.baxter.topics import Topic, Topics
from tphsmm_ros.tf.frame_tree import FrameTree


class Survey:
    """The input of `checks.run_checks`: the messages received, and the state of the ROS graph.

    Attributes:
        arrivals: when each topic's messages arrived, s.
        clock_offsets: the robot's stamps minus this computer's wall-clock time, s.
        end: when the listening ended, s.
        robots: how many nodes publish this arm's state.
        command_subscribers: how many ROS 2 nodes take this arm's joint commands.
        bridge: the status of our ROS 1 bridge; None when it is not in use.
    """

    def __init__(self, side: str) -> None:
        self.side = side
        self.topics = Topics(side)
        self.reports = ArmReports(side)
        self.frames = FrameTree(PROFILE.robot_frames)
        self.arrivals: dict[Topic, list[float]] = defaultdict(list)
        self.clock_offsets: list[float] = []
        self.end = 0.0
        self.robots = 0
        self.command_subscribers = 0
        self.bridge: BridgeStatus | None = None

    def add(self, topic: Topic, message: Any, now: float) -> None:
        """Record one message, from ROS 2 or from the bridge.

        Args:
            topic: one of `topics`.
            message: a message of that topic's type.
            now: its arrival time, s.
        """
        table, reports = self.topics, self.reports
        if topic == table.joint_states:
            if not reports.on_joint_states(message, now):
                return
            stamp = message.header.stamp
            self.clock_offsets.append(stamp.sec + stamp.nanosec * 1e-9 - time.time())
        elif topic == table.endpoint_state:
            reports.on_endpoint_state(message, now)
        elif topic == table.robot_state:
            reports.on_robot_state(message, now)
        elif topic == table.gripper_state:
            reports.gripper.on_state(message, now)
        elif topic == table.gripper_properties:
            reports.gripper.on_properties(message)
        elif topic in (table.tf, table.tf_static):
            self.frames.epoch = time.time() - now
            for transform in message.transforms:
                self.frames.add_message(transform, now, topic.latched)
        self.arrivals[topic].append(now)
        self.end = max(self.end, now)

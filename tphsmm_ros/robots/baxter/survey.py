"""What was heard from a robot during a few seconds of listening. No ROS here."""

import time
from collections import defaultdict
from typing import Any

from tphsmm_ros.robots.baxter.frames import ROBOT_FRAMES
from tphsmm_ros.robots.baxter.reports import ArmReports
from tphsmm_ros.robots.baxter.ros1.bridge import BridgeStatus
from tphsmm_ros.robots.baxter.topics import Topic, topics
from tphsmm_ros.tf.frame_tree import FrameTree


class Survey:
    """The evidence for `checks.examine`. The listener fills in what the graph shows.

    Attributes:
        arrivals: when each topic's messages came, s.
        clock_offsets: the robot's stamps less this computer's time of day, s.
        end: when the listening ended, s.
        robots: how many publish this arm's state.
        command_subscribers: how many ROS 2 nodes take this arm's joint commands.
        link: the state of our link to the robot; None when there is none.
    """

    def __init__(self, side: str) -> None:
        self.side = side
        self.topics = topics(side)
        self.reports = ArmReports(side)
        self.frames = FrameTree(ROBOT_FRAMES)
        self.arrivals: dict[Topic, list[float]] = defaultdict(list)
        self.clock_offsets: list[float] = []
        self.end = 0.0
        self.robots = 0
        self.command_subscribers = 0
        self.link: BridgeStatus | None = None

    def hear(self, topic: Topic, message: Any, now: float) -> None:
        """Take a message, from ROS 2 or from the link, that arrived at `now`."""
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
                self.frames.hear(transform, now, topic.latched)
        self.arrivals[topic].append(now)
        self.end = max(self.end, now)

"""Leaves out what would only cost every ROS 2 listener time. Joint and tip states all pass."""

import math
from dataclasses import replace
from typing import Any

from tphsmm_ros.robots.baxter.ros1.messages import MAX_SEQUENCE_LENGTH
from tphsmm_ros.robots.baxter.topics import Topic

_PERIOD = 0.025  # s; a camera's 30 Hz passes whole
_FLAG_TYPES = ("AssemblyState", "CollisionDetectionState", "DigitalIOState")


class Thinner:
    """The robot sends its flags, and the pose of each of its links, up to 100 times a second."""

    def __init__(self) -> None:
        self._flags: dict[Topic, tuple[list[Any], float]] = {}
        self._frame_times: dict[str, float] = {}

    def thin(self, topic: Topic, message: Any, now: float) -> Any:
        """What is left of the message, or None. A changed flag always passes."""
        if topic.type.endswith(_FLAG_TYPES):
            flags = [value for name, value in vars(message).items() if name != "header"]
            last_flags, last_time = self._flags.get(topic, (None, -math.inf))
            if flags == last_flags and now - last_time < _PERIOD:
                return None
            self._flags[topic] = flags, now
        elif topic.name == "/tf":
            times = self._frame_times
            if len(times) > MAX_SEQUENCE_LENGTH:
                times.clear()
            due = [
                each
                for each in message.transforms
                if now - times.get(each.child_frame_id, -math.inf) >= _PERIOD
            ]
            times.update((each.child_frame_id, now) for each in due)
            return replace(message, transforms=due) if due else None
        return message

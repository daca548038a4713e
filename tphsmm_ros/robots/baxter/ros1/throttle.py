"""Limits the rate of Baxter's status flags and TF. Joint and tip states are never throttled."""

import math
from dataclasses import replace
from typing import Any

from tphsmm_ros.robots.baxter.ros1.messages import MAX_SEQUENCE_LENGTH
from tphsmm_ros.robots.baxter.topics import Topic

_PERIOD = 0.025  # s; a camera's 30 Hz passes whole
_FLAG_TYPES = ("AssemblyState", "CollisionDetectionState", "DigitalIOState")


class Throttle:
    """Reduces flags and transforms from 100 Hz to at most 40 Hz, which saves subscribers CPU."""

    def __init__(self) -> None:
        self._flags: dict[Topic, tuple[list[Any], float]] = {}
        self._frame_times: dict[str, float] = {}

    def filter(self, topic: Topic, message: Any, now: float) -> Any:
        """The part of a message that is due, or None. A changed flag always passes.

        Args:
            topic: where the message came from.
            message: the decoded message.
            now: its arrival time, s.
        """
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

"""Puts the arm in freedrive for a recording, and takes it out again. This module needs no ROS."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.profile import Profile

KEEP_ALIVE_PERIOD = 0.2
"""Seconds between calls of `keep_alive`. A UR leaves freedrive after 1 s without one."""

_IDLE_SECONDS = 0.5  # without a command, after which the arm counts as not driven


@dataclass
class HandGuiding:
    """Freedrive lasts only while `keep_alive` is called, so it lapses if this process dies.

    Attributes:
        profile: the robot.
        switch: activates its first controller and deactivates its second, or raises `TaskError`.
        enable: publishes on the `freedrive` topic.
        commanded_at: when any node last commanded the arm, s.
    """

    profile: Profile
    switch: Callable[[str, str], object]
    enable: Callable[[bool], object]
    commanded_at: float = -math.inf
    _is_on: bool = False

    def begin(self, now: float) -> str:
        """Switch to freedrive at time `now`, s. Returns what to tell the teacher."""
        guiding = self.profile.hand_guiding
        if not guiding.controller:
            return guiding.instructions
        if abs(now - self.commanded_at) < _IDLE_SECONDS:
            return "The arm is being driven, so it was not put in freedrive."
        self._is_on = True  # a switch that fails may still have deactivated the arm's controller
        try:
            self.switch(guiding.controller, self.profile.controller.name)
        except TaskError as error:
            return " ".join(
                filter(None, [f"No freedrive: {error}", self.end(), guiding.instructions])
            )
        self.keep_alive()
        return "The arm is in freedrive."

    def keep_alive(self) -> None:
        """Keep freedrive on, if it is."""
        if self._is_on:
            self.enable(True)

    def end(self) -> str:
        """Switch back, if `begin` switched. Returns what went wrong, if anything."""
        if not self._is_on:
            return ""
        self._is_on = False
        self.enable(False)
        try:
            self.switch(self.profile.controller.name, self.profile.hand_guiding.controller)
        except TaskError as error:
            return f"The arm's controller was not restored: {error}"
        return ""

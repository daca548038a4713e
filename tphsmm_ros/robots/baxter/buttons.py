"""The arm's own buttons, so that the teacher never walks to the keyboard."""

import math
from collections.abc import Callable
from typing import Any

from baxter_core_msgs.msg import DigitalOutputCommand
from rclpy.node import Node

from tphsmm_ros.control.robot import Command
from tphsmm_ros.robots.baxter.driver import BaxterDriver
from tphsmm_ros.robots.baxter.endpoints import advertise, subscribe
from tphsmm_ros.robots.baxter.topics import topics

_BOUNCE_SECONDS = 0.3


class Button:
    """Calls `on_press` once for each press. One that is down when first heard was not pressed."""

    def __init__(self, clock: Callable[[], float], on_press: Callable[[], object]) -> None:
        self._clock = clock
        self._on_press = on_press
        self._down = True
        self._pressed_at = -math.inf

    def hear(self, message: Any) -> None:
        """Take a DigitalIOState."""
        was_down, self._down = self._down, message.state == 1
        if self._down and not was_down and abs(self._clock() - self._pressed_at) > _BOUNCE_SECONDS:
            self._pressed_at = self._clock()
            self._on_press()


class TeachingButtons:
    """The cuff's long button closes the gripper and its round one opens it.

    A press of the navigator's wheel, on the forearm, calls `on_record`.
    """

    def __init__(
        self,
        node: Node,
        arm: BaxterDriver,
        clock: Callable[[], float],
        on_record: Callable[[], object],
    ) -> None:
        self._arm = arm
        self._logger = node.get_logger()
        table = topics(arm.side)
        for topic, on_press in (
            (table.close_button, lambda: self._work_gripper(close=True)),
            (table.open_button, lambda: self._work_gripper(close=False)),
            (table.record_button, on_record),
        ):
            subscribe(node, topic, Button(clock, on_press).hear, depth=20)
        self._light = advertise(node, table.light)

    def show_recording(self, recording: bool) -> None:
        """Light the navigator while a recording runs."""
        name = f"{self._arm.side}_inner_light"
        self._light.publish(DigitalOutputCommand(name=name, value=recording))

    def _work_gripper(self, close: bool) -> None:
        state = self._arm.gripper.state()
        if state is not None and state.fault:
            self._logger.warning(state.fault)
        else:
            self._arm.send(Command(close_gripper=close))

"""Diagnosing and enabling a Baxter, and calibrating its gripper."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext, suppress
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.baxter.bridge_relay import status_in
from tphsmm_ros.robots.baxter.checks import run_checks
from tphsmm_ros.robots.baxter.driver import BaxterDriver
from tphsmm_ros.robots.baxter.endpoints import advertise, message_class, subscribe
from tphsmm_ros.robots.baxter.gripper import ELECTRIC, SUCTION
from tphsmm_ros.robots.baxter.reports import ESTOP_PRESSED
from tphsmm_ros.robots.baxter.ros1.bridge import Bridge
from tphsmm_ros.robots.baxter.survey import Survey
from tphsmm_ros.robots.baxter.topics import Topic, Topics
from tphsmm_ros.robots.driver import Finding, Maintenance

_CALIBRATION_TIMEOUT = 20.0  # s
_REPEAT_PERIOD = 0.1  # s


class BaxterMaintenance(Maintenance):
    """Implements `Maintenance`, which describes the methods' arguments."""

    def diagnose(
        self,
        seconds: float,
        frames: Sequence[str],
        base_frame: str,
        tip_length: float | None,
        address: str | None,
    ) -> list[Finding]:
        """Survey the robot's topics, then run every check that the survey allows.

        Args:
            seconds, frames, base_frame, tip_length: see `Maintenance.diagnose`.
            address: a ROS 1 master, to which a bridge is opened for the time of the survey.
        """
        survey, lock = Survey(self.arm), threading.Lock()
        client, table = self.client, survey.topics

        def add(topic: Topic, message: Any) -> None:
            with lock:  # the bridge calls from its own threads
                survey.add(topic, message, time.monotonic())

        direct = nullcontext() if address is None else closing(Bridge(address, self.arm, add))
        with direct as bridge:
            # Cameras publish in ROS 2 even when the robot is reached directly.
            for topic in [table.tf] if bridge else table.all():
                if not topic.to_robot and topic != table.tf_static:
                    subscribe(client.node, topic, partial(add, topic), depth=100)
            static = table.tf_static
            subscribe(client.node, static, partial(add, static), 100, latched=True)
            diagnostics = client.listen(DiagnosticArray, "/diagnostics")
            with suppress(TaskError):  # the findings say what never arrived
                client.wait_for(survey.reports.state, "the robot")
            client.spin(seconds)
            self._survey_graph(survey, bridge, diagnostics)
        return run_checks(survey, frames, base_frame, tip_length)

    def set_enabled(self, enabled: bool, reset: bool) -> None:
        """This switches both arms."""
        table = Topics(self.arm, self.profile)
        states: list[Any] = []
        subscribe(self.client.node, table.robot_state, states.append)
        self.client.wait_for(lambda: states, f"{table.robot_state.name}. Run `tphsmm doctor`")
        if enabled and states[-1].estop_button == ESTOP_PRESSED:
            raise TaskError("The emergency stop is pressed. Release it, then add --reset.")
        if enabled and states[-1].stopped:
            if not reset:
                raise TaskError("The robot is in an emergency stop. Clear the cause; add --reset.")
            self._publish_until(table.reset, lambda: not states[-1].stopped)
        self._publish_until(table.enable, lambda: states[-1].enabled == enabled, data=enabled)

    def calibrate_gripper(self) -> tuple[str, bool]:
        """An electric gripper opens and closes fully. A suction gripper needs no calibration."""
        driver = BaxterDriver(self.client.node, self.arm, time.monotonic, commands=False)
        gripper = driver.gripper
        state = self.client.wait_for(
            lambda: gripper.kind and driver.is_gripper_connected() and gripper.state(),
            f"the {self.arm} gripper. Run `tphsmm doctor`",
        )
        if gripper.kind == SUCTION:
            return SUCTION, False
        if state.holding:
            raise TaskError("The gripper holds an object and would drop it. Empty it first.")
        gripper.calibrate()
        self.client.wait_for(
            lambda: (now := gripper.state()) is not None and now.settled,
            "the gripper to calibrate. Free its fingers, and run `tphsmm doctor`",
            _CALIBRATION_TIMEOUT,
        )
        if gripper.diagnosis()[0]:
            raise TaskError(f"Calibration failed. {' '.join(gripper.diagnosis())}")
        return ELECTRIC, True

    def _survey_graph(self, survey: Survey, bridge: Bridge | None, diagnostics: list[Any]) -> None:
        """Count who publishes the arm's state and who takes its commands, and end the survey."""
        node, state = self.client.node, survey.topics.endpoint_state.name
        sources = [each.node_name for each in node.get_publishers_info_by_topic(state)]
        if bridge:
            survey.bridge = bridge.status()
            survey.robots = survey.bridge.publishers.get(state, 0)
            survey.robots += sum(source != "link" for source in sources)
        else:
            if "link" in sources:
                survey.bridge = self.client.wait_for(
                    lambda: next(filter(None, map(status_in, reversed(diagnostics))), None),
                    "the bridge's status on /diagnostics. Start the node `link` again",
                )
            survey.robots = len(sources)
            survey.command_subscribers = node.count_subscribers(survey.topics.joint_command.name)
        survey.end = time.monotonic()

    def _publish_until(self, topic: Topic, is_done: Callable[[], bool], **fields: Any) -> None:
        publisher = advertise(self.client.node, topic)

        def repeat() -> bool:
            if not is_done():
                publisher.publish(message_class(topic)(**fields))
                self.client.spin(_REPEAT_PERIOD)
            return is_done()

        remedy = "Untuck its arms; run `tphsmm doctor`"
        self.client.wait_for(repeat, f"the robot to obey {topic.name}. {remedy}")


MAINTENANCE = BaxterMaintenance

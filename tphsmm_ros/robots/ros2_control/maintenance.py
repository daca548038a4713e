"""Diagnosing a ros2_control arm. Enabling it and calibrating its gripper are left to its maker."""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots.driver import Finding, Maintenance, robot_topic
from tphsmm_ros.robots.ros2_control.checks import ArmSurvey, run_checks
from tphsmm_ros.robots.ros2_control.driver import Ros2ControlDriver
from tphsmm_ros.tf.frame_tree import FrameTree

_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Ros2ControlMaintenance(Maintenance):
    """Implements `Maintenance`, which describes the methods' arguments."""

    def diagnose(
        self,
        seconds: float,
        frames: Sequence[str],
        base_frame: str,
        tip_length: float | None,
        address: str | None,
    ) -> list[Finding]:
        """Listen as the controller does, but without a publisher.

        Args:
            seconds, frames, base_frame: see `Maintenance.diagnose`.
            tip_length, address: must be None, since they apply only to a Baxter.
        """
        if address is not None or tip_length is not None:
            raise InputError("--robot and --tip are for a Baxter. Leave them out.")
        client, node, profile = self.client, self.client.node, self.profile
        arrivals: list[float] = []
        driver = Ros2ControlDriver(
            node,
            self.arm,
            time.monotonic,
            commands=False,
            profile=profile,
            on_joints=lambda: arrivals.append(time.monotonic()),
        )
        driver.watch_health()
        tree = FrameTree(profile.robot_frames)

        def on_tf(static: bool, message: Any) -> None:
            now = time.monotonic()
            tree.epoch = time.time() - now
            for transform in message.transforms:
                tree.add_message(transform, now, static)

        node.create_subscription(TFMessage, "/tf", partial(on_tf, False), qos_profile_sensor_data)
        node.create_subscription(TFMessage, "/tf_static", partial(on_tf, True), _LATCHED)
        descriptions = client.listen(String, robot_topic(node, profile.description_topic), _LATCHED)
        with suppress(TaskError):  # the findings say what never arrived
            client.wait_for(lambda: driver.reports.state(time.monotonic()), "the robot")
        arrivals.clear()
        client.spin(seconds)
        topic = robot_topic(node, profile.topics["joint_states"])
        survey = ArmSurvey(
            profile,
            driver.reports,
            tree,
            arrivals,
            end=time.monotonic(),
            urdf=descriptions[-1].data if descriptions else "",
            publishers=[each.node_name for each in node.get_publishers_info_by_topic(topic)],
            controllers={each.name: each.state for each in driver.controllers or ()},
            on_simulated_time=bool(node.count_publishers("/clock")),
        )
        return run_checks(survey, frames, base_frame)

    def set_enabled(self, enabled: bool, reset: bool) -> None:
        """Not offered."""
        raise InputError("Switch this robot on and off with its maker's tools.")

    def calibrate_gripper(self) -> tuple[str, bool]:
        """Not offered."""
        raise InputError("Calibrate this gripper with its maker's tools.")


MAINTENANCE = Ros2ControlMaintenance

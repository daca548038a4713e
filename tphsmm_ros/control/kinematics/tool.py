"""The measured tip pose: the nominal kinematics, corrected by the pose that the robot reports."""

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import displaced, length, pose_error, rotation

_SMOOTHING = 0.5  # s: joints and tip arrive at different moments, so their difference is noisy
_MAX_OFFSET = 0.03  # m: several times what a calibrated arm is off
_MAX_ANGLE = 0.15  # rad


class Tool:
    """The kinematics with the tool, and a low-pass estimate of their calibration error.

    Args:
        chain: the arm.
        robot: reports from which the tool's length is measured.
        settings: give the length for a robot that reports no tip pose.

    Attributes:
        kinematics: the nominal kinematics, with that length.
        error: (6,) from the nominal to the reported tip, m and rad.
        pose: (7,) the measured tip pose.
    """

    def __init__(self, chain: ArmModel, robot: RobotState, settings: ControlSettings) -> None:
        tip_length = settings.tip_length
        reported = robot.tip if settings.expect_tip_pose else None
        if reported is not None:
            hand = Kinematics(chain, 0.0).forward(robot.joints)
            tip_length = max(float((reported[:3] - hand[:3]) @ rotation(hand)[:, 2]), 0.0)
        self._uses_reports = reported is not None
        self.kinematics = Kinematics(chain, tip_length, settings.joint_margin)
        self.error = np.zeros(6)
        self.pose = self.kinematics.forward(robot.joints)
        self.update(robot, np.inf)

    def update(self, robot: RobotState, elapsed: float) -> None:
        """Process the robot's reports, `elapsed` seconds after the previous ones."""
        nominal = self.kinematics.forward(robot.joints)
        if self._uses_reports and robot.tip is not None:
            fraction = min(elapsed / _SMOOTHING, 1.0)
            self.error = self.error + fraction * (pose_error(nominal, robot.tip) - self.error)
            offset, angle = length(self.error[:3]), length(self.error[3:])
            if offset > _MAX_OFFSET or angle > _MAX_ANGLE:
                raise Fault(
                    Reason.TOOL_MISMATCH,
                    f"The reported tip is {offset * 1000:.0f} mm and {np.degrees(angle):.0f}° from "
                    "where the joint angles put it. The tip must lie on the hand's z axis, and "
                    "only one robot may publish: run `tphsmm doctor`.",
                )
        self.pose = self.actual(nominal)

    def actual(self, nominal: Pose) -> Pose:
        """Where the tip is when the nominal kinematics say `nominal`."""
        return displaced(nominal, self.error)

    def nominal(self, actual: Pose) -> Pose:
        """What to ask of the nominal kinematics to have the tip at `actual`."""
        return displaced(actual, -self.error)

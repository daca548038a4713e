"""Merges what a ros2_control arm reports into one `RobotState`. This module needs no ROS.

A controller's command topic gives no answer, so whatever would make the arm ignore it has to be
noticed here.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import rotation
from tphsmm_ros.robots.joint_states import JointMerger
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.robots.profile_sections import NO_GRIPPER, TRAJECTORY
from tphsmm_ros.robots.ros2_control.gripper import GripTracker
from tphsmm_ros.robots.ros2_control.stream import HISTORY, LEAD

ACTIVE = "active"

_MAX_AHEAD, _MAX_BEHIND = LEAD / 3, HISTORY  # s by which the controller's clock may differ
_SKEW_SECONDS = 2.0  # over which the offset of the clocks is estimated
_DISCOVERY_SECONDS = 3.0  # after the first joint state, in which the controller must answer
_NORMAL_MODES, _EMERGENCY_MODES = (1, 2), (6, 7)  # of ur_dashboard_msgs/SafetyMode


class ControlReports:
    """The latest report of each kind. Times are arrivals, in seconds on one clock.

    Args:
        profile: the robot.
        model: its arm, to rotate a wrench from the flange's axes; None if no wrench is passed.

    Attributes:
        gripper: follows the finger joint.
        controller_joints: the controller's `joints` parameter; None while it does not answer.
        controller_state: its state in the controller manager; None if that does not say.
        speed_scaling: the fraction of the commanded speed that the robot allows.
        safety_mode: a UR's, as in ur_dashboard_msgs/SafetyMode.
        program_running: whether a UR runs the program that takes commands.
    """

    def __init__(self, profile: Profile, model: ArmModel | None = None) -> None:
        self._profile, self._arm = profile, profile.arms[0]
        self.gripper = GripTracker(profile.gripper)
        self.controller_joints: Sequence[str] | None = None
        self.controller_state: str | None = None
        self.speed_scaling = 1.0
        self.safety_mode = _NORMAL_MODES[0]
        self.program_running = True
        self._joints = JointMerger(self._arm.joints)
        self._wrapped = [self._arm.joints.index(name) for name in self._arm.wrapped_joints]
        self._first_time = math.inf
        self._offsets: deque[tuple[float, float]] = deque()  # time and offset, the largest first
        self._wrench: Array | None = None
        self._wrench_time: float | None = None
        self._flange = model and Kinematics(model.with_tool_yaw(-profile.tool_yaw), 0.0)

    @property
    def angles(self) -> Array:
        """(N,) the latest joint angles, rad; NaN for a joint that has not been reported."""
        return np.array(self._joints.angles)

    @property
    def clock_offset(self) -> float:
        """By how much the robot's clock is ahead of ours, s, less the fastest recent delivery."""
        return self._offsets[0][1] if self._offsets else 0.0

    def on_joint_states(
        self, names: Sequence[str], positions: Sequence[float], time: float
    ) -> bool:
        """Merge a JointState. Returns whether it had any of the arm's joints.

        Args:
            names: its joints.
            positions: theirs, rad or m.
            time: its arrival, s.
        """
        angles, gripper = self._joints.angles, self._profile.gripper
        before = [angles[index] for index in self._wrapped]
        has_arm = self._joints.add(names, positions, time)
        for index, previous in zip(self._wrapped, before, strict=True):
            if math.isfinite(previous - angles[index]):
                angles[index] += math.tau * round((previous - angles[index]) / math.tau)
        if has_arm:
            self._first_time = min(self._first_time, time)
        if gripper.kind != NO_GRIPPER and gripper.joint in names and len(names) == len(positions):
            self.gripper.on_position(positions[names.index(gripper.joint)], time)
        return has_arm

    def on_stamp(self, offset: float, time: float) -> None:
        """Take a joint state's stamp minus our ROS time at its arrival, and that arrival, s."""
        offsets = self._offsets
        while offsets and offsets[-1][1] <= offset:
            offsets.pop()
        offsets.append((time, offset))
        while not 0 <= time - offsets[0][0] <= _SKEW_SECONDS:
            offsets.popleft()

    def on_wrench(self, wrench: Sequence[float], time: float) -> None:
        """Take the force and torque (6,) as they are published, and their arrival, s."""
        self._wrench, self._wrench_time = self._profile.wrench.sign * np.array(wrench), time

    def state(self, now: float) -> RobotState | None:
        """None until every joint has been received, and the controller has had time to answer."""
        is_new = self.controller_joints is None and now < self._first_time + _DISCOVERY_SECONDS
        return None if is_new else self.arm_state(self.fault())

    def arm_state(self, fault: Fault | None = None) -> RobotState | None:
        """The state for a node that only listens. None until every joint has been received."""
        if self._joints.time == -math.inf:
            return None
        angles, wrench = self.angles, self._wrench
        if wrench is not None and self._flange and self._profile.wrench.frame == "flange":
            wrench = (wrench.reshape(2, 3) @ rotation(self._flange.forward(angles)).T).ravel()
        return RobotState(
            self._joints.time,
            angles,
            stopped=self.safety_mode in _EMERGENCY_MODES,
            gripper=self.gripper.state(),
            other_joints=dict(self._joints.others),
            wrench=wrench,
            wrench_time=self._wrench_time,
            speed_scaling=self.speed_scaling,
            fault=fault,
        )

    def fault(self) -> Fault | None:
        """The first reason why commands would not move the arm as meant."""
        return self.safety_fault() or self.controller_fault() or self.clock_fault()

    def safety_fault(self) -> Fault | None:
        """A stop by the robot's own safety system, or a program that does not run."""
        if self.safety_mode in _EMERGENCY_MODES:
            message = "The robot is in an emergency stop. Release it, and start its program again."
            return Fault(Reason.EMERGENCY_STOP, message)
        if self.safety_mode not in _NORMAL_MODES:
            message = f"The robot has stopped itself (safety mode {self.safety_mode})."
            return Fault(Reason.PROTECTIVE_STOP, f"{message} Clear the cause, and unlock it.")
        if not self.program_running:
            message = "The robot's External Control program is not running. Start it."
            return Fault(Reason.CONTROLLER_INACTIVE, message)
        return None

    def controller_fault(self) -> Fault | None:
        """A controller that is absent, inactive, or for other joints."""
        name, joints = self._profile.controller.name, self.controller_joints
        if joints is None:
            remedy = "Load it, or name yours in the profile: `tphsmm doctor` lists them."
            return Fault(Reason.CONTROLLER_INACTIVE, f"'{name}' does not answer. {remedy}")
        if sorted(joints) != sorted(self._arm.joints):
            return Fault(
                Reason.PROFILE_MISMATCH,
                f"'{name}' drives {', '.join(joints) or 'no joints'}, but the profile has "
                f"{', '.join(self._arm.joints)}. Correct its `prefix`, joints or controller.",
            )
        if self.controller_state not in (None, ACTIVE):
            remedy = (
                f"End any recording, or run `ros2 control switch_controllers --activate {name}`."
            )
            return Fault(
                Reason.CONTROLLER_INACTIVE, f"'{name}' is {self.controller_state}. {remedy}"
            )
        return None

    def clock_fault(self) -> Fault | None:
        """Clocks so far apart that the controller would play the wrong part of each window."""
        offset = self.clock_offset
        if self._profile.controller.kind != TRAJECTORY or -_MAX_BEHIND <= offset <= _MAX_AHEAD:
            return None
        return Fault(
            Reason.CLOCK_SKEW,
            f"The robot's clock is {abs(offset):.3f} s {'ahead' if offset > 0 else 'behind'}. "
            "Run these nodes on the driver's computer, or synchronize the two with chrony. For a "
            "simulator, set use_sim_time.",
        )

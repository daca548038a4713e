"""A simulated ros2_control arm, as a controller sees it through the ros2_control driver."""

from dataclasses import fields, replace
from typing import Any, ClassVar

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.robot import Command, RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.poses import rotation
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.robots.profile_sections import NO_GRIPPER, TRAJECTORY
from tphsmm_ros.robots.ros2_control.reports import ACTIVE, ControlReports
from tphsmm_ros.robots.ros2_control.stream import SetpointStream
from tphsmm_ros.sim.judge import Verdict
from tphsmm_ros.sim.robot_interface import RobotDescription
from tphsmm_ros.sim.robots.fingers import TRAVEL, Fingers
from tphsmm_ros.sim.robots.ros2_control import description, designs
from tphsmm_ros.sim.robots.ros2_control.motors import StiffMotors
from tphsmm_ros.sim.robots.ros2_control.trajectory_controller import Waypoints
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.situation import Situation

_WRENCH_NOISE = np.repeat([0.2, 0.01], 3)  # N and N m, standard deviations
_WRENCH_BIAS = 10 * _WRENCH_NOISE
_MAX_SETTLING_STEPS = 100
_STEPS_PER_GRIPPER_REPORT = 7  # on a topic of its own: about the Franka Hand's 15 Hz


def _protective_stop(robot: "SimulatedArm", on: float) -> None:
    if on:
        robot.motors.stop("It was injected.")
    else:
        robot.motors.protective_stop = ""


def _scale_speed(robot: "SimulatedArm", fraction: float) -> None:
    if "speed_scaling" not in robot.profile.topics or not 0 <= fraction <= 1:
        raise InputError("Only a UR scales its speed, by a fraction from 0 to 1.")
    robot.motors.speed_scaling = fraction


class SimulatedArm(Simulation):
    """A stiff arm with a wrench sensor and two fingers. `send` and `state` use the driver's logic.

    Args:
        backend, arm, args, options: see `Simulation`.

    Attributes:
        design: the arm.
        wrench: (6,) the latest reading, with the axes and sign of the profile's topic, N and N m.
        gripper_reports: whether the finger joint was reported in the latest step.
    """

    design: ClassVar[designs.ArmDesign]
    motors: StiffMotors
    gripper: Fingers
    robot_faults = {
        "protective_stop": _protective_stop,
        "controller_inactive": lambda robot, on: robot.motors.set_active(not on),
        "speed_scaling": _scale_speed,
    }

    def __init__(
        self, backend: str = "mujoco", arm: str = "left", *args: Any, **options: Any
    ) -> None:
        name, profile = self.design.name, self.profile
        if backend != "mujoco":
            raise InputError(f"The {name} is simulated only in MuJoCo. Use --sim mujoco.")
        if profile.controller.kind != TRAJECTORY or profile.gripper.kind == NO_GRIPPER:
            raise InputError(
                f"The simulated {name} has a joint trajectory controller and a gripper. Use a "
                "profile that names both."
            )
        if arm != "left":
            profile.arm(arm)
        # Its one arm does the tasks that are laid out for Baxter's left.
        super().__init__(backend, "left", *args, **options)

    def _build_robot(self, tip_length: float) -> RobotDescription:
        return description.describe(self.design, self.profile, tip_length)

    def _reset_robot(self, joints: Array, lag: float | None) -> None:
        self.motors = StiffMotors(self.description.actual, self.design, joints)
        self.gripper = Fingers()
        self._wrench_bias = self._rng.normal(0.0, _WRENCH_BIAS)
        self._steps_since_reset = 0
        self._start_driver(joints)

    def restart_driver(self) -> None:
        self._start_driver(self.arm_joints)

    def _start_driver(self, joints: Array) -> None:
        arm = self.description.nominal
        self._stream = SetpointStream(self.profile)
        self._reports = ControlReports(self.profile, arm)
        self._reports.controller_joints = arm.joint_names
        self._reports.on_joint_states(arm.joint_names, joints.tolist(), self.time)

    def reset(self, situation: Situation, lag: float | None = None) -> None:
        """Also wait until the driver has seen the fingers at rest. The arm's lag is constant."""
        super().reset(situation, lag)
        for _ in range(_MAX_SETTLING_STEPS):
            if (gripper := self._reports.gripper.state()) is not None and gripper.settled:
                break
            self.step()

    def step(self) -> None:
        """Advance by one step, and pass the readings to the driver's logic."""
        super().step()
        profile, reports = self.profile, self._reports
        is_due = self._steps_since_reset % _STEPS_PER_GRIPPER_REPORT == 0
        self.gripper_reports = is_due or "gripper_states" not in profile.topics
        self._steps_since_reset += 1
        self.wrench = self._measure_wrench()
        if self.readings.joints is None:
            return
        reports.on_joint_states(profile.arms[0].joints, self.readings.joints.tolist(), self.time)
        if self.gripper_reports:
            reports.gripper.on_position(self.finger_position, self.time)
        if "wrench" in profile.topics:
            reports.on_wrench(self.wrench.tolist(), self.time)
        reports.controller_state = ACTIVE if self.is_controller_active else "inactive"
        reports.speed_scaling = self.motors.speed_scaling

    def send(self, command: Command) -> None:
        if command.joints is not None:
            window = self._stream.push(self.time, command.joints, self._reports.angles)
            points = np.stack([window.positions, window.velocities], axis=1)
            self.motors.command(self.time, Waypoints(0.0, window.times - self.time, points))
        if command.withdraw_gripper:
            self._reports.gripper.withdraw()
        if command.close_gripper is not None:
            goal = self._reports.gripper.request(command.close_gripper, self.time, command.opening)
            self.move_fingers(self.profile.gripper.closure(goal))

    def set_speed_ratio(self, ratio: float) -> None:
        """ros2_control has no such limit."""

    def state(self) -> RobotState:
        cause = self.motors.protective_stop
        state = self._reports.arm_state(
            Fault(Reason.PROTECTIVE_STOP, cause) if cause else self._reports.fault()
        )
        assert state is not None
        return state

    def gripper_closure(self) -> float:
        return self._reports.gripper.closure()

    def control_settings(self) -> ControlSettings:
        defaults = self.profile.defaults | {"tip_length": self.kinematics.tip_length}
        names = {field.name for field in fields(ControlSettings)}
        return ControlSettings(**{name: defaults[name] for name in names & defaults.keys()})

    def verdict(self) -> Verdict:
        """A command beyond the arm's limits fails the run."""
        verdict, fault = super().verdict(), self.motors.limit_fault
        return replace(verdict, success=False, reason=fault) if fault else verdict

    def drag_hand(self, offset: Array, seconds: float, cuff: bool = False) -> None:
        """These arms have no cuff, so they resist every pull.

        Args:
            offset, seconds, cuff: see `Simulation.drag_hand`.
        """
        super().drag_hand(offset, seconds)

    def move_fingers(self, closure: float) -> None:
        """Start to move the fingers to a `closure` from 0, open, to 1."""
        if np.isfinite(closure):
            self.gripper.move_to(TRAVEL * (1 - closure))

    @property
    def is_controller_active(self) -> bool:
        """Hand-guiding and a protective stop both take the arm from its trajectory controller."""
        return self.motors.active and not (self.cuff or self.motors.protective_stop)

    @property
    def finger_closure(self) -> float:
        """The fingers' true closure, from 0 (open) to 1."""
        return min(max(1 - self.gripper.opening / TRAVEL, 0.0), 1.0)

    @property
    def finger_position(self) -> float:
        """That closure as the position of the profile's finger joint, rad or m."""
        gripper = self.profile.gripper
        return gripper.open + self.finger_closure * (gripper.closed - gripper.open)

    def _measure_wrench(self) -> Array:
        engine: Any = self._physics
        tip, profile = self.truth().tip, self.profile
        vectors = profile.wrench.sign * engine.tool_wrench(tip[:3]).reshape(2, 3)
        if profile.wrench.frame == "flange":
            cos, sin = np.cos(profile.tool_yaw), np.sin(profile.tool_yaw)
            vectors = vectors @ rotation(tip) @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]
        noise = _WRENCH_NOISE * self._rng.standard_normal(6)
        return np.array(vectors.ravel() + self._wrench_bias + noise)


class SimulatedUR5(SimulatedArm):
    """A UR5, behind the topics of ur_robot_driver and of a Robotiq gripper."""

    design, profile = designs.UR5, load_profile("ur")


class SimulatedPanda(SimulatedArm):
    """A Panda, behind the names and topics that franka_ros2 gives its successor, the FR3."""

    design, profile = designs.PANDA, load_profile("franka")

"""The simulated Baxter, as a controller sees it through Baxter's driver."""

import math
from types import SimpleNamespace

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.robot import Command, RobotState
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.baxter.arm import PROFILE, arm_model, joint_names
from tphsmm_ros.robots.baxter.gripper import GripperClient
from tphsmm_ros.sim.faults import set_attribute
from tphsmm_ros.sim.robot_interface import RobotDescription
from tphsmm_ros.sim.robots.baxter import description, grippers
from tphsmm_ros.sim.robots.baxter.motors import LAG_RANGE, BaxterMotors
from tphsmm_ros.sim.simulation import Simulation

_STEPS_PER_GRIPPER_REPORT = 5


def _collide(robot: "SimulatedBaxter", on: float) -> None:
    robot.motors.impact_time = robot.time if on else -math.inf


def _uncalibrate(robot: "SimulatedBaxter", on: float) -> None:
    if not isinstance(robot.gripper, grippers.ElectricGripper):
        raise InputError("Only the electric gripper is calibrated. Start the simulator with it.")
    robot.gripper.calibrated = not on


class SimulatedBaxter(Simulation):
    """One arm of a Baxter. The other arm stands still.

    Attributes:
        other_joints: the constant angles of the joints outside this arm, rad.
        gripper_client: the driver's end of the gripper protocol.
        gripper_report: what the gripper published in the latest step, or None.
    """

    motors: BaxterMotors
    gripper: grippers.BaxterGripper
    profile = PROFILE
    idle_posture = description.IDLE_POSTURE
    robot_faults = {
        "stuck": set_attribute("motors", "stuck", bool),
        "no_timeout": set_attribute("motors", "times_out", lambda on: not on),
        "disable": lambda robot, on: robot.motors.enable(not on),
        "estop": lambda robot, on: robot.motors.press_estop(bool(on)),
        "collision": _collide,
        "uncalibrated": _uncalibrate,
        "gripping_unknown": set_attribute("gripper", "hides_grip_state", bool),
        "old_acknowledgement": set_attribute("gripper", "drops_commands", bool),
    }

    def _build_robot(self, tip_length: float) -> RobotDescription:
        actual, idle = self._actual_arm(tip_length), self.idle_posture
        self.motors = BaxterMotors(actual)
        self.other_joints = {"head_nod": 0.0, "head_pan": 0.0, "torso_t0": -12.566}
        self.other_joints |= zip(joint_names(description.other_side(self.arm)), idle, strict=True)
        return description.describe(self.arm, actual, self.gripper_kind, tip_length, idle)

    def _actual_arm(self, tip_length: float) -> ArmModel:
        return description.with_calibration_errors(arm_model(self.arm), tip_length, self._rng)

    def _reset_robot(self, joints: Array, lag: float | None) -> None:
        self.motors.restart(joints, self._rng.uniform(*LAG_RANGE) if lag is None else lag)
        self.gripper = grippers.KINDS[self.gripper_kind](self.world.objects)
        self.restart_driver()
        self._steps_since_reset = 0

    def restart_driver(self) -> None:
        self.gripper_client = GripperClient()
        self.gripper_client.on_properties(SimpleNamespace(ui_type=self.gripper.ui_type))

    def step(self) -> None:
        """Advance by one step, and exchange messages with the gripper."""
        if request := self.gripper_client.due(self.time):
            self.gripper.command(self.time, request)
        super().step()
        self._steps_since_reset += 1
        self.gripper_report = None
        if self.readings.joints is None:
            return
        if self._steps_since_reset % _STEPS_PER_GRIPPER_REPORT == 1:
            self.gripper_report = self.gripper.report(self.time)
            self.gripper_client.on_state(self.gripper_report, self.time)
        self._state = RobotState(
            time=self.time,
            joints=self.readings.joints,
            tip=self.readings.tip,
            tip_time=self.time,
            enabled=self.motors.enabled,
            stopped=self.motors.stopped,
            enabled_time=self.time,
            collision=self.motors.in_collision(self.time),
            cuff=self.cuff,
            gripper=self.gripper_client.state(),
            other_joints=self.other_joints,
        )

    def send(self, command: Command) -> None:
        if command.joints is not None:
            self.motors.command(self.time, command.joints)
        if command.withdraw_gripper:
            self.gripper_client.withdraw()
        if command.close_gripper is not None:
            self.gripper_client.request(command.close_gripper, command.opening)

    def set_speed_ratio(self, ratio: float) -> None:
        if not math.isnan(ratio):
            self.motors.speed_ratio = min(max(ratio, 0.0), 1.0)

    def state(self) -> RobotState:
        return self._state

    def gripper_closure(self) -> float:
        return self.gripper_client.closure()


class SimulatedBaxterGz(SimulatedBaxter):
    """A Baxter reduced to what the `baxter_gz` package offers.

    Its geometry is exact, it starts with every joint at zero, and it has no gripper, cuff, command
    timeout or speed limit.
    """

    idle_posture = (0.0,) * 7

    def _build_robot(self, tip_length: float) -> RobotDescription:
        if payload := self.task.payload:
            raise InputError(f"A baxter_gz robot cannot hold the {payload}. Start another task.")
        robot = super()._build_robot(tip_length)
        self.motors.timeout, self.motors.speed_ratio = math.inf, 1.0
        return robot

    def _actual_arm(self, tip_length: float) -> ArmModel:
        return arm_model(self.arm)

    def _initial_posture(self) -> Array:
        return np.zeros(7)

    def require_hand_guiding(self) -> None:
        raise InputError("A baxter_gz robot has no cuff. Teach with the profile 'baxter'.")

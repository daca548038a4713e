"""A simulated Baxter that a controller drives in lockstep, without ROS."""

import math
from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from tphsmm_ros.control.robot import Command, Observation, RobotState
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.baxter.arm import joint_names
from tphsmm_ros.robots.baxter.frames import ROBOT_FRAMES
from tphsmm_ros.robots.baxter.gripper import GripperClient
from tphsmm_ros.sim.choices import AUTO, DEFAULT_TASK, EMPTY, TIP_LENGTH
from tphsmm_ros.sim.robot.camera import HABITS, hand_camera, is_in_view
from tphsmm_ros.sim.robot.description import other_side
from tphsmm_ros.sim.robot.sensors import Sensors
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.situation import Situation
from tphsmm_ros.tf.frame_tree import FrameTree

_SETTLING = 0.06  # s, beyond the camera's delay
_DRAWS = 100


class SimulatedBaxter(Simulation):
    """A `Simulation` seen and commanded as through Baxter's topics. Use it as a context manager.

    It starts in a random situation. The same seed and the same calls give the same run.
    """

    def __init__(
        self,
        backend: str = "mujoco",
        arm: str = "left",
        seed: int = 0,
        gripper: str = AUTO,
        tip_length: float = TIP_LENGTH,
        task: str = DEFAULT_TASK,
        window: bool = False,
        bare: bool = False,
        camera: str = "clean",
        props: tuple[Body, ...] = (),
    ) -> None:
        if camera not in HABITS:
            raise InputError(f"There is no camera '{camera}'. Use one of: {', '.join(HABITS)}.")
        self.camera = replace(HABITS[camera], perfect=task == EMPTY)
        super().__init__(
            backend,
            arm,
            np.random.default_rng(seed),
            gripper,
            tip_length,
            task,
            window,
            bare,
            props,
        )
        self.other_joints = {"head_nod": 0.0, "head_pan": 0.0, "torso_t0": -12.566}
        self.other_joints |= zip(joint_names(other_side(arm)), self.idle, strict=True)
        if bare:
            self.motors.timeout, self.motors.speed_ratio = math.inf, 1.0
        try:
            situation = self.random_situation(self._rng)
            if bare or self.is_empty:
                joints = np.zeros(7) if bare else self.kinematics.chain.rest
                start = self.kinematics.forward(joints)
                situation = replace(situation, start=start, posture=joints)
            self.reset(situation)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "SimulatedBaxter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def random_situation(self, rng: np.random.Generator, spread: float = 1.0) -> Situation:
        """As the task draws it. Like a user, it starts a hand's camera where that sees it all."""
        for _ in range(_DRAWS):
            situation = self.task.situation(rng, spread)
            viewpoint = hand_camera(situation.start, self.kinematics.tip_length)
            in_view = (is_in_view(pose, viewpoint) for pose in situation.frames.values())
            if not self.camera.on_hand or all(in_view):
                return situation
        raise InputError(f"The hand's camera cannot see all of {self.task_name}. Use another.")

    def reset(self, situation: Situation, lag: float | None = None) -> None:
        """As for a `Simulation`, then wait until every report has arrived once."""
        super().reset(situation, lag)
        self.sensors = Sensors(self, self.camera, self._rng)
        self.gripper_client = GripperClient()
        self.gripper_client.on_properties(SimpleNamespace(ui_type=self.gripper.ui_type))
        self._tree = FrameTree(ROBOT_FRAMES)
        for _ in range(round((self.camera.delay + _SETTLING) / STEP)):
            self.step()

    def step(self) -> None:
        """Advance by 10 ms, and take in what is reported meanwhile."""
        if request := self.gripper_client.due(self.time):
            self.gripper.command(self.time, request)
        super().step()
        self.reports = reports = self.sensors.read()
        for parent, child, pose, age in reports.transforms:
            self._tree.update(parent, child, pose.tolist(), self.time, stamp=self.time - age)
        if reports.gripper is not None:
            self.gripper_client.on_state(reports.gripper, self.time)
        if reports.joints is not None:
            self._state = RobotState(
                time=self.time,
                joints=reports.joints,
                tip=reports.tip,
                tip_time=self.time,
                enabled=self.motors.enabled,
                stopped=self.motors.stopped,
                enabled_time=self.time,
                collision=self.in_collision,
                cuff=self.cuff,
                gripper=self.gripper_client.state(),
                other_joints=self.other_joints,
            )

    def send(self, command: Command) -> None:
        """Command the arm and the gripper, from the next step on."""
        if command.joints is not None:
            self.motors.command(self.time, command.joints)
        if command.close_gripper is not None:
            self.gripper_client.request(command.close_gripper)

    def set_speed_ratio(self, ratio: float) -> None:
        """Set the share, from 0 to 1, of its top speed that a joint may use."""
        if not math.isnan(ratio):
            self.motors.speed_ratio = min(max(ratio, 0.0), 1.0)

    def state(self) -> RobotState:
        """The arm's latest reports."""
        return self._state

    def observations(self, names: Iterable[str] | None = None) -> dict[str, Observation]:
        """These frames, or else all, as the nodes would put them together from TF."""
        names = self.situation.frames if names is None else names
        found = {name: self._tree.lookup("base", name) for name in names}
        return {name: Observation(*each) for name, each in found.items() if each is not None}

"""One robot and one task in a physics engine, advanced in lockstep and without ROS."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.robot import Command, Observation, RobotState
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.sim import robot_interface
from tphsmm_ros.sim.camera import CAMERA_MODELS, hand_camera_pose, is_in_view
from tphsmm_ros.sim.choices import AUTO, CAMERAS, DEFAULT_TASK, EMPTY, TIP_LENGTH, gripper_for
from tphsmm_ros.sim.engines.physics import PhysicsInput
from tphsmm_ros.sim.engines.start import start_physics
from tphsmm_ros.sim.judge import Judge, Verdict
from tphsmm_ros.sim.sensors import Sensors
from tphsmm_ros.sim.tasks import load_task
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import Body, World
from tphsmm_ros.sim.world.disturbances import HandPush, conveyed, smooth_move
from tphsmm_ros.sim.world.objects import FLOOR, TABLE
from tphsmm_ros.sim.world.situation import GroundTruth, Situation
from tphsmm_ros.tf.frame_tree import FrameTree

_MAX_INITIAL_GRASP_STEPS = 100
_MAX_SAMPLES = 3000  # of a situation that the hand camera can see
_SETTLING_TIME = 0.06  # s after a reset, beyond the camera's delay
_NULL_SPACE_GAIN = 1.0  # 1/s, at which the teacher returns the elbow to its preferred posture
_NO_FORCE = np.zeros(3)

InjectedFault = Callable[[Any, float], object]
"""Applies a fault to a simulation, given an amount, or 1 for on and 0 for off."""


class Simulation(ABC):
    """A context manager that starts in a random situation and advances in steps of `STEP`.

    Each robot is a subclass that implements the abstract methods. A controller may use only
    `send`, `set_speed_ratio`, `state` and `observations`. The same seed and the same calls give
    the same run.

    Args:
        backend: the physics engine, one of `choices.BACKENDS`.
        arm: `left` or `right`; the scene is mirrored for the right.
        seed: decides the calibration errors, the first situation and the sensor noise.
        gripper: one of `choices.GRIPPERS`, or `AUTO` for the task's default.
        tip_length: distance from the hand to the tip, m.
        task: one of `choices.TASK_CONFIGS`, or `EMPTY`.
        window: open the engine's own viewer.
        camera: one of `choices.CAMERAS`.
        extra_objects: bodies that a scenario adds to the task's.

    Attributes:
        time: simulated time, s. A reset does not rewind it.
        kinematics: the arm's actual kinematics, with its calibration errors.
        arm_joints: (J,) true joint angles, rad.
        joints: those, then the positions of the gripper's joints, m.
        readings: what the sensors delivered in the latest step.
        cuff_squeezed: someone has switched hand-guiding on, without moving the arm.
        pressed_until: when each pressed teaching button is released, s.
        redrawn: how many random situations were discarded, as the hand camera could not see them.
        judge: watches everything since the last reset.
        profile: the robot's profile.
        robot_faults: the faults, by name, that this robot adds to `faults.FAULTS`.
    """

    profile: ClassVar[Profile]
    robot_faults: ClassVar[dict[str, InjectedFault]] = {}
    motors: robot_interface.SimulatedMotors
    gripper: robot_interface.SimulatedGripper

    def __init__(
        self,
        backend: str = "mujoco",
        arm: str = "left",
        seed: int = 0,
        gripper: str = AUTO,
        tip_length: float = TIP_LENGTH,
        task: str = DEFAULT_TASK,
        window: bool = False,
        camera: str = "clean",
        extra_objects: tuple[Body, ...] = (),
    ) -> None:
        if camera not in CAMERA_MODELS:
            raise InputError(f"There is no camera '{camera}'. Use one of: {', '.join(CAMERAS)}.")
        self.arm, self.task_name, self.is_empty = arm, task, task == EMPTY
        self.camera = replace(CAMERA_MODELS[camera], perfect=self.is_empty)
        self.gripper_kind = gripper_for(task, gripper, self.profile.robot)
        self.task = load_task(task, arm, self.gripper_kind)
        self.time, self._steps, self.redrawn = 0.0, 0, 0
        self._rng = np.random.default_rng(seed)
        self.description = robot = self._build_robot(tip_length)
        self.kinematics = Kinematics(robot.actual, tip_length, joint_margin=0.05)
        scene = (TABLE, *robot.fixed_bodies, *self.task.objects(), *extra_objects)
        objects = (FLOOR,) if self.is_empty else (FLOOR, *scene)
        self.world = World(robot.links, len(robot.actual.joint_names), objects, robot.meshes)
        self._physics = start_physics(backend, self.world, window)
        try:
            situation = self.random_situation(self._rng)
            if (joints := self._initial_posture()) is not None:
                start = self.kinematics.forward(joints)
                situation = replace(situation, start=start, posture=joints)
            self.reset(situation)
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _build_robot(self, tip_length: float) -> robot_interface.RobotDescription:
        """Create `motors`, and describe the arm with a tool of `tip_length` metres."""

    @abstractmethod
    def _reset_robot(self, joints: Array, lag: float | None) -> None:
        """Create `gripper`, and restart `motors` at `joints` (J,) without faults. See `reset`."""

    @abstractmethod
    def send(self, command: Command) -> None:
        """Command the arm and the gripper, from the next step on."""

    @abstractmethod
    def set_speed_ratio(self, ratio: float) -> None:
        """Limit each joint to this fraction, from 0 to 1, of its top speed."""

    @abstractmethod
    def state(self) -> RobotState:
        """Return the robot's state as its driver would report it."""

    @abstractmethod
    def gripper_closure(self) -> float:
        """Return the gripper's reported closure, from 0 (open) to 1 (closed or sucking)."""

    def control_settings(self) -> ControlSettings:
        """Return the controller's default settings for this robot."""
        return ControlSettings()

    def require_hand_guiding(self) -> None:  # noqa: B027
        """Raise `InputError` if this robot cannot be guided by hand."""

    def restart_driver(self) -> None:  # noqa: B027
        """Forget all that the robot's driver knew, as a restarted controller does."""

    def _initial_posture(self) -> Array | None:
        """Return the joint angles (J,) at start-up, or None for the situation's own."""
        return self.kinematics.chain.rest if self.is_empty else None

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the physics engine, with any process that it started."""
        self._physics.close()

    def reseed(self, rng: np.random.Generator) -> None:
        """From the next reset on, let `rng` decide the arm's lag and the sensor noise."""
        self._rng = np.random.default_rng(rng.integers(2**63))

    def restart_clock(self) -> None:
        """Count time from 0, so that rounding is the same in every run. A reset must follow."""
        self.time, self._steps = 0.0, 0

    def random_situation(self, rng: np.random.Generator, spread: float = 1.0) -> Situation:
        """Sample as `Task.situation` does, until a hand camera would see every task frame."""
        for _ in range(_MAX_SAMPLES):
            situation = self.task.situation(rng, spread)
            camera_pose = hand_camera_pose(situation.start, self.description.camera_offset)
            in_view = (is_in_view(pose, camera_pose) for pose in situation.frames.values())
            if not self.camera.on_hand or all(in_view):
                return situation
            self.redrawn += 1
        raise InputError(f"The hand camera cannot see all of {self.task_name}. Use another camera.")

    def reset(self, situation: Situation, lag: float | None = None) -> None:
        """Set up a situation without faults, and step until every sensor has reported.

        The arm's `lag`, in seconds, is random unless given.
        """
        if situation.arm != self.arm:
            raise InputError(f"This simulator moves the {self.arm} arm. Use a situation for it.")
        robot = self.description
        default = robot.elbow_up_posture if situation.elbow_up else robot.actual.rest
        posture = default if situation.posture is None else situation.posture
        joints = self.kinematics.solve(situation.start, posture)
        if joints is None:
            raise InputError("The arm cannot reach the situation's start. Move it nearer.")
        self.situation, self._preferred_posture = situation, posture
        self._reset_robot(joints, lag)
        self.cuff_squeezed = False
        self.pressed_until: dict[str, float] = {}
        self._guided_joints: Array | None = None
        self._push: HandPush | None = None
        self._motions: dict[str, Iterator[Pose]] = {}
        self._put_poses: dict[str, Pose] = {}
        self._put_positions: dict[str, float] = {}
        self._place_bodies(joints)
        self.judge = Judge(self.task, situation, self.world, self._truth)
        self.sensors = Sensors(robot, self.kinematics, self.camera, self.arm_joints, self._rng)
        self._tree = FrameTree(robot.robot_frames)
        for _ in range(round((self.camera.delay + _SETTLING_TIME) / STEP)):
            self.step()

    def step(self) -> None:
        """Advance the physics by one step, judge it, and read the sensors."""
        self.gripper.step(self.time, self._truth.tip, self._physics_state)
        arm = self._guided_joints
        if arm is None:
            arm = self.motors.setpoints(self.time, self.arm_joints, floating=self.cuff)
        force = _NO_FORCE
        if self._push is not None:
            force = self._push.advance(self._truth.tip[:3])
            self._push = None if self._push.finished else self._push
        self._motions.pop(self.gripper.held, None)
        poses = {name: pose for name, motion in self._motions.items() for pose in islice(motion, 1)}
        poses, positions = poses | self._put_poses, self._put_positions
        self._put_poses, self._put_positions = {}, {}
        if self.gripper.held in poses:
            self.gripper.held = self.gripper.sealed = ""
        setpoints = np.concatenate([arm, self.gripper.setpoints])
        self._advance(PhysicsInput(setpoints, force, self.gripper.sealed, poses, positions))
        parts = (body.name for body in self.world.objects if body.parent in poses)
        self.judge.watch(self._truth, moved={*poses, *positions, *parts})
        now = self.time
        self.readings = self.sensors.read(now, self.arm_joints, self._truth.tip, self.frames())
        for parent, child, pose, age in self.readings.transforms:
            self._tree.update(parent, child, pose.tolist(), now, stamp=now - age)

    def observations(self, names: Iterable[str] | None = None) -> dict[str, Observation]:
        """Return the named task frames, or all, as the nodes would compose them from TF."""
        names = self.situation.frames if names is None else names
        found = {name: self._tree.lookup(self.description.base_frame, name) for name in names}
        return {name: Observation(*each) for name, each in found.items() if each is not None}

    @property
    def cuff(self) -> bool:
        """Whether the arm is in hand-guiding mode."""
        pushed_by_cuff = self._push is not None and self._push.cuff
        return self.cuff_squeezed or pushed_by_cuff or self._guided_joints is not None

    def truth(self) -> GroundTruth:
        """Return the ground truth. The controller must never read it."""
        return self._truth

    def frames(self) -> Frames:
        """Return the true poses of the task frames."""
        poses = self._truth.poses
        return {name: poses.get(name, pose) for name, pose in self.situation.frames.items()}

    def verdict(self) -> Verdict:
        """Return the judge's verdict on everything since the last reset."""
        return self.judge.verdict()

    def guide(self, tip: Pose | None) -> None:
        """Hand-guide the tip to a nearby pose (7,) during the next step. None lets go."""
        if tip is None:
            self._guided_joints = None
            self.motors.hold(self.arm_joints)
            return
        joints = self.arm_joints if self._guided_joints is None else self._guided_joints
        null_space_step = _NULL_SPACE_GAIN * STEP * (self._preferred_posture - joints)
        self._guided_joints = self.kinematics.step(joints, tip, 0.05, null_space_step)

    def move(self, name: str, shift: Array, yaw: float, seconds: float) -> None:
        """Start to move an object smoothly. The move ends early if the object is grasped.

        Args:
            name: the object.
            shift: (3,) translation in the base frame, m.
            yaw: rotation about the vertical, rad.
            seconds: the duration.
        """
        if name not in self._truth.poses:
            raise InputError(f"This scene has no {name or 'object'} to move. Start another task.")
        self._motions[name] = smooth_move(self._truth.poses[name], shift, yaw, seconds)

    def put(self, name: str, pose: Pose) -> None:
        """Put an object at a pose (7,) in the next step, even out of the gripper."""
        self._motions.pop(name, None)
        self._put_poses[name] = pose

    def put_joint(self, name: str, position: float) -> None:
        """Put an articulated object at a joint position, m or rad, in the next step."""
        self._put_positions[name] = position

    def convey(self, name: str, velocity: Array) -> None:
        """Move an object at a constant velocity (3,), m/s, until it is grasped."""
        self._motions[name] = conveyed(self._truth.poses[name], velocity)

    def drag_hand(self, offset: Array, seconds: float, cuff: bool = False) -> None:
        """Start to pull the tip away by force. The person lets go 0.6 s after arriving.

        Args:
            offset: (3,) displacement in the base frame, m.
            seconds: the duration of the pull.
            cuff: whether hand-guiding is on meanwhile, so that the arm does not spring back.
        """
        self._push = HandPush(self._truth.tip[:3], np.asarray(offset, float), seconds, cuff)

    def _place_bodies(self, joints: Array) -> None:
        """Put every body at its start, and keep it there while the gripper takes any payload."""
        situation, objects = self.situation, self.world.objects
        given = situation.frames | situation.untracked
        poses = {b.name: given[b.name] for b in objects if b.name in given and not b.joint}
        positions = {b.name: situation.positions.get(b.name, 0.0) for b in objects if b.joint}

        def advance(restart: bool) -> None:
            setpoints = np.concatenate([joints, self.gripper.setpoints])
            self._advance(PhysicsInput(setpoints, _NO_FORCE, "", poses, positions, restart))

        advance(restart=True)
        if self.task.payload:
            self.gripper.close(self.time)
            for _ in range(_MAX_INITIAL_GRASP_STEPS):
                self.gripper.step(self.time, self._truth.tip, self._physics_state)
                advance(restart=False)
                if self.gripper.held:
                    break

    def _advance(self, inputs: PhysicsInput) -> None:
        self._physics_state = state = self._physics.step(inputs)
        if not np.isfinite(state.joints).all():
            raise TaskError("The physics has diverged. Start the simulator again.")
        self._steps += 1
        self.time = self._steps * STEP
        self.joints, self.arm_joints = state.joints, state.joints[: self.world.arm_joint_count]
        tip = self.kinematics.forward(self.arm_joints)
        self._truth = GroundTruth(**vars(state), tip=tip, held=self.gripper.held)

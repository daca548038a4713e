"""The motions that the stages are built from. Every generator here yields once per tick."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution import preflight
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.cycle_counter import CycleCounter
from tphsmm_ros.control.execution.gripper import GripperStateMachine
from tphsmm_ros.control.execution.guards import SafetyMonitor
from tphsmm_ros.control.execution.joint_planner import JointPlanner
from tphsmm_ros.control.execution.keyposes import KeyposeHandler
from tphsmm_ros.control.execution.replanner import Replanner, approach_distance
from tphsmm_ros.control.execution.task_clock import TaskClock
from tphsmm_ros.control.tracking.task_frames import TaskFrames
from tphsmm_ros.geometry.poses import length, pose_error

_JOINT_MOVE_FRACTION = 0.5  # of the speed and acceleration limits, for moves in joint space
_PEAK_SPEED, _PEAK_ACCELERATION = 1.5, 6.0  # of the time scaling 3u² − 2u³
_HISTORY_SPACING = 0.002  # rad between recorded setpoints
_LIFTED = 0.02  # m from the grasp site at which a payload has left its support
_SETTLE_TIMEOUT, _SETTLE_TIME = 0.6, 0.2  # s: the longest wait, and the rest that ends it
_RETREAT_GROWTH = 1.5  # factor on the distance for each further attempt to see a frame

Ticks = Generator[None, None, None]


class _Visited(NamedTuple):
    """Past setpoints (N,) and tip position (3,), with the replanner's progress at the time."""

    elapsed: float
    completed: int
    joints: Array
    position: Array


@dataclass
class Mover:
    """Moves the arm along the plan or in joint space, and records its path for retreats.

    Args:
        arm: is commanded.
        clock: is advanced along the plan, and halted off it.
        replanner: is advanced, rewound and restarted.
        joint_planner: supplies the joint path.
        frames: the task frames to plan for.
        monitor: gives the speed limit.
    """

    _arm: CommandedArm
    _clock: TaskClock
    _replanner: Replanner
    _joint_planner: JointPlanner
    _frames: TaskFrames
    _monitor: SafetyMonitor
    _history: list[_Visited] = field(default_factory=list)

    def __post_init__(self) -> None:
        tolerance = self._arm.settings.contact_tolerance
        self._cycles = CycleCounter(self._replanner, self._frames, tolerance)

    @property
    def can_retreat(self) -> bool:
        """Whether the arm has followed part of the plan, which it could retrace."""
        return bool(self._history)

    def restart(self, elapsed: float | None = None) -> Ticks:
        """Plan from rest at task time `elapsed` (s), by default the current one."""
        arm, replanner, start = self._arm, self._replanner, self._joint_planner.approach_to
        elapsed = replanner.elapsed if elapsed is None else elapsed
        arm.reset()
        self._clock.halt()
        pose = arm.commanded if start is None else start
        self._history = [past for past in self._history if past.elapsed < elapsed]
        yield
        yield from replanner.restart(self._frames.poses, pose, elapsed)

    def check_path(self) -> Ticks:
        """Check the plan for collisions and for IK feasibility. Raises a `Fault` if it fails."""
        yield
        preflight.check_clear(self._replanner, self._frames.poses, self._arm.settings)
        yield
        yield from self._joint_planner.search(self._replanner, self._frames.poses)
        self._monitor.measure()

    def check_cycles(self) -> None:
        """Raise a `Fault` if a disturbed cycle of a repeated motion was not made again."""
        self._cycles.check()

    def track(self, target: Pose) -> None:
        """Take one servo step towards `target` (7,), near the checked joint path."""
        self._arm.follow(target, self._joint_planner.path.at(self._replanner.elapsed))

    def advance(self, until: float) -> None:
        """Take one step along the plan, braking so as to stop at task time `until` (s)."""
        arm, clock, replanner, history = self._arm, self._clock, self._replanner, self._history
        limit, period = self._monitor.limit, self._cycles.period
        clock.update(replanner.plan, replanner.elapsed, until, limit, period, arm.dt)
        replanner.advance(min(replanner.elapsed + clock.rate * arm.dt, until))
        self._cycles.update(until)
        arm.decay_correction()
        self.track(replanner.pose)
        joints, position = arm.previous_joints, arm.previous_pose[:3]
        if not history or np.abs(joints - history[-1].joints).max() > _HISTORY_SPACING:
            history.append(_Visited(replanner.elapsed, replanner.completed, joints, position))

    def wait(self, timeout: float, until: Callable[[], bool]) -> Ticks:
        """Hold the setpoints until the condition is true, for at most `timeout` seconds."""
        self._arm.hold()
        while timeout > 0 and not until():
            timeout -= self._arm.dt
            yield

    def come_to_rest(self) -> Ticks:
        """Hold the setpoints until the lagging arm has caught up."""
        return self.wait(_SETTLE_TIMEOUT, lambda: self._arm.rest_time > _SETTLE_TIME)

    def wait_for_gripper(self, gripper: GripperStateMachine) -> Ticks:
        """Hold the setpoints until the gripper has switched or timed out."""
        return self.wait(math.inf, lambda: not gripper.switching)

    def hold_keypose(self, gripper: GripperStateMachine) -> Ticks:
        """Stay on the keypose, even if it moves, until the gripper has switched or timed out."""
        while gripper.switching:
            self._coast()
            self.track(self._replanner.pose)
            yield
        gripper.check()

    def move_with_frame(self, keyposes: KeyposeHandler) -> None:
        """Shift the plan with the next keypose's frame, so that the hand matches its velocity."""
        keypose, grasp, arm = self._replanner.next_keypose, keyposes.grasp, self._arm
        if grasp is None or length(arm.measured[:3] - grasp.site[:3]) > _LIFTED:
            frame = keypose.frame if keypose and self._frames.limit.factor > 0 else None
            arm.match_velocity(self._frames.velocity(frame))
            self._replanner.shift(arm.frame_velocity * arm.dt)
        else:
            keyposes.move_grasp_site(grasp.site + np.r_[arm.frame_velocity * arm.dt, np.zeros(4)])
            self._coast()

    def move_joints(self, postures: Array) -> Ticks:
        """Move slowly from the current setpoints through `postures` (S, N), from rest to rest."""
        arm, settings = self._arm, self._arm.settings
        postures = np.vstack([arm.joints, postures])
        poses = map(arm.kinematics.forward, postures)
        moves = np.array([pose_error(*pair) for pair in pairwise(poses)])
        linear = np.linalg.norm(moves[:, :3], axis=1) / settings.max_tip_speed
        angular = np.linalg.norm(moves[:, 3:], axis=1) / settings.max_angular_speed
        by_joints = np.abs(np.diff(postures, axis=0)).max(axis=1) / arm.servo.max_joint_speed
        # The path is parameterized by the time that it would take at the speed limits.
        knots = np.append(0.0, np.cumsum(np.maximum.reduce([linear, angular, by_joints]) + 1e-9))
        ramp_time = settings.max_tip_speed / settings.max_tip_acceleration / _JOINT_MOVE_FRACTION
        duration = max(
            _PEAK_SPEED * knots[-1] / _JOINT_MOVE_FRACTION / min(self._clock.speed, 1.0),
            math.sqrt(_PEAK_ACCELERATION * knots[-1] * ramp_time),
        )
        arm.stop_matching()
        progress = 0.0
        while progress < 1.0:
            limit = self._monitor.limit
            u = min(progress + arm.dt * max(limit.factor, 0.01) / duration, 1.0)
            at = knots[-1] * u**2 * (3 - 2 * u)
            joints = np.array([np.interp(at, knots, angles) for angles in postures.T])
            halted = limit.factor == 0 and not limit.forbids_step
            arm.set_joints(arm.joints if halted else joints)
            yield
            progress = progress if halted or self._monitor.limit.forbids_step else u

    def retreat(self, position: Array, distance: float) -> Generator[None, None, bool]:
        """Retrace the arm's path until the tip is `distance` metres from `position` (3,).

        It never passes the last keypose. Returns whether it could retreat further. The finished
        cycles of a repeated motion are left out, now and when the plan comes to them again.
        """
        replanner, schedule, cycles = (
            self._replanner,
            self._replanner.schedule,
            self._cycles.finished(),
        )
        history, completed, tip = self._history, replanner.completed, self._arm.commanded[:3]
        back: list[_Visited] = []
        for past in reversed(history):
            if past.completed != completed or length(tip - position) >= distance:
                break
            if round(past.elapsed / schedule.dt) not in cycles:
                back.append(past)
                tip = past.position
        if back and length(tip - position) < length(self._arm.commanded[:3] - position):
            return False  # as after a release, where the way back leads into the object
        if back:
            yield from self.move_joints(np.array([past.joints for past in back]))
            while history.pop() is not back[-1]:
                pass
            replanner.rewind(back[-1].elapsed)
            self._cycles.skip_later(cycles)
        return bool(history) and history[-1].completed == completed

    def return_to_approach(self, position: Array) -> Ticks:
        """Cross from the path out of a keypose at `position` (3,) to the path in, no closer."""
        history, distance = self._history, length(self._arm.commanded[:3] - position)
        while len(history) > 1 and (
            history[-1].completed > self._replanner.completed
            or length(history[-1].position - position) < distance
        ):
            history.pop()
        if history:
            yield from self.move_joints(np.linspace(self._arm.joints, history[-1].joints, 20))
            self._replanner.rewind(history[-1].elapsed)

    def retreat_to_observe(self, name: str) -> Generator[None, None, bool]:
        """Retreat until the TF frame `name` is observed at rest. Returns whether it was."""
        tracker, settings, since = self._frames.tracker, self._arm.settings, math.inf
        position, can_retreat = tracker.pose(name)[:3], True
        distance = tracker.viewing_distance(name) + approach_distance(0.0)

        def observed() -> bool:
            return tracker.is_confirmed(name, since)

        while can_retreat and not observed():
            can_retreat = yield from self.retreat(position, distance)
            yield from self.come_to_rest()
            since = tracker.now
            yield from self.wait(min(settings.frame_timeout, settings.stall_timeout), observed)
            yield from self.wait(
                settings.stall_timeout,
                lambda: observed() or tracker.age(name) > settings.frame_timeout,
            )
            # From beyond `cover_radius`, it cannot be the hand that occludes the frame.
            can_retreat &= distance < settings.cover_radius
            distance *= _RETREAT_GROWTH
        if observed():
            tracker.confirm_view(name)
        return observed()

    def approach_again(self, position: Array) -> Ticks:
        """Retreat as far as the keypose's move from `position` (3,) requires, and plan anew."""
        if (keypose := self._replanner.next_keypose) is not None:
            moved = self._replanner.nominal_plan(self._frames.poses).poses[keypose.step, :3]
            yield from self.retreat(position, approach_distance(length(moved - position)))
        yield from self.come_to_rest()
        self._frames.require(self.can_retreat)
        yield from self.restart()

    def _coast(self) -> None:
        """Keep the keypose's velocity, since a conveyor still carries the grasped object."""
        offset = self._arm.frame_velocity * self._arm.dt
        self._replanner.shift(offset)
        self._frames.shift_carried(offset)

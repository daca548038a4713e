"""A robot's log as time series, and its conversion to a demonstration.

The importers know no particular robot. A `RobotSignals` tells them where to find its state.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.rates import from_poses
from tphsmm_ros.io.limits import MAX_SECONDS, MIN_STEP_SECONDS, is_plausible
from tphsmm_ros.model.demonstration import Demonstration

_log = logging.getLogger(__name__)

_MIN_TRAVEL = 0.01  # m
_IDLE_FRACTION = 0.25  # of the travel of the arm that moves most
_METRES_PER_RADIAN = 0.3  # a typical link length, to compare joint travel with tip travel
_MAX_FRAME_AGE = 0.5  # s
_FINGER_TOLERANCE = 0.05  # of their travel


class GripperSignal(NamedTuple):
    """A joint or column that shows the gripper, with its values when open and when closed."""

    name: str
    opened: float
    closed: float

    def closure(self, values: Any) -> Any:
        """Scale a value, or an array of them, to 0 for open and 1 for closed."""
        return 1 - (values - self.closed) / (self.opened - self.closed)


class ArmSignals(NamedTuple):
    """Where a log has the state of one arm. A topic matches under any namespace.

    Attributes:
        joint_names: from the base to the wrist.
        tip_topic: a topic whose messages have the tip's `pose` in the base frame, if any.
        gripper_topic: a topic whose messages `RobotSignals.gripper_closure` reads, if any.
        finger_joint: the gripper's joint in `joint_states`, used if there is no such topic.
        gripper_column: the gripper's column in a table of joint positions.
        wrapped_joints: continuous joints, whose angles may be wrapped to one turn.
        flange_frames: the TF frames that may be the flange, best first, for want of a URDF.
        infer_grasps: the finger joint's tightest position in a log counts as closed.
    """

    joint_names: tuple[str, ...]
    tip_topic: str = ""
    gripper_topic: str = ""
    finger_joint: GripperSignal | None = None
    gripper_column: GripperSignal = GripperSignal("gripper", 0, 1)
    wrapped_joints: tuple[str, ...] = ()
    flange_frames: tuple[str, ...] = ()
    infer_grasps: bool = False


class RobotSignals(NamedTuple):
    """All that the importers need to know about a robot.

    Attributes:
        arms: by the name that `--arm` takes.
        robot_frames: a regular expression for the robot's own TF frames.
        joint_topic: if a bag has this topic, its other `joint_states` topics are ignored.
        gripper_closure: turns the N messages of a `gripper_topic` into (N,) values from 0 open to
            1 closed, NaN where a message is invalid.
        message_types: types in `interfaces/` to use for a bag that lacks its definitions.
        finger_topic: has the finger joints, if `joint_topic` does not.
        prefix: begins the joints' names, and a log may have another. None if the names are fixed.
    """

    arms: Mapping[str, ArmSignals]
    robot_frames: str
    joint_topic: str = "/joint_states"
    gripper_closure: Callable[[Sequence[Any]], Array] | None = None
    message_types: tuple[str, ...] = ()
    finger_topic: str = ""
    prefix: str | None = None


class LogContents(NamedTuple):
    """What a log shows of its robot's names and geometry.

    Attributes:
        source: names the log in messages.
        joints: the names of the joints on each topic. A table counts as one topic.
        descriptions: the URDF on each `robot_description` topic.
    """

    source: str
    joints: Mapping[str, set[str]]
    descriptions: Mapping[str, str]


class TimeSeries(NamedTuple):
    """Values (N, D) at non-decreasing times (N,), in seconds."""

    time: Array
    values: Array

    def latest(self, times: Array) -> Array:
        """(T, D) zero-order hold at `times` (T,). Before the first sample, its value is used."""
        return self.values[np.maximum(np.searchsorted(self.time, times, side="right") - 1, 0)]


@dataclass
class RobotLog:
    """The time series of one log, on one clock. All but `frames` are keyed by the arm's name.

    Attributes:
        name: names the log in messages.
        joints: (N, J) joint positions, rad.
        tips: (N, 7) the tip's pose as the robot reported it.
        grippers: (N, 1) from 0 open to 1 closed.
        frames: (N, 8) a task frame's pose in the base frame, then its detection's arrival time.
        fingers: (N, 1) a finger joint, from 0 open to 1 closed on nothing, for want of `grippers`.
        flanges: (N, 7) the flange's pose in TF.
    """

    name: str
    joints: dict[str, TimeSeries] = field(default_factory=dict)
    tips: dict[str, TimeSeries] = field(default_factory=dict)
    grippers: dict[str, TimeSeries] = field(default_factory=dict)
    frames: dict[str, TimeSeries] = field(default_factory=dict)
    fingers: dict[str, TimeSeries] = field(default_factory=dict)
    flanges: dict[str, TimeSeries] = field(default_factory=dict)

    def moving_arm(self) -> str:
        """The name of the one arm that moves. Raises InputError if that is unclear."""
        travel = {arm: np.ptp(tip.values[:, :3], axis=0).sum() for arm, tip in self.tips.items()}
        for arm, joints in self.joints.items():
            travel[arm] = _METRES_PER_RADIAN * np.ptp(joints.values, axis=0).sum()
        most = max(travel.values())
        moving = [arm for arm in travel if travel[arm] > max(_MIN_TRAVEL, _IDLE_FRACTION * most)]
        if len(moving) != 1:
            cause = "both arms move" if moving else "neither arm moves"
            raise InputError(f"{self.name}: {cause}. Choose one with --arm.")
        return moving[0]

    def demonstration(
        self, arm: str, signals: ArmSignals, forward: Callable[[Array], Pose] | None, fixed: Frames
    ) -> Demonstration:
        """Convert one arm's motion to a demonstration.

        Args:
            arm: the arm's name.
            signals: gives its J joints, in the order of `joints`.
            forward: forward kinematics, (J,) rad to the tip's pose (7,), for a log without `tips`.
            fixed: constant poses (7,) of task frames to add to the logged ones.
        """
        if arm not in self.tips and arm not in self.joints:
            raise InputError(f"{self.name} has no data of the {arm} arm. Check --arm.")
        time, values = self.tips[arm] if arm in self.tips else self.joints[arm]
        kept = np.diff(time, prepend=-np.inf) >= MIN_STEP_SECONDS
        time, values = time[kept], values[kept]
        if len(time) < 2 or time[-1] - time[0] > MAX_SECONDS:
            raise InputError(
                f"{self.name} has {len(time)} samples over {time[-1] - time[0]:g} s. "
                f"A demonstration needs at least 2, within {MAX_SECONDS:g} s."
            )
        poses = np.array([*map(forward, values)]) if forward and arm not in self.tips else values
        joints = {}
        if arm in self.joints:
            joints = dict(zip(signals.joint_names, self.joints[arm].latest(time).T, strict=True))
            joints |= {joint: np.unwrap(joints[joint]) for joint in signals.wrapped_joints}
        frames = {name: _visible_poses(series, time) for name, series in self.frames.items()}
        frames |= {name: np.tile(pose, (len(time), 1)) for name, pose in fixed.items()}
        closure = self.grippers.get(arm) or self.fingers.get(arm)
        gripper = None if closure is None else closure.latest(time)[:, 0]
        if gripper is None:
            _log.warning("%s has no data of the gripper. Check --arm and --profile.", self.name)
        elif signals.infer_grasps and arm not in self.grippers:
            gripper = self._with_grasps(gripper)
        return from_poses(time, poses, gripper, frames=frames, joints=joints, name=self.name)

    def _with_grasps(self, closure: Array) -> Array:
        """(T,) stretched, so that fingers that stop on an object count as closed."""
        least, most = closure.min(), closure.max()
        if most - least < _FINGER_TOLERANCE or most > 1 - _FINGER_TOLERANCE:
            return closure
        _log.warning(
            "%s: the fingers close by only %.0f%%, which was taken for a grasp.",
            self.name,
            100 * most,
        )
        stretched: Array = (closure - least) / (most - least)
        return stretched


def _visible_poses(frame: TimeSeries, time: Array) -> Array:
    """(T, 7) a frame's poses at `time` (T,), NaN where its last observation is too old."""
    latest = frame.latest(time)
    poses, arrival = latest[:, :7], latest[:, 7]
    fresh = np.isinf(arrival) | (np.abs(time - arrival) <= _MAX_FRAME_AGE)
    poses[~(fresh & [is_plausible(pose) for pose in poses.tolist()])] = np.nan
    return poses

"""Imports ROS 1 and ROS 2 bags, through the `rosbags` library.

A sample's time is when the bag received it, because stamps may come from several clocks. Stamps
serve only to compose the transforms of TF.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from tphsmm_ros.config.resources import resource
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.transforms import pose_values
from tphsmm_ros.io.bag_files import openable
from tphsmm_ros.io.columns import is_plausible_joint
from tphsmm_ros.io.importers.robot_log import LogContents, RobotLog, RobotSignals, TimeSeries
from tphsmm_ros.io.importers.tf_log import TfLog
from tphsmm_ros.io.limits import MAX_SAMPLES, is_plausible

_log = logging.getLogger(__name__)

_MAX_MESSAGES = 20 * MAX_SAMPLES
_SURVEYED_MESSAGES = 2000
"""Of each topic: enough to hear a slow gripper that shares it with an arm at 1 kHz."""

Progress = Callable[[int, int], None]
"""Called with the number of messages read so far, and their total."""

_Role = tuple[str, str]
"""What a topic holds (tf, tf_static, joints, fingers, tips or grippers), and for which arm."""


def survey_bag(path: Path, robot: RobotSignals) -> LogContents:
    """Find the joints on each `JointState` topic, and the URDF on each `robot_description`."""
    joints: dict[str, set[str]] = defaultdict(set)
    descriptions = {}
    with _reader(path, robot) as reader:
        for connection in reader.connections:
            topic, kind = connection.topic, connection.msgtype
            is_urdf = topic.endswith("robot_description") and kind == "std_msgs/msg/String"
            if is_urdf or kind == "sensor_msgs/msg/JointState":
                for _, _, raw in islice(reader.messages([connection]), _SURVEYED_MESSAGES):
                    message: Any = reader.deserialize(raw, kind)
                    if is_urdf:
                        descriptions[topic] = message.data
                    else:
                        joints[topic].update(message.name)
    return LogContents(str(path), joints, descriptions)


def read_bag(
    path: Path,
    robot: RobotSignals,
    frames: Sequence[str] | None,
    base: str,
    progress: Progress | None = None,
) -> RobotLog:
    """Read the robot's state and the task frames from a bag.

    Args:
        path: anything that `bag_files.is_bag` accepts.
        robot: gives the robot's topics, joints and frames.
        frames: the task frames; None for all but the robot's, the cameras' and the world's.
        base: the robot's base frame.
        progress: called after each message.
    """
    states = _StateCollector(str(path), robot)
    links = [frame for arm in robot.arms.values() for frame in arm.flange_frames]
    tf = TfLog(str(path), base, frames, robot.robot_frames, links)
    try:
        for (kind, arm), start, time, message in _messages(path, robot, progress):
            if kind.startswith("tf"):
                tf.add(time, message.transforms, kind == "tf_static", start)
            else:
                states.add(kind, arm, time, message)
        log = replace(states.log(), frames=tf.time_series())
        for arm, signals in robot.arms.items():
            if poses := tf.link_poses(signals.flange_frames):
                log.flanges[arm] = poses
        return log
    except AttributeError as error:
        raise InputError(
            f"{path}: a topic does not have the expected type ({error}). Filter that topic out."
        ) from error


def _messages(
    path: Path, robot: RobotSignals, progress: Progress | None
) -> Iterator[tuple[_Role, float, float, Any]]:
    """Yield (the topic's role, the bag's start in ROS time, seconds since that start, message)."""
    with _reader(path, robot) as reader:
        topics = _select_topics({connection.topic for connection in reader.connections}, robot)
        connections = [entry for entry in reader.connections if entry.topic in topics]
        total = sum(connection.msgcount for connection in connections)
        if total > _MAX_MESSAGES:
            raise _too_long(str(path))
        start = reader.start_time if total else 0
        received = reader.messages(connections) if connections else ()
        for count, (connection, nanoseconds, raw) in enumerate(received, 1):
            message = reader.deserialize(raw, connection.msgtype)
            yield topics[connection.topic], start / 1e9, (nanoseconds - start) / 1e9, message
            if progress:
                progress(count, total)


@contextmanager
def _reader(path: Path, robot: RobotSignals) -> Iterator[AnyReader]:
    """Open a bag. An error while it is read becomes an InputError."""
    try:
        with (
            openable(path) as bag,
            AnyReader([bag], default_typestore=_fallback_types(robot)) as reader,
        ):
            yield reader
    except (InputError, MemoryError):
        raise
    # A damaged bag can raise any error of rosbags, SQLite, YAML or the decompressors.
    except Exception as error:
        is_ros1 = not path.is_dir() and ".bag" in path.suffixes
        reindex = f"rosbag reindex {path}" if is_ros1 else "ros2 bag reindex FOLDER"
        raise InputError(
            f"{path} cannot be read as a bag: {str(error)[:200] or type(error).__name__} "
            f"If it is still being recorded, wait. If its recorder was killed, run `{reindex}`."
        ) from error


def _select_topics(names: set[str], robot: RobotSignals) -> dict[str, _Role]:
    """The topics to read, by name. The robot's own joint states win over any others."""
    wanted = [("tf", "tf", ""), ("tf_static", "tf_static", "")]
    if robot.joint_topic not in names:
        wanted.append(("joint_states", "joints", ""))
    for arm, signals in robot.arms.items():
        wanted += [(signals.tip_topic, "tips", arm), (signals.gripper_topic, "grippers", arm)]
    topics = {
        name: (kind, arm)
        for name in names
        for ending, kind, arm in wanted
        if name == ending or name.endswith(f"/{ending}")
    }
    return topics | {robot.finger_topic: ("fingers", ""), robot.joint_topic: ("joints", "")}


def _fallback_types(robot: RobotSignals) -> Typestore:
    """Message definitions for bags that store none, as those of ROS 2 Humble."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name in robot.message_types:
        definition = resource(f"interfaces/{name}.msg").read_text("utf-8")
        store.register(get_types_from_msg(definition, name))
    return store


def _too_long(source: str) -> InputError:
    return InputError(f"{source} has over {MAX_SAMPLES:,} samples. Cut it to one demonstration.")


class _StateCollector:
    """Collects the robot's joint, tip and gripper messages into a `RobotLog`."""

    def __init__(self, source: str, robot: RobotSignals) -> None:
        self._source, self._robot = source, robot
        self._samples: dict[tuple[str, str], list[tuple[float, Any]]] = defaultdict(list)
        self._positions: dict[str, float] = {}
        self._invalid_count = 0

    def add(self, kind: str, arm: str, time: float, message: Any) -> None:
        """Take one message.

        Args:
            kind: joints, fingers, tips or grippers.
            arm: whose tip or gripper it is.
            time: when the bag received it, s since the bag began.
            message: the deserialised message.
        """
        if kind in ("joints", "fingers"):
            self._add_joints(time, message, kind)
        elif kind == "tips":
            pose = pose_values(message.pose.position, message.pose.orientation)
            self._append("tips", arm, time, pose if is_plausible(pose) else [math.nan] * 7)
        else:
            self._append("grippers", arm, time, message)

    def log(self) -> RobotLog:
        """All that was collected."""
        joints, tips = self._time_series("joints"), self._time_series("tips")
        if not joints and not tips:
            raise InputError(
                f"{self._source} has no usable state of the robot's arm. Name the robot with "
                f"--profile, or record {self._robot.joint_topic} or the tip's pose."
            )
        fingers = self._time_series("fingers")
        grippers = self._time_series("grippers", self._robot.gripper_closure)
        if self._invalid_count:
            _log.warning("%s: left out %d impossible readings.", self._source, self._invalid_count)
        return RobotLog(self._source, joints, tips, grippers, fingers=fingers)

    def _add_joints(self, time: float, message: Any, kind: str) -> None:
        """Several publishers may share the topic, so joints are merged by name."""
        updated = dict(zip(message.name, message.position.tolist(), strict=False))
        # Each of the two topics may repeat old values of the other's joints.
        of_arms = updated if kind == "joints" else {}
        has_fingers = kind == "fingers" or self._robot.finger_topic in ("", self._robot.joint_topic)
        for joint, position in of_arms.items():
            self._positions[joint] = position if is_plausible_joint(joint, position) else math.nan
        for arm, signals in self._robot.arms.items():
            joints, finger = signals.joint_names, signals.finger_joint
            if not of_arms.keys().isdisjoint(joints) and self._positions.keys() >= set(joints):
                self._append("joints", arm, time, [self._positions[joint] for joint in joints])
            if has_fingers and finger and finger.name in updated:
                self._append("fingers", arm, time, finger.closure(updated[finger.name]))

    def _append(self, kind: str, arm: str, time: float, value: Any) -> None:
        self._samples[kind, arm].append((time, value))
        if len(self._samples[kind, arm]) > MAX_SAMPLES:
            raise _too_long(self._source)

    def _time_series(self, kind: str, convert: Callable | None = None) -> dict[str, TimeSeries]:
        """Each arm's samples of one kind, sorted by time, without those that are not finite."""
        series = {}
        for arm in self._robot.arms:
            if samples := sorted(self._samples[kind, arm], key=lambda sample: sample[0]):
                times, raw = zip(*samples, strict=True)
                values = np.reshape(convert(raw) if convert else raw, (len(times), -1))
                valid = np.isfinite(values).all(axis=1)
                self._invalid_count += int(np.sum(~valid))
                if valid.any():
                    series[arm] = TimeSeries(np.array(times)[valid], values[valid])
        return series

"""ROS 1 and ROS 2 bags of a Baxter, through `rosbags`.

Times are when the bag received each message. Stamps only match up the links of TF.
"""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from tphsmm_ros.config.resources import resource
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry.transforms import pose_values
from tphsmm_ros.io.importers.bag_files import openable
from tphsmm_ros.io.importers.robot_log import Arms, Recording, Stream, closure
from tphsmm_ros.io.importers.tf_log import TfLog
from tphsmm_ros.io.limits import MAX_SAMPLES
from tphsmm_ros.io.recording.samples import is_plausible

_log = logging.getLogger(__name__)

_TOPICS = re.compile(
    r"(?:.*/)?(?:(?P<joints>joint_states)|(?P<tf>tf|tf_static)"
    r"|limb/(?P<tip>left|right)/endpoint_state|end_effector/(?P<gripper>left|right)_gripper/state)"
)
_ROBOT_JOINTS = "/robot/joint_states"
_MAX_MESSAGES = 20 * MAX_SAMPLES
_FINGER_TRAVEL_METRES = 0.020833
_SUCKING = re.compile(r'"(?:sucking|vacuum)"\s*:\s*(true|false)')

Progress = Callable[[int, int], None]
"""Called with the messages read so far, and their total."""


def read_bag(
    path: Path,
    arms: Arms,
    robot_frames: str,
    frames: Sequence[str] | None = None,
    base: str = "base",
    progress: Progress | None = None,
) -> Recording:
    """Read whatever `bag_files.is_bag` takes for one.

    Args:
        frames: the TF frames to take; by default, those that look like a task's.
        base: the robot's base frame.
    """
    robot, tf = _RobotLog(str(path), arms), TfLog(str(path), base, frames, robot_frames)
    for topic, start, time, message in _messages(path, progress):
        try:
            if topic["tf"]:
                tf.add(time, message.transforms, topic["tf"] == "tf_static", start)
            elif topic["joints"]:
                robot.add_joints(time, message)
            elif topic["tip"]:
                robot.add_tip(topic["tip"], time, message.pose)
            else:
                robot.add_gripper(topic["gripper"], time, message)
        except AttributeError as error:
            raise InputError(
                f"{path}: {topic[0]} does not have Baxter's type ({error}). Filter that topic out."
            ) from error
    recording = robot.recording()
    recording.frames = tf.streams()
    return recording


def _messages(
    path: Path, progress: Progress | None
) -> Iterator[tuple[re.Match[str], float, float, Any]]:
    """Each useful message, with its topic, when the bag began, and the seconds since then."""
    try:
        with (
            openable(path) as bag,
            AnyReader([bag], default_typestore=_fallback_types()) as reader,
        ):
            topics = _useful({connection.topic for connection in reader.connections})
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
    except (InputError, MemoryError):
        raise
    # Damage surfaces as any error of rosbags, SQLite, YAML or three decompressors.
    except Exception as error:
        is_ros1 = not path.is_dir() and ".bag" in path.suffixes
        reindex = f"rosbag reindex {path}" if is_ros1 else "ros2 bag reindex FOLDER"
        raise InputError(
            f"{path} cannot be read as a bag: {str(error)[:200] or type(error).__name__} "
            f"If it is still being recorded, wait. If its recorder was killed, run `{reindex}`."
        ) from error


def _useful(names: set[str]) -> dict[str, re.Match[str]]:
    """The robot's own joint states win over any copy or other robot's."""
    topics = {name: match for name in names if (match := _TOPICS.fullmatch(name))}
    if _ROBOT_JOINTS not in topics:
        return topics
    return {name: m for name, m in topics.items() if name == _ROBOT_JOINTS or not m["joints"]}


def _fallback_types() -> Typestore:
    """Bags from Humble do not hold their types' definitions."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name in ("EndpointState", "EndEffectorState"):
        definition = resource(f"interfaces/baxter_core_msgs/msg/{name}.msg").read_text("utf-8")
        store.register(get_types_from_msg(definition, f"baxter_core_msgs/msg/{name}"))
    return store


def _too_long(source: str) -> InputError:
    return InputError(
        f"{source} is past the limit of {MAX_SAMPLES:,} samples. Cut it to one showing of the task."
    )


class _RobotLog:
    """Rows of a time and values, for each kind of report and side."""

    def __init__(self, source: str, arms: Arms) -> None:
        self._source, self._arms = source, arms
        self._rows: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
        self._angles: dict[str, float] = {}
        self._unusable = 0

    def add_joints(self, time: float, message: Any) -> None:
        """Several publishers share the topic, so joints are merged by name."""
        fresh = dict(zip(message.name, message.position.tolist(), strict=False))
        self._angles.update(fresh)
        for side, names in self._arms.items():
            if not fresh.keys().isdisjoint(names) and all(name in self._angles for name in names):
                angles = [self._angles[name] for name in names]
                self._add("joints", side, time, angles, all(abs(a) <= math.tau for a in angles))
            if (gap := fresh.get(f"{side[0]}_gripper_l_finger_joint")) is not None:
                self._add("fingers", side, time, [1 - gap / _FINGER_TRAVEL_METRES])

    def add_tip(self, side: str, time: float, pose: Any) -> None:
        values = list(pose_values(pose.position, pose.orientation))
        self._add("tips", side, time, values, is_plausible(values))

    def add_gripper(self, side: str, time: float, report: Any) -> None:
        suction = _SUCKING.findall(report.state)
        holding = report.gripping == 1 or "true" in suction
        self._add("grippers", side, time, [holding, 0.0 if suction else report.position])

    def recording(self) -> Recording:
        joints, tips = self._streams("joints"), self._streams("tips")
        if not joints and not tips:
            raise InputError(
                f"{self._source} has no usable state of a Baxter arm. Record {_ROBOT_JOINTS} or "
                "/robot/limb/SIDE/endpoint_state."
            )
        if self._unusable:
            _log.warning("%s: left out %d impossible readings.", self._source, self._unusable)
        grippers = self._streams("fingers")
        for side, (time, reports) in self._streams("grippers").items():
            holding, position = reports[:, :1], reports[:, 1:]
            # Suction has no position, and one bridge leaves the fingers' at zero.
            closed = np.maximum(holding, closure(position)) if position.any() else holding
            grippers[side] = Stream(time, closed)
        return Recording(self._source, joints, tips, grippers)

    def _add(
        self, kind: str, side: str, time: float, values: list[float], usable: bool = True
    ) -> None:
        if not usable or not math.isfinite(sum(values)):
            self._unusable += 1
            return
        self._rows[kind, side].append([time, *values])
        if len(self._rows[kind, side]) > MAX_SAMPLES:
            raise _too_long(self._source)

    def _streams(self, wanted: str) -> dict[str, Stream]:
        streams = {}
        for (kind, side), rows in self._rows.items():
            if kind == wanted:
                table = np.array(sorted(rows, key=lambda row: row[0]), dtype=float)
                streams[side] = Stream(table[:, 0], table[:, 1:])
        return streams

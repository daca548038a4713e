"""Extracts the task frames from the TF messages of a bag."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.importers.robot_log import TimeSeries
from tphsmm_ros.model.storage import MAX_FRAMES
from tphsmm_ros.tf.frame_tree import CAMERA_FRAME, FrameTree

_WORLD_FRAMES = ("world", "map", "odom")
_BURST_SECONDS = 0.005


class TfLog:
    """Replays TF messages, and looks the task frames up after each burst that may update one.

    Args:
        source: names the bag in messages.
        base: the robot's base frame.
        names: the task frames; None for all but the robot's, the cameras' and the world's.
        robot_frames: a regular expression for the robot's own frames.
        links: frames of the robot to look up whenever it moves.
    """

    def __init__(
        self,
        source: str,
        base: str,
        names: Sequence[str] | None,
        robot_frames: str,
        links: Iterable[str] = (),
    ) -> None:
        self._source, self._base, self._named = source, base, names is not None
        self._tree = FrameTree(robot_frames)
        self._known: set[str] = set()
        self._rows: dict[str, list[list[float]]] = {name: [] for name in names or ()}
        self._burst_start = math.inf
        self._link_rows: dict[str, list[tuple[float, Pose]]] = {link: [] for link in links}

    def add(self, time: float, transforms: Iterable[Any], static: bool, epoch: float) -> None:
        """Replay one TFMessage.

        Args:
            time: when the bag received it, s since the bag began.
            transforms: its TransformStamped messages.
            static: it came on /tf_static.
            epoch: the ROS time at which the bag began, s.
        """
        self._tree.epoch = epoch
        if time > self._burst_start + _BURST_SECONDS:
            self._look_up_frames()
        for stamped in transforms:
            child = stamped.child_frame_id.lstrip("/")
            if not self._tree.add_message(stamped, time, static):
                continue
            # Motion of the arm alone is not a new observation of a task frame.
            if (
                child not in self._known
                or child in self._rows
                or not self._tree.is_robot_frame(child)
            ):
                self._burst_start = min(self._burst_start, time)
            if child not in self._known:
                self._register_frame(child)
        for link, rows in self._link_rows.items():
            found = self._tree.lookup(self._base, link)
            if found and not (rows and rows[-1][1] is found.pose):  # The same array is no news.
                rows.append((time, found.pose))

    def link_poses(self, links: Iterable[str]) -> TimeSeries | None:
        """(N, 7) the poses of the first of these links that TF connects to the base, if any."""
        rows = next(filter(None, map(self._link_rows.get, links)), None)
        return None if rows is None else TimeSeries(*map(np.array, zip(*rows, strict=True)))

    def time_series(self) -> dict[str, TimeSeries]:
        """The observed task frames. A requested one that was never observed is an error."""
        self._look_up_frames()
        unseen = [name for name, rows in self._rows.items() if not rows]
        if unseen and (self._named or len(unseen) == len(self._rows)):
            raise InputError(
                f"{self._source}: TF never connects '{self._base}' to {', '.join(unseen)}. It has: "
                f"{', '.join(self._tree.names[:100]) or 'nothing'}. Choose with --frames and "
                "--base-frame, or give a pose with --frame."
            )
        tables = {name: np.array(rows) for name, rows in sorted(self._rows.items()) if rows}
        return {name: TimeSeries(table[:, 0], table[:, 1:]) for name, table in tables.items()}

    def _register_frame(self, frame: str) -> None:
        self._known.add(frame)
        if self._named or frame == self._base or frame.lower() in _WORLD_FRAMES:
            return
        if not self._tree.is_robot_frame(frame) and not CAMERA_FRAME.fullmatch(frame):
            self._rows[frame] = []
        if len(self._rows) > MAX_FRAMES:
            raise InputError(
                f"{self._source} has over {MAX_FRAMES} frames. Choose the task's with --frames."
            )

    def _look_up_frames(self) -> None:
        if math.isfinite(self._burst_start):
            for name, rows in self._rows.items():
                if found := self._tree.lookup(self._base, name):
                    rows.append([self._burst_start, *found.pose.tolist(), found.time])
        self._burst_start = math.inf

"""The TF tree. A link is the transform from a frame to its parent, and a chain is a path of links.

As in tf2, a chain is evaluated at the latest stamp for which all its links have data. Unlike in
tf2, a frame's age is measured from the arrival of its messages, and links may be stamped by
different clocks: a robot's clock is often not synchronised with the workstation's.
"""

import functools
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.geometry.transforms import IDENTITY, composed, inverse, pose_values
from tphsmm_ros.tf.transform_history import MAX_LATENCY, TransformHistory

CAMERA_FRAME = re.compile(r".*(camera|optical|kinect).*", re.IGNORECASE)

_MAX_LINKS = 10_000
_MAX_LEAD = 0.1
"""Seconds by which a stamp may seem to lie in the future.

The robot's clock offset is estimated from messages, so it includes their latency.
"""


class FrameTransform(NamedTuple):
    """The latest observation of a frame.

    Attributes:
        pose: (7,) in the base frame. Do not modify it: later lookups may return the same array.
        time: when the detection arrived, s; infinite if every link of the chain is static.
        latency: seconds from the camera image to that arrival; 0 if the stamps do not show it.
        viewpoint: (7,) the camera's pose at that time. The camera is the parent of the
            moving link nearest to the frame. None if that is the base, or if no link moves.
    """

    pose: Pose
    time: float
    latency: float
    viewpoint: Pose | None = None


class _CachedLookup(NamedTuple):
    """A result that is valid until the topology changes or the slowest link has a new stamp."""

    found: FrameTransform
    topology_version: int
    slowest: TransformHistory | None = None
    stamp: float = 0.0


class FrameTree:
    """A buffer of recent transforms. As in tf2, a leading slash in a name is ignored.

    Args:
        robot_frames: a regular expression for the frames that the robot itself publishes.

    Attributes:
        epoch: the local ROS time at which the arrival clock read zero, s.
        is_robot_frame: tests a frame's name against `robot_frames`.
    """

    def __init__(self, robot_frames: str) -> None:
        self.is_robot_frame = re.compile(robot_frames).fullmatch
        self.epoch = 0.0
        self._links: dict[str, TransformHistory] = {}
        self._robot_delay = math.nan
        self._topology_version = 0
        self._cache: dict[tuple[str, str], _CachedLookup] = {}

    @property
    def names(self) -> list[str]:
        """The names of all the frames in the tree."""
        return sorted({*self._links, *(link.parent for link in self._links.values())})

    def add_message(self, transform: Any, time: float, static: bool) -> bool:
        """Insert a message, as `update` does.

        Args:
            transform: a geometry_msgs/TransformStamped. A stamp of zero counts as no stamp.
            time: when it arrived, s, on the arrival clock.
            static: it came on /tf_static.
        """
        header, value = transform.header, transform.transform
        pose = pose_values(value.translation, value.rotation)
        stamp = header.stamp.sec + header.stamp.nanosec * 1e-9
        child = transform.child_frame_id
        return self.update(header.frame_id, child, pose, time, static, stamp or None)

    def update(
        self,
        parent: str,
        child: str,
        pose: Iterable[float],
        time: float,
        static: bool = False,
        stamp: float | None = None,
    ) -> bool:
        """Insert a transform.

        Args:
            parent: the parent frame's name.
            child: the child frame's name.
            pose: (7,) the child in the parent, metres and a quaternion.
            time: when it arrived, s, on the arrival clock: any clock that never jumps.
            static: it came on /tf_static.
            stamp: the message's stamp, s, or None if it has none.

        Returns:
            False if it was dropped: an invalid pose, a repeated stamp, or the identity pose that
                some trackers publish for a marker that they have lost.
        """
        parent, child = parent.lstrip("/"), child.lstrip("/")
        x, y, z, a, b, c, d = map(float, pose)
        norm = math.hypot(a, b, c, d)
        is_pose = math.isfinite(x + y + z) and abs(norm - 1) <= quaternions.NORM_TOLERANCE
        if not is_pose or parent == child or "" in (parent, child):
            return False
        if not (x or y or z or a or b or c or static) and self._is_tracked_marker(parent, child):
            return False
        link = self._links.get(child)
        if link is None or static or link.static or link.parent != parent:
            link = self._add_link(parent, child, static)
        values = x, y, z, a / norm, b / norm, c / norm, d / norm
        accepted = link.add(values, time, stamp, self.epoch)
        if link.is_robot and link.stamped and not static:
            self._robot_delay = link.delay
        return accepted

    def lookup(self, base: str, frame: str) -> FrameTransform | None:
        """The latest observation of `frame` in `base`; None if they were never connected."""
        cached = self._cache.get((base, frame))
        if cached and cached.topology_version == self._topology_version:
            slowest = cached.slowest
            if slowest is None or slowest.stamps[-1] == cached.stamp:
                return cached.found
        if (chain := self._chain(base, frame)) is None:
            return None
        if (cached := self._evaluate(*chain) or cached) is None:
            return None
        if len(self._cache) >= _MAX_LINKS:
            self._cache.clear()
        self._cache[base, frame] = cached
        return cached.found

    def clock_gap(self, base: str, frame: str) -> float:
        """The largest offset between the clocks that stamp the chain to `frame`, s."""
        down, up = self._chain(base, frame) or ([], [])
        offsets = self._clock_offsets(down + up).values()
        return max(offsets, default=0.0) - min(offsets, default=0.0)

    def _is_tracked_marker(self, parent: str, child: str) -> bool:
        """Whether the child is a tracked marker, which cannot be at its parent's origin."""
        link = self._links.get(child)
        if link and link.parent == parent and any(link.poses[-1][:3]):
            return not link.is_robot
        return bool(CAMERA_FRAME.fullmatch(parent)) and not CAMERA_FRAME.fullmatch(child)

    def _add_link(self, parent: str, child: str, static: bool) -> TransformHistory:
        links = self._links
        # Some trackers make up new frame names without end. Evict the least recently updated.
        if child not in links and len(links) >= _MAX_LINKS:
            del links[min(links, key=lambda name: (links[name].static, links[name].arrivals[-1]))]
        self._topology_version += 1
        links[child] = TransformHistory(parent, static, bool(self.is_robot_frame(child)))
        return links[child]

    def _chain(
        self, base: str, frame: str
    ) -> tuple[list[TransformHistory], list[TransformHistory]] | None:
        """The links up to the nearest common ancestor: from the frame, and from the base."""
        above_base, above_frame = self._ancestry(base), self._ancestry(frame)
        shared = next((name for name in above_frame if name in above_base), None)
        if shared is None:
            return None
        down = [self._links[name] for name in above_frame[: above_frame.index(shared)]]
        up = [self._links[name] for name in above_base[: above_base.index(shared)]]
        return down, up

    def _ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root or until a loop closes."""
        names = {(frame := frame.lstrip("/")): None}
        while frame in self._links and (frame := self._links[frame].parent) not in names:
            names[frame] = None
        return list(names)

    def _clock_offsets(self, chain: list[TransformHistory]) -> dict[TransformHistory, float]:
        """For each moving link, the seconds to add to its stamps to get the arrival clock.

        Links with similar delays are assumed to share a clock. That is the robot's clock or the
        local one, whichever gives the fastest of these links a plausible latency. If both do, a
        chain through the robot (a hand camera) gets the robot's clock, and any other chain the
        nearer one. If neither does, it is a third clock, and the latency is assumed to be 0.
        """
        local_clock, robot_clock = -self.epoch, self._robot_delay
        offsets = {link: local_clock for link in chain if not link.static}
        stamped = [link for link in offsets if link.stamped]
        includes_robot = any(link.is_robot for link in stamped)
        for link in stamped:
            peer_delays = (other.delay for other in stamped if other.is_robot == link.is_robot)
            delay = min(value for value in peer_delays if link.delay - value <= MAX_LATENCY)
            clocks = [
                value
                for value in (robot_clock, local_clock)
                if -_MAX_LEAD <= delay - value <= MAX_LATENCY
            ]
            if (
                not includes_robot
                and len(clocks) == 2
                and abs(delay - local_clock) < abs(delay - robot_clock)
            ):
                clocks.reverse()
            offsets[link] = clocks[0] if clocks else delay
        return offsets

    def _evaluate(
        self, down: list[TransformHistory], up: list[TransformHistory]
    ) -> _CachedLookup | None:
        """Compose a chain. None if a moving link's history does not reach the common time."""
        offsets = self._clock_offsets(down + up)
        slowest = min(offsets, key=lambda link: link.stamps[-1] + offsets[link], default=None)
        latest, offset = (slowest.stamps[-1], offsets[slowest]) if slowest else (0.0, 0.0)
        link_poses, arrivals = {}, []
        for link in down + up:
            stamp = latest + (offset - offsets.get(link, offset))
            link_poses[link], arrival = link.at(stamp)
            if not link.static and stamp >= link.stamps[0]:
                # Date the result by a detection, not by arm motion or a republished calibration.
                arrivals.append((not link.is_robot, link.changed, arrival))
            elif link.changed:
                return None
        pose = inverse(functools.reduce(composed, map(link_poses.__getitem__, up[::-1]), IDENTITY))
        viewpoint = None
        for link in down[::-1]:
            if not link.static and (up or link is not down[-1]):
                viewpoint = np.array(pose)
            pose = composed(pose, link_poses[link])
        if slowest is None:
            return _CachedLookup(
                FrameTransform(np.array(pose), math.inf, 0.0), self._topology_version
            )
        time = max(arrivals)[-1]
        found = FrameTransform(np.array(pose), time, max(time - (latest + offset), 0.0), viewpoint)
        return _CachedLookup(found, self._topology_version, slowest, latest)

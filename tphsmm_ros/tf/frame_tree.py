"""TF's tree of frames. As in tf2, a chain is evaluated at the latest stamp that all its links have.

Unlike in tf2, age counts from arrival, and the links may be stamped by different clocks.
"""

import functools
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.geometry.transforms import IDENTITY, composed, inverse, pose_values
from tphsmm_ros.tf.transform_history import MAX_LATENCY, TransformHistory

CAMERA_FRAME = re.compile(r".*(camera|optical|kinect).*", re.IGNORECASE)

_MAX_LINKS = 10_000
_MAX_LEAD = 0.1  # s by which a stamp may seem early, since the robot's own take time to arrive


class Found(NamedTuple):
    """A frame as last seen.

    Attributes:
        pose: (7,) in the base frame. Later lookups may return the same array.
        time: arrival of that detection, s; infinite if every link is static.
        latency: how long before that its picture was taken, s; 0 where stamps do not show it.
        viewpoint: (3,) where the camera then was, that being the parent of the frame's nearest
            moving link; None if that is the base, or there is no such link.
    """

    pose: Pose
    time: float
    latency: float
    viewpoint: Array | None = None


class _Answer(NamedTuple):
    """Stands until the tree changes shape, or the link that was furthest behind has news."""

    found: Found
    shape: int
    laggard: TransformHistory | None = None
    stamp: float = 0.0


class FrameTree:
    """The recent poses of each frame in its parent. As in tf2, a leading slash is ignored.

    Attributes:
        epoch: what our own clock would stamp at time 0 of the arrivals, s.
    """

    def __init__(self, robot_frames: str) -> None:
        self.is_robot_frame = re.compile(robot_frames).fullmatch
        self.epoch = 0.0
        self._links: dict[str, TransformHistory] = {}
        self._robot_delay = math.nan
        self._shape = 0
        self._answers: dict[tuple[str, str], _Answer] = {}

    @property
    def names(self) -> list[str]:
        """Every frame that has been heard of."""
        return sorted({*self._links, *(link.parent for link in self._links.values())})

    def hear(self, transform: Any, time: float, static: bool) -> bool:
        """`update` from a TransformStamped message. A stamp of zero is no stamp."""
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
        """Take the child's pose (7,) in its parent, which held at `stamp` and arrived at `time`.

        What is no pose, no news, or a tracker's word for a lost marker is dropped: False.
        """
        parent, child = parent.lstrip("/"), child.lstrip("/")
        x, y, z, a, b, c, d = map(float, pose)
        norm = math.hypot(a, b, c, d)
        is_pose = math.isfinite(x + y + z) and abs(norm - 1) <= quaternions.NORM_TOLERANCE
        if not is_pose or parent == child or "" in (parent, child):
            return False
        if not (x or y or z or a or b or c or static) and self._is_marker(parent, child):
            return False
        link = self._links.get(child)
        if link is None or static or link.static or link.parent != parent:
            link = self._join(parent, child, static)
        values = x, y, z, a / norm, b / norm, c / norm, d / norm
        taken = link.add(values, time, stamp, self.epoch)
        if link.is_robot and link.stamped and not static:
            self._robot_delay = link.delay
        return taken

    def lookup(self, base: str, frame: str) -> Found | None:
        """The frame in `base`. None if nothing joins the two at any one moment."""
        answer = self._answers.get((base, frame))
        if answer and answer.shape == self._shape:
            laggard = answer.laggard
            if laggard is None or laggard.stamps[-1] == answer.stamp:
                return answer.found
        if (chain := self._chain(base, frame)) is None:
            return None
        if (answer := self._evaluate(*chain) or answer) is None:
            return None
        if len(self._answers) >= _MAX_LINKS:
            self._answers.clear()
        self._answers[base, frame] = answer
        return answer.found

    def clock_gap(self, base: str, frame: str) -> float:
        """Seconds between the clocks that stamp the links from `base` to the frame; 0 if one."""
        down, up = self._chain(base, frame) or ([], [])
        offsets = self._offsets(down + up).values()
        return max(offsets, default=0.0) - min(offsets, default=0.0)

    def _is_marker(self, parent: str, child: str) -> bool:
        """Whether the child cannot be at its parent's origin, where some trackers put lost ones."""
        link = self._links.get(child)
        if link and link.parent == parent and any(link.poses[-1][:3]):
            return not link.is_robot
        return bool(CAMERA_FRAME.fullmatch(parent)) and not CAMERA_FRAME.fullmatch(child)

    def _join(self, parent: str, child: str, static: bool) -> TransformHistory:
        links = self._links
        # Trackers that invent names for ever must not fill the memory: the quietest goes.
        if child not in links and len(links) >= _MAX_LINKS:
            del links[min(links, key=lambda name: (links[name].static, links[name].arrivals[-1]))]
        self._shape += 1
        links[child] = TransformHistory(parent, static, bool(self.is_robot_frame(child)))
        return links[child]

    def _chain(
        self, base: str, frame: str
    ) -> tuple[list[TransformHistory], list[TransformHistory]] | None:
        """The links from the frame, and those from the base, up to the first shared ancestor."""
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

    def _offsets(self, chain: list[TransformHistory]) -> dict[TransformHistory, float]:
        """For each moving link, the seconds that turn its stamps into times of our arrivals.

        Links of like stamps share a clock: the robot's or ours, if that gives the promptest of
        them a plausible latency. Where both do, a camera that rides on the robot is on the
        robot's, and any other on the nearer one. Where neither does, that latency is taken as 0.
        """
        ours, robots = -self.epoch, self._robot_delay
        offsets = {link: ours for link in chain if not link.static}
        stamped = [link for link in offsets if link.stamped]
        rides = any(link.is_robot for link in stamped)
        for link in stamped:
            kin = (other.delay for other in stamped if other.is_robot == link.is_robot)
            delay = min(each for each in kin if link.delay - each <= MAX_LATENCY)
            clocks = [each for each in (robots, ours) if -_MAX_LEAD <= delay - each <= MAX_LATENCY]
            if not rides and len(clocks) == 2 and abs(delay - ours) < abs(delay - robots):
                clocks.reverse()
            offsets[link] = clocks[0] if clocks else delay
        return offsets

    def _evaluate(self, down: list[TransformHistory], up: list[TransformHistory]) -> _Answer | None:
        """None if a link that moves has no history of the moment that the others share."""
        offsets = self._offsets(down + up)
        laggard = min(offsets, key=lambda link: link.stamps[-1] + offsets[link], default=None)
        latest, offset = (laggard.stamps[-1], offsets[laggard]) if laggard else (0.0, 0.0)
        steps, news = {}, []
        for link in down + up:
            stamp = latest + (offset - offsets.get(link, offset))
            steps[link], arrival = link.at(stamp)
            if not link.static and stamp >= link.stamps[0]:
                # The arm's own motion, or a calibration sent again, is no new detection.
                news.append((not link.is_robot, link.changed, arrival))
            elif link.changed:
                return None
        pose = inverse(functools.reduce(composed, map(steps.__getitem__, up[::-1]), IDENTITY))
        viewpoint = None
        for link in down[::-1]:
            if not link.static and (up or link is not down[-1]):
                viewpoint = np.array(pose[:3])
            pose = composed(pose, steps[link])
        if laggard is None:
            return _Answer(Found(np.array(pose), math.inf, 0.0), self._shape)
        time = max(news)[-1]
        found = Found(np.array(pose), time, max(time - (latest + offset), 0.0), viewpoint)
        return _Answer(found, self._shape, laggard, latest)

"""What a camera on the hand should see, as far as its own detections have shown."""

import math
from collections import deque

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.workspace import HandShape
from tphsmm_ros.geometry.poses import length, local_positions, relative, rotation
from tphsmm_ros.tf.transform_history import MAX_LATENCY

_NARROWEST = math.tan(math.radians(15.0))  # half of the field of view that any such camera has
_ALONG_TOOL = math.cos(math.radians(45.0))  # the z axis of any other frame is no optical axis


class FieldOfView:
    """A lower bound on a hand camera's field of view. TF gives neither that nor the mount.

    An image is a rectangle about the optical axis z. So a point (x, y, z) in the camera's frame is
    in it if |x| / z and |y| / z are each no greater than for some marker that was detected.

    Args:
        hand: the sizes of the tool and the payload, which block the view.
    """

    def __init__(self, hand: HandShape) -> None:
        self._hand = hand
        self._tips: deque[tuple[float, Pose]] = deque()
        self._mount: Pose | None = None  # the camera's pose relative to the tip
        self._slopes = np.full(2, _NARROWEST)

    def move(self, now: float, tip: Pose) -> None:
        """Record the `tip` (7,) at the time `now`, s."""
        self._tips.append((now, tip))
        while self._tips[0][0] < now - MAX_LATENCY:
            self._tips.popleft()

    def add(self, time: float, camera: Pose, marker: Array) -> None:
        """Record that the `camera` (7,) saw a `marker` (3,) in its image of that `time`, s."""
        tip = next((tip for then, tip in reversed(self._tips) if then <= time), None)
        if tip is None:
            return
        mount, point = relative(tip, camera), local_positions(camera, marker)
        if rotation(mount)[2, 2] > _ALONG_TOOL and point[2] > 0:
            self._mount = mount
            self._slopes = np.maximum(self._slopes, np.abs(point[:2]) / point[2])

    def shows(self, position: Array, loaded: bool) -> bool:
        """Whether a `position` (3,) is in the image now, and not behind the tool or a payload."""
        if self._mount is None:
            return False
        point = local_positions(self._tips[-1][1], position)
        in_camera = local_positions(self._mount, point)
        if not (np.abs(in_camera[:2]) < self._slopes * in_camera[2]).all():
            return False
        hand, eye = self._hand, self._mount[:3]
        is_behind_payload = loaded and _blocks(eye, point, hand.load_radius, hand.load_length)
        return not (is_behind_payload or _blocks(eye, point, hand.tool_radius, 0.0))


def _blocks(eye: Array, point: Array, radius: float, reach: float) -> bool:
    """Whether the line between two points (3,) in the tip's frame meets a cylinder on its z axis.

    The cylinder has that `radius`, and extends from the tip to `reach` beyond it, m.
    """
    sight = point - eye
    if sight[2] <= 0:
        return True
    enters, leaves = np.clip((np.array([0.0, reach]) - eye[2]) / sight[2], 0.0, 1.0)
    nearest = np.clip(-eye[:2] @ sight[:2] / (sight[:2] @ sight[:2] + 1e-12), enters, leaves)
    return length(eye[:2] + nearest * sight[:2]) < radius

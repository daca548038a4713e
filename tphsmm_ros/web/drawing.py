"""Draws markers, frames and paths. A browser redraws at every change, so only changes are sent."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import viser

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.web.snapshot import pose_of

FLAT: dict[str, Any] = {"cast_shadow": False, "receive_shadow": False}
_CUBE, _SPHERE, _CYLINDER, _LINE_STRIP = 1, 2, 3, 4  # of visualization_msgs/Marker
_STALE = 1.0  # s
_GREY = (150, 150, 150)
CAMERA_NOISE = 0.012, 0.05
"""Changes of a position (m) and of a quaternion that are not worth drawing in a tracked frame."""


def assign(handle: Any, **properties: Any) -> None:
    """Set those of a handle's properties that differ."""
    for name, value in properties.items():
        if getattr(handle, name) != value:
            setattr(handle, name, value)


def place(handle: Any, pose: Pose, tolerance: tuple[float, float] = (5e-4, 1e-3)) -> None:
    """Move a handle to a pose, unless the change is too small to see.

    Args:
        handle: a node of viser's scene.
        pose: (7,) in its parent.
        tolerance: the changes of position (m) and of the quaternion that are ignored.
    """
    x, y, z, *vector, w = pose.tolist()
    point, quaternion = (x, y, z), (w, *vector)
    if math.dist(handle.position, point) > tolerance[0]:
        handle.position = point
    shown = handle.wxyz
    if min(math.dist(shown, quaternion), math.dist(-shown, quaternion)) > tolerance[1]:
        handle.wxyz = quaternion


def add_path(scene: viser.SceneApi, name: str, points: Array, color: Any, pixels: float) -> Any:
    """Draw a polyline, and return its handle.

    Args:
        scene: viser's scene.
        name: the line's path in it.
        points: (N, 3) vertices, m.
        color: RGB.
        pixels: the line's width.
    """
    segments = np.stack([points[:-1], points[1:]], axis=1)
    return scene.add_line_segments(
        name, segments, color, thickness=pixels, thickness_units="screen"
    )


class Layer:
    """Shows a list of markers under one `root`. `style` goes to each solid."""

    def __init__(self, scene: viser.SceneApi, name: str, **style: Any) -> None:
        self._scene, self._style = scene, FLAT | style
        self.root = scene.add_frame(f"/{name}", show_axes=False)
        self._drawn: list[tuple[Any, Any]] = []

    def show(self, markers: Iterable[Any], **tolerance: Any) -> None:
        """Replace what was shown."""
        before, self._drawn = self._drawn, []
        for number, marker in enumerate(markers):
            appearance = marker.type, marker.scale, marker.color, marker.points, marker.text
            if number < len(before) and before[number][0] == appearance:
                handle = before[number][1]
            else:
                handle = self._add(f"{self.root.name}/{number}", marker)
            place(handle, pose_of(marker.pose), **tolerance)
            self._drawn.append((appearance, handle))
        for _, handle in before[len(self._drawn) :]:
            handle.remove()

    def _add(self, name: str, marker: Any) -> Any:
        scene, tint = self._scene, marker.color
        color = round(255 * tint.r), round(255 * tint.g), round(255 * tint.b)
        if marker.type == _LINE_STRIP:
            points = np.array([(point.x, point.y, point.z) for point in marker.points])
            return add_path(scene, name, points, color, 5)
        size = marker.scale.x, marker.scale.y, marker.scale.z
        style: dict[str, Any] = {"color": color, "opacity": tint.a if tint.a < 1 else None}
        style |= self._style
        if marker.type == _CUBE:
            return scene.add_box(name, dimensions=size, **style)
        if marker.type == _SPHERE:
            return scene.add_icosphere(name, 0.5, subdivisions=2, scale=size, **style)
        if marker.type == _CYLINDER:
            return scene.add_cylinder(name, 0.5, scale=size, **style)
        return scene.add_label(name, marker.text, anchor="top-center")


class FrameAxes:
    """Axes and a name for each task frame. A stale one is a grey ball, and says its age."""

    def __init__(self, scene: viser.SceneApi) -> None:
        self._scene = scene
        self._handles: dict[str, tuple[Any, Any, Any]] = {}
        self._count = 0

    def show(self, frames: dict[str, tuple[Pose, float] | None]) -> None:
        """Each with its pose and its age in seconds, or None."""
        seen = {name: observation for name, observation in frames.items() if observation}
        for name in self._handles.keys() - seen.keys():
            self._handles.pop(name)[0].remove()
        for name, (pose, age) in seen.items():
            axes, ball, label = self._handles.get(name) or self._add(name)
            stale = age > _STALE
            place(axes, pose, CAMERA_NOISE)
            assign(axes, show_axes=not stale)
            assign(ball, visible=stale)
            assign(label, text=f"{name}: unseen for {age:.0f} s" if stale else name)

    def _add(self, name: str) -> tuple[Any, Any, Any]:
        # A frame's name may hold slashes, which viser would read as a path.
        self._count += 1
        scene, path = self._scene, f"/frames/{self._count}"
        self._handles[name] = (
            scene.add_frame(path, axes_length=0.04, axes_radius=0.0015),
            scene.add_icosphere(f"{path}/stale", 0.012, _GREY, subdivisions=2, **FLAT),
            scene.add_label(f"{path}/name", name, position=(0.07, 0, 0), anchor="top-center"),
        )
        return self._handles[name]

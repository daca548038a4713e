"""The transform controls by which the simulator's hand and objects are dragged."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import viser
from scipy.spatial.transform import Rotation

from tphsmm_ros.arrays import Pose
from tphsmm_ros.geometry.poses import pose_distance
from tphsmm_ros.model.maths.frames import BASE_POSE
from tphsmm_ros.web.drawing import assign, place

HAND_SIZE, OBJECT_SIZE = 0.15, 0.11  # m
_SETTLING = 0.4  # s of rest, after which the arrows return to what they drag
_RESTING = 5e-4  # m between two looks


class Handle:
    """Arrows that drag one subject. At rest they lie along the base's axes.

    Args:
        scene: viser's scene.
        name: the path of the arrows in it.
        drag_to: called with each pose (7,) to which the subject is dragged.
        shape: options of viser's transform controls.
    """

    def __init__(
        self, scene: viser.SceneApi, name: str, drag_to: Callable[[Pose], object], **shape: Any
    ) -> None:
        self._drag_to = drag_to
        self._arrows = scene.add_transform_controls(name, depth_test=False, visible=False, **shape)
        self._arrows.on_update(self._on_drag)
        self._subject = self._home = BASE_POSE
        self._holder: int | None = None
        self._dragged_pose: Pose | None = None
        self._follows = True
        self._moved_at = 0.0

    def show(self, pose: Pose | None, browsers: Any) -> None:
        """Follow the subject, or hide if there is none. `browsers` has the ids of those open."""
        assign(self._arrows, visible=pose is not None)
        dragged_pose, self._dragged_pose = self._dragged_pose, None
        if pose is None or self._holder not in browsers:
            self._holder = None
        if pose is None:
            self._follows = True
            return
        if dragged_pose is not None:
            self._drag_to(dragged_pose)
        now = time.monotonic()
        if dragged_pose is not None or pose_distance(pose, self._subject) > _RESTING:
            self._moved_at = now
        self._subject = pose
        if self._holder is None and (self._follows or now - self._moved_at > _SETTLING):
            if not self._follows:
                # However near they seem: an earlier place may have reached the browser mid-drag.
                self._arrows.position = pose[:3]
            self._follows, self._home = True, pose
            place(self._arrows, np.concatenate([pose[:3], BASE_POSE[3:]]))

    async def _on_drag(self, event: viser.TransformControlsEvent) -> None:
        """As a coroutine, it hears a drag's events in their order."""
        self._holder = None if event.phase == "end" else event.client_id
        self._follows = False
        if event.phase == "update":  # the others bring no pose, so ours may stand there
            rotation = Rotation.from_quat(np.roll(self._arrows.wxyz, -1))
            orientation = rotation * Rotation.from_quat(self._home[3:])
            self._dragged_pose = np.concatenate([self._arrows.position, orientation.as_quat()])

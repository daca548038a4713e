"""Draws the robot: its decimated meshes or its collision shapes, and a simplified tool."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio as pin
import trimesh
import viser

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.geometry.poses import length
from tphsmm_ros.model.maths.frames import BASE_POSE
from tphsmm_ros.sim.robot_interface import Appearance
from tphsmm_ros.web.drawing import FLAT, add_path, assign, place
from tphsmm_ros.web.snapshot import Snapshot

_GRAIN = 0.012  # m within which a mesh's vertices are merged
_OPEN, _CLOSED = (70, 70, 75), (18, 184, 134)
_LINK = (190, 195, 205)
_FINGER_OFFSETS = {False: 0.025, True: 0.012}  # m, by whether they are closed


class RobotView:
    """Every arm follows its reported joint angles.

    Args:
        scene: viser's scene.
        robot: its kinematics and meshes.
        side: the arm on which the tool is drawn.
    """

    def __init__(self, scene: viser.SceneApi, robot: Appearance, side: str) -> None:
        self._side, self._idle_posture = side, robot.idle_posture
        self._arms = {each: Kinematics(arm, 0.0) for each, arm in robot.arms.items()}
        joints = [name for arm in robot.arms.values() for name in arm.joint_names]
        self._links = {name: scene.add_frame(f"/robot/{name}", show_axes=False) for name in joints}
        for number, mesh in enumerate(robot.meshes):
            for index, (vertices, faces, color) in enumerate(_coarse_parts(mesh.file)):
                placed = vertices @ mesh.placement[:3, :3].T + mesh.placement[:3, 3]
                name = f"/robot/{mesh.body or 'body'}/{number}-{index}"
                scene.add_mesh_simple(
                    name, placed, faces, color=color, side="double", flat_shading=True, **FLAT
                )
        if robot.meshes:
            scene.add_cylinder("/robot/pedestal", 0.1, 0.9, _OPEN, position=(0, 0, -0.47), **FLAT)
        else:
            _add_collision_shapes(scene, robot.arms[side])
        self._tip = scene.add_frame("/tip", show_axes=False)
        self._stem = scene.add_cylinder("/tip/stem", 0.011, 1.0, _OPEN, **FLAT)
        self._fingers = [
            scene.add_box(f"/tip/{sign}", _OPEN, (0.02, 0.006, 0.068), **FLAT) for sign in (1, -1)
        ]
        self._plumb = add_path(scene, "/plumb", np.array([(0, 0, 0), (0, 0, -1.0)]), _OPEN, 1.5)
        self._pose_arms({})

    def show(self, snapshot: Snapshot) -> None:
        """Take the pose of the latest report."""
        arm = snapshot.arm
        assign(self._tip, visible=arm is not None)
        assign(self._plumb, visible=arm is not None)
        if arm is None or not np.isfinite(arm.joints).all():
            return
        ours = dict(zip(self._arms[self._side].chain.joint_names, arm.joints, strict=True))
        self._pose_arms({**arm.other_joints, **ours})
        hand = self._arms[self._side].forward(arm.joints)
        tip = arm.tip if arm.tip is not None and np.isfinite(arm.tip).all() else hand
        place(self._tip, tip)
        place(self._plumb, np.concatenate([tip[:3], BASE_POSE[3:]]))
        reach, gap = length(tip[:3] - hand[:3]) + 0.02, 0.06 * snapshot.fingers
        color = _CLOSED if snapshot.closed else _OPEN
        if abs(self._stem.height - (stem := max(reach - gap, 0.001))) > 0.005:
            self._stem.height, self._stem.position = stem, (0, 0, -gap - stem / 2)
        assign(self._stem, color=color, radius=0.029 if snapshot.fingers else 0.011)
        for finger, sign in zip(self._fingers, (1, -1), strict=True):
            assign(finger, visible=snapshot.fingers, color=color)
            offset = sign * _FINGER_OFFSETS[snapshot.closed]
            place(finger, np.array([0, offset, -0.026, *BASE_POSE[3:]]))

    def _pose_arms(self, angles: dict[str, float]) -> None:
        for kinematics in self._arms.values():
            names = kinematics.chain.joint_names
            joints = [angles.get(*each) for each in zip(names, self._idle_posture, strict=True)]
            frames = kinematics.joint_frames(np.nan_to_num(joints))
            for name, frame in zip(names, frames, strict=True):
                place(self._links[name], pin.SE3ToXYZQUAT(pin.SE3(frame)))


def _add_collision_shapes(scene: viser.SceneApi, arm: ArmModel) -> None:
    """Draw each convex mesh, and the bounding box of any other shape."""
    for number, shape in enumerate((*arm.shapes, *arm.body({}))):
        geometry, placement = shape.geometry, shape.placement
        if hasattr(geometry, "points"):
            points = np.array(geometry.points())
        else:
            points = trimesh.bounds.corners([geometry.aabb_local.min_, geometry.aabb_local.max_])
        hull = trimesh.convex.convex_hull(points @ placement[:3, :3].T + placement[:3, 3])
        name = f"/robot/{arm.joint_names[shape.joint] if shape.joint >= 0 else 'body'}/{number}"
        scene.add_mesh_simple(name, hull.vertices, hull.faces, color=_LINK, **FLAT)


@cache
def _coarse_parts(file: Path) -> list[tuple[Array, Array, tuple[int, int, int]]]:
    """Vertices (V, 3), faces (F, 3) and colour of each part of a COLLADA file."""
    parts = []
    scene: Any = trimesh.load_scene(file, "dae")
    for part in scene.dump():
        cells = np.round(part.vertices / _GRAIN).astype(int) @ (1, 2**16, 2**32)
        _, merged, counts = np.unique(cells, return_inverse=True, return_counts=True)
        sums = np.stack([np.bincount(merged, axis) for axis in part.vertices.T], axis=1)
        faces = merged[part.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        red, green, blue = getattr(part.visual, "material", part.visual).main_color[:3].tolist()
        if len(faces):
            parts.append((sums / counts[:, None], faces, (red, green, blue)))
    return parts

"""A lower bound on the distance from the tool, wrist and load to each keep-out.

A keep-out lies inside its faces, n·x ≤ d. A cylinder with centre c, axis a, radius r and half
length h stays beyond a face by

    gap = n·c − h |n·a| − r sqrt(1 − (n·a)²) − d.

One face with a positive gap proves that the two are at least that far apart, so the largest gap
never overstates the clearance. Round shapes are wrapped in faces.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from tphsmm_ros.arrays import Array, Frames
from tphsmm_ros.control.kinematics import rotation
from tphsmm_ros.control.workspace import KeepOut, Workspace

PARTS = ("load", "tool", "wrist")

# A pose's z axis as a quadratic form of its quaternion: 2(xz + yw), 2(yz − xw), w² + z² − x² − y².
_Z_AXIS = np.zeros((3, 16))
_Z_AXIS[0, [2, 7]], _Z_AXIS[1, [6, 3]], _Z_AXIS[2, [15, 10, 0, 5]] = 2, (2, -2), (1, 1, -1, -1)


@dataclass(frozen=True, eq=False)
class Solid:
    """A keep-out where it is now: M unit `normals` (M, 3) and `offsets` (M,), in metres."""

    shape: KeepOut
    normals: Array
    offsets: Array


class Clearance:
    """Measures tip poses against the keep-outs."""

    def __init__(self, workspace: Workspace, tip_length: float) -> None:
        body = workspace.body
        self._shapes = workspace.keep_outs
        lengths = np.array([body.load_length, tip_length, body.wrist_length])
        radii = np.array([body.load_radius, body.tool_radius, body.wrist_radius])
        self._half_lengths = (lengths / 2)[:, None, None]
        self._centres = (body.load_length - np.cumsum(lengths) + lengths / 2)[:, None, None]
        self._radii = radii[:, None, None]
        self.solids: list[Solid] = []

    def place(self, frames: Frames) -> None:
        """Move the keep-outs with their frames. One whose frame is left out is not avoided."""
        self.solids = []
        for shape in self._shapes:
            normals, offsets = _faces(shape)
            if shape.frame:
                if shape.frame not in frames:
                    continue
                normals = normals @ rotation(frames[shape.frame]).T
                offsets = offsets + normals @ frames[shape.frame][:3]
            self.solids.append(Solid(shape, normals, offsets))

    def gaps(self, solid: Solid, poses: Array, loaded: Array | bool) -> Array:
        """(3, N, M) metres: each part's gap at `poses` (N, 7) to each face.

        The load's gap is infinite where `loaded` (N,) is false.
        """
        # Computed as (3, M, N): numpy is slow at reducing along a short last axis.
        quaternions = poses[:, 3:].T
        along = solid.normals @ _Z_AXIS @ (quaternions[:, None] * quaternions).reshape(16, -1)
        across = np.sqrt(np.maximum(1 - along * along, 0.0))
        gaps = self._centres * along - self._half_lengths * np.abs(along) - self._radii * across
        gaps += solid.normals @ poses[:, :3].T - solid.offsets[:, None]
        gaps[0] += np.inf if solid.shape.support else np.where(loaded, 0.0, np.inf)
        return gaps.transpose(0, 2, 1)

    def distances(self, solid: Solid, poses: Array, loaded: Array | bool) -> Array:
        """(N,) metres that the nearest part keeps from `solid`; negative when it may be inside."""
        return self.gaps(solid, poses, loaded).max(axis=2).min(axis=0)


@cache
def _faces(shape: KeepOut) -> tuple[Array, Array]:
    """Normals and offsets, in the shape's frame, of planes that touch it from outside."""
    half = np.array(shape.size) / 2
    if shape.shape == "box":
        normals = np.vstack([np.eye(3), -np.eye(3)])
        reach = np.abs(normals) @ half
    elif shape.shape == "cylinder":
        angles = np.arange(12) * np.pi / 6
        sides = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(12)])
        normals = np.vstack([sides, [[0, 0, 1], [0, 0, -1]]])
        reach = np.linalg.norm(normals * half, axis=1)
    else:
        normals = np.array([way for way in product((-1.0, 0.0, 1.0), repeat=3) if any(way)])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        reach = np.linalg.norm(normals * half, axis=1)
    normals = (
        normals @ rotation(np.r_[0, 0, 0, 0, 0, np.sin(shape.yaw / 2), np.cos(shape.yaw / 2)]).T
    )
    return normals, reach + normals @ np.array(shape.center)

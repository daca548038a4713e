"""A lower bound on the distance from the tool, wrist and load to each keep-out.

A keep-out lies inside its faces, n·x ≤ d. A cylinder with centre c, axis a, radius r and half
length h stays beyond a face by

    gap = n·c − h |n·a| − r sqrt(1 − (n·a)²) − d.

One face with a positive gap proves that the two are at least that far apart, so the largest gap
never overstates the clearance. Round shapes are wrapped in faces.
"""

from dataclasses import dataclass
from functools import cache
from itertools import accumulate, compress, product
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.control.workspace import KeepOut, Workspace
from tphsmm_ros.geometry.poses import rotation

PARTS = ("load", "tool", "wrist")
_GONE = -1e3  # m wanted from a keep-out that will no longer be there

# A pose's z axis as a quadratic form of its quaternion: 2(xz + yw), 2(yz − xw), w² + z² − x² − y².
_Z_AXIS = np.zeros((3, 16))
_Z_AXIS[0, [2, 7]], _Z_AXIS[1, [6, 3]], _Z_AXIS[2, [15, 10, 0, 5]] = 2, (2, -2), (1, 1, -1, -1)


@dataclass(frozen=True, eq=False)
class Solid:
    """A keep-out where its `frame` is now: unit `normals` (M, 3) and `offsets` (M,), in metres."""

    shape: KeepOut
    frame: Pose | None
    normals: Array
    offsets: Array


class Clearance:
    """Measures tip poses against the keep-outs.

    Attributes:
        solids: the keep-outs that stand anywhere now.
        allowances: for each one that the task may touch, the clearance (parts, T) to plan for.
        taken_at: the step at which the hand will take a frame away, and its keep-outs with it.
    """

    def __init__(self, workspace: Workspace, tip_length: float) -> None:
        body = workspace.body
        self.shapes = workspace.keep_outs
        lengths = np.array([body.load_length, tip_length, body.wrist_length])
        radii = np.array([body.load_radius, body.tool_radius, body.wrist_radius])
        centres = body.load_length - np.cumsum(lengths) + lengths / 2
        self._parts = np.array([centres, lengths / 2, radii])[..., None, None]
        self._around_all = body.load_length - lengths.sum() / 2, lengths.sum() / 2, radii.max()
        self.solids: list[Solid] = []
        self.allowances: dict[KeepOut, Array] = {}
        self.taken_at: dict[str, int] = {}

    def place(self, frames: Frames) -> None:
        """Move the keep-outs with their frames. One whose frame is left out is not avoided."""
        self.solids = [
            solid_at(shape, frames.get(shape.frame))
            for shape in self.shapes
            if not shape.frame or shape.frame in frames
        ]
        if self.solids:
            self._normals = np.concatenate([solid.normals for solid in self.solids])
            self._offsets = np.concatenate([solid.offsets for solid in self.solids])
            self._firsts = [0, *accumulate(len(solid.offsets) for solid in self.solids[:-1])]
            self._margins = np.array([solid.shape.margin for solid in self.solids])

    def wanted(self, shape: KeepOut, steps: Array | list[int]) -> Array:
        """(3, N) metres that each part should keep from `shape` at those steps of the task."""
        if shape in self.allowances:
            wanted = self.allowances[shape][:, steps]
        else:
            wanted = np.full((len(PARTS), len(steps)), shape.margin)
        if shape.frame in self.taken_at:
            wanted[:, np.greater(steps, self.taken_at[shape.frame])] = _GONE
        return wanted

    def wanted_by_wrist(self, shape: KeepOut, step: int) -> float:
        """One number of `wanted`, at a fraction of its cost."""
        if step > self.taken_at.get(shape.frame, step):
            return _GONE
        allowance = self.allowances.get(shape)
        return shape.margin if allowance is None else float(allowance[-1, step])

    def within_margin(self, poses: Array) -> list[Solid]:
        """The solids whose margin any part, a load included, may be within at `poses` (N, 7).

        The test is quick and generous: it takes one cylinder round all three parts.
        """
        if not self.solids:
            return []
        gaps = _gaps(self._normals, self._offsets, poses, *self._around_all)
        near = np.maximum.reduceat(gaps, self._firsts).min(axis=1) < self._margins
        return list(compress(self.solids, near.tolist()))

    def gaps(self, solid: Solid, poses: Array, loaded: Array | bool) -> Array:
        """(3, N, M) metres: each part's gap at `poses` (N, 7) to each face.

        The load's gap is infinite where `loaded` (N,) is false.
        """
        gaps = _gaps(solid.normals, solid.offsets, poses, *self._parts)
        gaps[0] += np.inf if solid.shape.support else np.where(loaded, 0.0, np.inf)
        return gaps.transpose(0, 2, 1)

    def distances(self, solid: Solid, poses: Array, loaded: Array | bool) -> Array:
        """(N,) metres that the nearest part keeps from `solid`; negative when it may be inside."""
        return self.gaps(solid, poses, loaded).max(axis=2).min(axis=0)


def _gaps(
    normals: Array, offsets: Array, poses: Array, centre: Any, half: Any, radius: Any
) -> Array:
    """(..., M, N) of cylinders on the tool's axis. numpy is slow along a short last axis."""
    quaternions = poses[:, 3:].T
    along = normals @ (_Z_AXIS @ (quaternions[:, None] * quaternions).reshape(16, -1))
    across = np.sqrt(np.abs(1 - along * along))
    gaps: Array = centre * along - half * np.abs(along) - radius * across
    gaps += normals @ poses[:, :3].T - offsets[:, None]
    return gaps


def solid_at(shape: KeepOut, frame: Pose | None) -> Solid:
    """A keep-out whose frame has this pose; None for the base."""
    normals, offsets = _faces(shape)
    if frame is not None:
        normals = normals @ rotation(frame).T
        offsets = offsets + normals @ frame[:3]
    return Solid(shape, frame, normals, offsets)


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

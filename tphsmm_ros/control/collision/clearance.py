"""A lower bound on the distance from the tool, wrist and load to each keep-out.

A keep-out is bounded by a polytope with faces n·x ≤ d. A cylinder with centre c, axis a, radius r
and half length h stays beyond a face by

    gap = n·c − h |n·a| − r sqrt(1 − (n·a)²) − d.

One face with a positive gap proves that the two are at least that far apart, so the largest gap
never overstates the clearance. Cylinders and spheres get a circumscribed polytope.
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
_UNCONSTRAINED = -1e3  # m required from a keep-out that the hand will have taken away by then

# A pose's z axis as a quadratic form of its quaternion: 2(xz + yw), 2(yz − xw), w² + z² − x² − y².
_Z_AXIS = np.zeros((3, 16))
_Z_AXIS[0, [2, 7]], _Z_AXIS[1, [6, 3]], _Z_AXIS[2, [15, 10, 0, 5]] = 2, (2, -2), (1, 1, -1, -1)


@dataclass(frozen=True, eq=False)
class Polytope:
    """A keep-out at its `frame`'s pose: unit face `normals` (M, 3), and `offsets` (M,) in m."""

    shape: KeepOut
    frame: Pose | None
    normals: Array
    offsets: Array


class Clearance:
    """Measures the hand's distance to the keep-outs, for a tool of `tip_length` metres.

    Attributes:
        polytopes: the keep-outs that are currently in the scene.
        allowances: for each keep-out that the task may touch, the clearance (3, T) to plan for, m.
        attach_steps: the step at which the hand will pick up a frame, and its keep-outs with it.
    """

    def __init__(self, workspace: Workspace, tip_length: float) -> None:
        body = workspace.body
        self.shapes = workspace.keep_outs
        lengths = np.array([body.load_length, tip_length, body.wrist_length])
        radii = np.array([body.load_radius, body.tool_radius, body.wrist_radius])
        centres = body.load_length - np.cumsum(lengths) + lengths / 2
        self._parts = np.array([centres, lengths / 2, radii])[..., None, None]
        half = lengths.sum() / 2
        self._bounding_cylinder = body.load_length - half, half, radii.max()
        self.polytopes: list[Polytope] = []
        self.allowances: dict[KeepOut, Array] = {}
        self.attach_steps: dict[str, int] = {}

    def place(self, frames: Frames) -> None:
        """Move the keep-outs with their frames. One whose frame is left out is not avoided."""
        present = [shape for shape in self.shapes if not shape.frame or shape.frame in frames]
        self.polytopes = [polytope_at(shape, frames.get(shape.frame)) for shape in present]
        if self.polytopes:
            self._normals = np.concatenate([polytope.normals for polytope in self.polytopes])
            self._offsets = np.concatenate([polytope.offsets for polytope in self.polytopes])
            self._firsts = [0, *accumulate(len(each.offsets) for each in self.polytopes[:-1])]
            self._margins = np.array([polytope.shape.margin for polytope in self.polytopes])

    def required(self, shape: KeepOut, steps: Array | list[int]) -> Array:
        """The clearance (3, N) that each part should keep from `shape` at those steps, m."""
        if shape in self.allowances:
            required = self.allowances[shape][:, steps]
        else:
            required = np.full((len(PARTS), len(steps)), shape.margin)
        if shape.frame in self.attach_steps:
            required[:, np.greater(steps, self.attach_steps[shape.frame])] = _UNCONSTRAINED
        return required

    def required_for_wrist(self, shape: KeepOut, step: int) -> float:
        """`required` for the wrist at one step, computed much faster."""
        if step > self.attach_steps.get(shape.frame, step):
            return _UNCONSTRAINED
        allowance = self.allowances.get(shape)
        return shape.margin if allowance is None else float(allowance[-1, step])

    def within_margin(self, poses: Array) -> list[Polytope]:
        """The keep-outs whose margin the hand or payload may enter at any of `poses` (N, 7).

        This is a conservative broad phase, with one cylinder around all three parts.
        """
        if not self.polytopes:
            return []
        gaps = _gaps(self._normals, self._offsets, poses, *self._bounding_cylinder)
        near = np.maximum.reduceat(gaps, self._firsts).min(axis=1) < self._margins
        return list(compress(self.polytopes, near.tolist()))

    def gaps(self, polytope: Polytope, poses: Array, loaded: Array | bool) -> Array:
        """The gap from each part of the hand to each face of a keep-out.

        Args:
            polytope: the keep-out, with M faces.
            poses: (N, 7) tip poses.
            loaded: (N,) or one value: whether the gripper holds a payload.

        Returns:
            (3, N, M) metres. The payload's gap is infinite without one.
        """
        gaps = _gaps(polytope.normals, polytope.offsets, poses, *self._parts)
        gaps[0] += np.where(loaded, 0.0, np.inf)
        return gaps.transpose(0, 2, 1)

    def distances(self, polytope: Polytope, poses: Array, loaded: Array | bool) -> Array:
        """The clearance (N,) of the nearest part, m; negative if it may be inside.

        Args:
            polytope: the keep-out.
            poses: (N, 7) tip poses.
            loaded: (N,) or one value: whether the gripper holds a payload.
        """
        return self.gaps(polytope, poses, loaded).max(axis=2).min(axis=0)


def _gaps(
    normals: Array, offsets: Array, poses: Array, centre: Any, half: Any, radius: Any
) -> Array:
    """The gaps (..., M, N) of cylinders on the tool's axis. Poses come last, for speed."""
    quaternions = poses[:, 3:].T
    along = normals @ (_Z_AXIS @ (quaternions[:, None] * quaternions).reshape(16, -1))
    across = np.sqrt(np.abs(1 - along * along))
    gaps: Array = centre * along - half * np.abs(along) - radius * across
    gaps += normals @ poses[:, :3].T - offsets[:, None]
    return gaps


def polytope_at(shape: KeepOut, frame: Pose | None) -> Polytope:
    """Place a keep-out at its frame's pose (7,), or in the base frame for None."""
    normals, offsets = _faces(shape)
    if frame is not None:
        normals = normals @ rotation(frame).T
        offsets = offsets + normals @ frame[:3]
    return Polytope(shape, frame, normals, offsets)


@cache
def _faces(shape: KeepOut) -> tuple[Array, Array]:
    """The normals and offsets of a keep-out's tangent planes, in its own frame."""
    half = np.array(shape.size) / 2
    if shape.shape == "box":
        normals = np.vstack([np.eye(3), -np.eye(3)])
        extent = np.abs(normals) @ half
    elif shape.shape == "cylinder":
        angles = np.arange(12) * np.pi / 6
        sides = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(12)])
        normals = np.vstack([sides, [[0, 0, 1], [0, 0, -1]]])
        extent = np.linalg.norm(normals * half, axis=1)
    else:
        normals = np.array([axes for axes in product((-1.0, 0.0, 1.0), repeat=3) if any(axes)])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        extent = np.linalg.norm(normals * half, axis=1)
    yaw = np.r_[0, 0, 0, 0, 0, np.sin(shape.yaw / 2), np.cos(shape.yaw / 2)]
    normals = normals @ rotation(yaw).T
    return normals, extent + normals @ np.array(shape.center)

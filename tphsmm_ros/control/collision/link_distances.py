"""Distances from every link of the arm to the keep-outs, the robot's body and the arm itself.

Bounding spheres against bounding boxes pick the few pairs that may be near. The coal library
measures those. If none is near, nothing is measured until a link could have come near.
"""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.collision.clearance import Clearance, Solid
from tphsmm_ros.control.kinematics.arm_model import LinkShape
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.workspace import HandShape, KeepOut
from tphsmm_ros.geometry.poses import rotation

coal: Any = import_module("coal" if find_spec("coal") else "hppfcl")  # its name in Pinocchio 2
_Transform = getattr(coal, "Transform3s", None) or coal.Transform3f

_BODY_MARGIN = 0.04  # m, to the robot itself
_KEPT, _ENFORCED = 0.75, 0.5  # shares of a margin. The plan keeps all of it, so links hardly hinder
_INFLUENCE = 0.05  # m beyond the margin at which a pair begins to count
_JOINTS_APART = 3  # nearer links of one arm cannot meet within their limits
_BODY_MOVED = 0.005  # rad


class Nearness(NamedTuple):
    """The P pairs of a link and an obstacle that are near each other.

    Attributes:
        distances: (P,) m; negative where they overlap.
        wanted: (P,) the distance to keep, m.
        floors: (P,) the distance below which no command may go, m.
        gradients: (P, N) of the distances, m/rad.
        names: each pair in words.
    """

    distances: Array
    wanted: Array
    floors: Array
    gradients: Array
    names: list[str]

    @property
    def spare(self) -> Array:
        """(P,) metres beyond what is wanted."""
        return self.distances - self.wanted

    @property
    def tightest(self) -> str:
        """The pair with the least to spare."""
        return self.names[self.spare.argmin()]

    def barriers(self, share: float) -> tuple[Array, Array]:
        """Rows G and bounds h: a step with G Δq ≥ h spends only a `share` of the spare."""
        return self.gradients, -share * np.maximum(self.spare, 0.0)

    def away(self, within: float = _INFLUENCE) -> Array:
        """(N,) a way to part the pairs with less to spare than `within` (m); 1 is urgent."""
        sizes = np.maximum(np.linalg.norm(self.gradients, axis=1), 0.01)
        return np.clip((within - self.spare) / _INFLUENCE, 0.0, 2.0) / sizes @ self.gradients


class Links:
    """Measures postures of one arm. The hand's own cylinders meet the keep-outs in `Clearance`."""

    _margins: Array
    _placements: Array
    _least_spare: float

    def __init__(self, kinematics: Kinematics, clearance: Clearance, hand: HandShape) -> None:
        self._kinematics = kinematics
        self._clearance = clearance
        arm, reach = kinematics.chain, kinematics.tip_length

        def on_hand(name: str, radius: float, start: float, length: float) -> LinkShape:
            placement = arm.origins[-1].copy()
            placement[:3, 3] += placement[:3, 2] * (start + length / 2)
            solid = coal.Cylinder(max(radius, 1e-4), max(length, 1e-4))
            solid.computeLocalAABB()
            return LinkShape(name, solid, placement, len(arm.joint_names) - 1)

        self._shapes = [
            *arm.shapes,
            on_hand("tool", hand.tool_radius, 0.0, reach),
            on_hand("load", hand.load_radius, reach, hand.load_length),
        ]
        self._joints = np.array([shape.joint for shape in self._shapes])
        self._local = np.array([shape.placement for shape in self._shapes])
        self._centres, halves = _bounds(self._shapes)
        self._radii = np.linalg.norm(halves, axis=1)
        # No point of the arm moves further than this for each radian of each joint.
        lengths = np.linalg.norm(arm.origins[1:, :3, 3], axis=1)
        self._levers = np.cumsum(lengths[::-1])[::-1] + reach + hand.load_reach
        none = np.zeros(0)
        self._nothing = Nearness(none, none, none, np.zeros((0, len(lengths))), [])
        self._last, self._asked = self._nothing, (False, [0.0])
        self._request = coal.DistanceRequest()
        self._angles: Mapping[str, float] = {}
        self._solids: list[Solid] | None = None
        self._body: list[LinkShape] = arm.body({})
        # What is near at rest is joined, like the shoulder and the torso.
        self._joined: set[tuple[int, int]] = set()
        self._arrange([])
        self._joined = {
            (ours, theirs)
            for ours, theirs, distance, *_ in self._measure(arm.rest)
            if distance < _BODY_MARGIN
        }
        self._fixed_body = self._body
        self._solids = None

    def place_body(self, angles: Mapping[str, float]) -> None:
        """Take the angles, in radians, of the robot's other joints."""
        old = self._angles
        if angles.keys() != old.keys() or any(
            abs(angle - old[name]) > _BODY_MOVED for name, angle in angles.items()
        ):
            fixed = {id(shape.geometry) for shape in self._fixed_body}
            moving = [s for s in self._kinematics.chain.body(angles) if id(s.geometry) not in fixed]
            self._angles, self._solids = dict(angles), None
            self._body = [*self._fixed_body, *moving]

    def near(self, joints: Array, loaded: bool, step: int, slack: float = 0.0) -> Nearness:
        """What is near at a posture (N,), at a `step` of the task.

        The last measurement is extrapolated while no link can have moved by `slack` metres since,
        nor by half of what any had to spare.
        """
        if self._solids is not self._clearance.solids:
            self._move_keep_outs(self._clearance.solids)
        change = joints - self._clear_at
        moved = np.abs(change) @ self._levers
        if moved < self._clear_by:
            return self._nothing
        wanted = _KEPT * self._margins
        for column, solid in enumerate(self._clearance.solids, self._first_keep_out):
            by_wrist = self._clearance.wanted_by_wrist(solid.shape, step)
            wanted[column] = by_wrist - (1 - _KEPT) * solid.shape.margin
        last, asked = self._last, (loaded, wanted.tolist())
        if asked == self._asked and moved < min(slack, self._least_spare / 2):
            return last._replace(distances=last.distances + last.gradients @ change)
        self._last, self._asked = self._nearness(joints, loaded, wanted), asked
        self._least_spare = self._last.spare.min(initial=_INFLUENCE)
        return self._last

    def _nearness(self, joints: Array, loaded: bool, wanted: Array) -> Nearness:
        count = len(self._shapes) - (not loaded)
        pairs = [pair for pair in self._measure(joints) if pair[0] < count and wanted[pair[1]] > 0]
        if not pairs:
            return self._nothing
        ours, theirs, distances, points, normals = map(np.array, zip(*pairs, strict=True))
        axes, pivots = self._frames[:, :3, 2], self._frames[:, :3, 3]
        # n · (axis × (point − pivot)), for the joints between the two shapes.
        levers = _cross(points, normals) @ axes.T + normals @ _cross(pivots, axes).T
        index = np.arange(len(joints))
        between = (index <= self._joints[ours, None]) & (index > self._their_joints[theirs, None])
        floors = wanted[theirs] - (_KEPT - _ENFORCED) * self._margins[theirs]
        names = [f"'{self._shapes[i].link}' and {self._names[j]}" for i, j, *_ in pairs]
        return Nearness(distances, wanted[theirs], floors, levers * between, names)

    def _move_keep_outs(self, solids: list[Solid]) -> None:
        before = self._solids
        if before is None or [s.shape for s in before] != [s.shape for s in solids]:
            self._arrange(solids)
            return
        self._solids, self._clear_by, self._least_spare = solids, 0.0, 0.0
        for column, solid in enumerate(solids, self._first_keep_out):
            if solid.frame is not None:
                self._placements[column] = _shape_of(solid).placement

    def _arrange(self, solids: list[Solid]) -> None:
        """List the obstacles: the arm's own shapes, the body's, and the keep-outs."""
        own = [*self._shapes, *self._body]
        self._solids, self._first_keep_out = solids, len(own)
        self._clear_at, self._clear_by, self._least_spare = self._kinematics.chain.rest, 0.0, 0.0
        self._obstacles = obstacles = [*own, *map(_shape_of, solids)]
        self._names = [f"the robot's '{shape.link}'" for shape in own]
        self._names += [f"keep-out '{solid.shape.name}'" for solid in solids]
        self._their_joints = np.array([shape.joint for shape in obstacles])
        self._placements = np.array([shape.placement for shape in obstacles])
        self._their_centres, self._halves = _bounds(obstacles)
        self._margins = np.array([_BODY_MARGIN] * len(own) + [s.shape.margin for s in solids])
        self._reach = self._radii[:, None] + self._margins + _INFLUENCE
        apart = self._joints[:, None] - self._their_joints >= _JOINTS_APART
        self._reach[~apart & (self._their_joints >= 0)] = -np.inf
        self._reach[-2:, len(own) :] = -np.inf
        for pair in self._joined:
            self._reach[pair] = -np.inf

    def _measure(self, joints: Array) -> list[tuple[int, int, float, Array, Array]]:
        """Each near pair: both indices, the distance, our nearest point, and the way to part."""
        self._frames = self._kinematics.joint_frames(joints)
        placed, count = self._placements, len(self._shapes)
        placed[:count] = self._frames[self._joints] @ self._local
        turns, places = placed[:, :3, :3], placed[:, :3, 3]
        centres = (turns[:count] @ self._centres[..., None])[..., 0] + places[:count]
        seen = (centres - places[:, None]) @ turns - self._their_centres[:, None]
        outside = np.maximum(np.abs(seen) - self._halves[:, None], 0.0)
        beyond = np.sqrt(np.einsum("osi,osi->so", outside, outside)) - self._reach
        found, transforms = [], {}
        for ours, theirs in np.argwhere(beyond < 0).tolist():
            for index in (ours, theirs):
                if index not in transforms:
                    transforms[index] = _Transform(turns[index], places[index])
            result = coal.DistanceResult()
            distance = coal.distance(
                self._obstacles[ours].geometry,
                transforms[ours],
                self._obstacles[theirs].geometry,
                transforms[theirs],
                self._request,
                result,
            )
            beyond[ours, theirs] = distance - self._margins[theirs] - _INFLUENCE
            if beyond[ours, theirs] < 0:
                point = np.array(result.getNearestPoint1())
                normal = (point - result.getNearestPoint2()) / (distance or 1e-9)
                found.append((ours, theirs, distance, point, normal))
        self._clear_at, self._clear_by = joints, beyond.min()
        return found


def _cross(left: Array, right: Array) -> Array:
    """Row by row, at a fraction of numpy's cost."""
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return left[:, ahead] * right[:, behind] - left[:, behind] * right[:, ahead]


def _bounds(shapes: list[LinkShape]) -> tuple[Array, Array]:
    """The centre and half size (S, 3) of each shape's box, in its own frame."""
    corners = np.array([_corners(shape.geometry) for shape in shapes])
    return (corners[:, 0] + corners[:, 1]) / 2, (corners[:, 1] - corners[:, 0]) / 2


def _corners(geometry: Any) -> tuple[Array, Array]:
    box = geometry.aabb_local
    return box.min_, box.max_


def _shape_of(solid: Solid) -> LinkShape:
    geometry, placement = _keep_out_geometry(solid.shape)
    if solid.frame is not None:
        frame = np.eye(4)
        frame[:3, :3], frame[:3, 3] = rotation(solid.frame), solid.frame[:3]
        placement = frame @ placement
    return LinkShape(solid.shape.name, geometry, placement)


@cache
def _keep_out_geometry(shape: KeepOut) -> tuple[Any, Array]:
    x, y, z = shape.size
    if shape.shape == "box":
        geometry = coal.Box(x, y, z)
    elif shape.shape == "cylinder":
        geometry = coal.Cylinder(max(x, y) / 2, z)
    else:
        geometry = coal.Sphere(x / 2) if x == y == z else coal.Ellipsoid(x / 2, y / 2, z / 2)
    geometry.computeLocalAABB()
    cos, sin, placement = np.cos(shape.yaw), np.sin(shape.yaw), np.eye(4)
    placement[:2, :2], placement[:3, 3] = ((cos, -sin), (sin, cos)), shape.center
    return geometry, placement

"""Distances from every link of the arm to the keep-outs, the robot's body and the arm itself.

A broad phase of bounding spheres against bounding boxes picks the pairs that may be close, and the
coal library measures those. If none is close, nothing is measured until a link could have come
close.
"""

from collections.abc import Mapping
from copy import copy, deepcopy
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.collision.clearance import Clearance, Polytope
from tphsmm_ros.control.kinematics.arm_model import LinkShape
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.workspace import HandShape, KeepOut
from tphsmm_ros.geometry.poses import rotation

coal: Any = import_module("coal" if find_spec("coal") else "hppfcl")  # its name in Pinocchio 2
_Transform = getattr(coal, "Transform3s", None) or coal.Transform3f

_BODY_MARGIN = 0.04  # m, to the robot itself
# Fractions of a margin. The hand's plan keeps all of it, so that the links rarely obstruct it.
_PLANNED, _ENFORCED = 0.75, 0.5
_INFLUENCE = 0.05  # m beyond the margin at which a pair begins to count
_JOINTS_APART = 3  # links fewer joints apart cannot collide within the joint limits
_BODY_MOVED = 0.005  # rad


class Proximity(NamedTuple):
    """The P pairs of a link and an obstacle that are close to each other.

    Attributes:
        distances: (P,) m; negative where they overlap.
        required: (P,) the distance to keep, m.
        minimums: (P,) the distance below which no command may go, m.
        gradients: (P, N) of the distances by the joint angles, m/rad.
        names: each pair in words.
    """

    distances: Array
    required: Array
    minimums: Array
    gradients: Array
    names: list[str]

    @property
    def slack(self) -> Array:
        """The distances (P,) beyond the required ones, m."""
        return self.distances - self.required

    @property
    def closest(self) -> str:
        """The name of the pair with the least slack."""
        return self.names[self.slack.argmin()]

    def barriers(self, fraction: float) -> tuple[Array, Array]:
        """Constraints G Δq ≥ h under which a step uses at most a `fraction` of each slack."""
        return self.gradients, -fraction * np.maximum(self.slack, 0.0)

    def repulsion(self, within: float = _INFLUENCE) -> Array:
        """A joint direction (N,) that separates the pairs with less slack than `within`, m.

        Each pair adds a vector that grows as its slack shrinks, to a length of at most 2.
        """
        sizes = np.maximum(np.linalg.norm(self.gradients, axis=1), 0.01)
        return np.clip((within - self.slack) / _INFLUENCE, 0.0, 2.0) / sizes @ self.gradients


class LinkDistances:
    """Measures one arm's postures. The hand against the keep-outs is left to `Clearance`.

    Args:
        kinematics: of the arm and its tool.
        clearance: gives the keep-outs and their required distances.
        hand: the size of the tool and the payload.
    """

    _margins: Array
    _placements: Array
    _min_slack: float

    def __init__(self, kinematics: Kinematics, clearance: Clearance, hand: HandShape) -> None:
        self.kinematics, self.clearance = kinematics, clearance
        arm, tip_length = kinematics.chain, kinematics.tip_length

        def on_hand(name: str, radius: float, start: float, length: float) -> LinkShape:
            placement = arm.origins[-1].copy()
            placement[:3, 3] += placement[:3, 2] * (start + length / 2)
            cylinder = coal.Cylinder(max(radius, 1e-4), max(length, 1e-4))
            cylinder.computeLocalAABB()
            return LinkShape(name, cylinder, placement, len(arm.joint_names) - 1)

        self._shapes = [
            *arm.shapes,
            on_hand("tool", hand.tool_radius, 0.0, tip_length),
            on_hand("load", hand.load_radius, tip_length, hand.load_length),
        ]
        self._joints = np.array([shape.joint for shape in self._shapes])
        self._local = np.array([shape.placement for shape in self._shapes])
        self._centres, halves = _bounds(self._shapes)
        self._radii = np.linalg.norm(halves, axis=1)
        # No point of the arm moves further than this for each radian of each joint.
        lengths = np.linalg.norm(arm.origins[1:, :3, 3], axis=1)
        self._levers = np.cumsum(lengths[::-1])[::-1] + tip_length + hand.load_reach
        none = np.zeros(0)
        self._nothing = Proximity(none, none, none, np.zeros((0, len(lengths))), [])
        self._last, self._query = self._nothing, (False, [0.0])
        self._request = coal.DistanceRequest()
        self._angles: Mapping[str, float] = {}
        self._polytopes: list[Polytope] | None = None
        self._body: list[LinkShape] = arm.body({})
        # Pairs that are close in the rest posture are adjacent, like shoulder and torso.
        self._adjacent: set[tuple[int, int]] = set()
        self._list_obstacles([])
        at_rest = self._measure(arm.rest)
        self._adjacent = {pair[:2] for pair in at_rest if pair[2] < _BODY_MARGIN}
        self._fixed_body = self._body
        self._polytopes = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "LinkDistances":
        """A copy that shares the geometry, and lists its obstacles anew."""
        twin = copy(self)
        twin.clearance, twin._polytopes = deepcopy(self.clearance, memo), None
        return twin

    def update_body(self, angles: Mapping[str, float]) -> None:
        """Move the rest of the robot to the `angles` of its other joints, rad."""
        old = self._angles
        if angles.keys() != old.keys() or any(
            abs(angle - old[name]) > _BODY_MOVED for name, angle in angles.items()
        ):
            fixed = {id(shape.geometry) for shape in self._fixed_body}
            moving = [s for s in self.kinematics.chain.body(angles) if id(s.geometry) not in fixed]
            self._angles, self._polytopes = dict(angles), None
            self._body = [*self._fixed_body, *moving]

    def proximity(
        self, joints: Array, loaded: bool, step: int, tolerance: float = 0.0
    ) -> Proximity:
        """The obstacles near the links at one posture.

        Args:
            joints: (N,) the posture, rad.
            loaded: the gripper holds a payload.
            step: the step of the schedule, which sets the required distances.
            tolerance: the last result is extrapolated while no link can have moved by this many
                metres, or by half of the least slack.
        """
        if self._polytopes is not self.clearance.polytopes:
            self._move_keep_outs(self.clearance.polytopes)
        change = joints - self._clear_at
        moved = np.abs(change) @ self._levers
        if moved < self._clear_by:
            return self._nothing
        required = _PLANNED * self._margins
        for column, polytope in enumerate(self.clearance.polytopes, self._first_keep_out):
            by_wrist = self.clearance.required_for_wrist(polytope.shape, step)
            required[column] = by_wrist - (1 - _PLANNED) * polytope.shape.margin
        last, query = self._last, (loaded, required.tolist())
        if query == self._query and moved < min(tolerance, self._min_slack / 2):
            return last._replace(distances=last.distances + last.gradients @ change)
        self._last, self._query = self._compute_proximity(joints, loaded, required), query
        self._min_slack = self._last.slack.min(initial=_INFLUENCE)
        return self._last

    def _compute_proximity(self, joints: Array, loaded: bool, required: Array) -> Proximity:
        count = len(self._shapes) - (not loaded)
        pairs = [p for p in self._measure(joints) if p[0] < count and required[p[1]] > 0]
        if not pairs:
            return self._nothing
        link, obstacle, distances, points, normals = map(np.array, zip(*pairs, strict=True))
        axes, pivots = self._frames[:, :3, 2], self._frames[:, :3, 3]
        # n · (axis × (point − pivot)), for the joints between the two shapes.
        levers = _cross(points, normals) @ axes.T + normals @ _cross(pivots, axes).T
        index = np.arange(len(joints))
        between = index <= self._joints[link, None]
        between &= index > self._obstacle_joints[obstacle, None]
        minimums = required[obstacle] - (_PLANNED - _ENFORCED) * self._margins[obstacle]
        names = [f"'{self._shapes[i].link}' and {self._names[j]}" for i, j, *_ in pairs]
        return Proximity(distances, required[obstacle], minimums, levers * between, names)

    def _move_keep_outs(self, polytopes: list[Polytope]) -> None:
        before = self._polytopes
        if before is None or [s.shape for s in before] != [s.shape for s in polytopes]:
            self._list_obstacles(polytopes)
            return
        self._polytopes, self._clear_by, self._min_slack = polytopes, 0.0, 0.0
        for column, polytope in enumerate(polytopes, self._first_keep_out):
            if polytope.frame is not None:
                self._placements[column] = _shape_of(polytope).placement

    def _list_obstacles(self, polytopes: list[Polytope]) -> None:
        """List the obstacles: the arm's own shapes, the body's, and the keep-outs."""
        own = [*self._shapes, *self._body]
        self._polytopes, self._first_keep_out = polytopes, len(own)
        self._clear_at, self._clear_by, self._min_slack = self.kinematics.chain.rest, 0.0, 0.0
        self._obstacles = obstacles = [*own, *map(_shape_of, polytopes)]
        self._names = [f"the robot's '{shape.link}'" for shape in own]
        self._names += [f"keep-out '{polytope.shape.name}'" for polytope in polytopes]
        self._obstacle_joints = np.array([shape.joint for shape in obstacles])
        self._placements = np.array([shape.placement for shape in obstacles])
        self._obstacle_centres, self._halves = _bounds(obstacles)
        self._margins = np.array([_BODY_MARGIN] * len(own) + [s.shape.margin for s in polytopes])
        self._range = self._radii[:, None] + self._margins + _INFLUENCE
        apart = self._joints[:, None] - self._obstacle_joints >= _JOINTS_APART
        self._range[~apart & (self._obstacle_joints >= 0)] = -np.inf
        self._range[-2:, len(own) :] = -np.inf
        for pair in self._adjacent:
            self._range[pair] = -np.inf

    def _measure(self, joints: Array) -> list[tuple[int, int, float, Array, Array]]:
        """For each close pair: both indices, the distance, the link's point, and the normal."""
        self._frames = self.kinematics.joint_frames(joints)
        placed, count = self._placements, len(self._shapes)
        placed[:count] = self._frames[self._joints] @ self._local
        rotations, positions = placed[:, :3, :3], placed[:, :3, 3]
        centres = (rotations[:count] @ self._centres[..., None])[..., 0] + positions[:count]
        local = (centres - positions[:, None]) @ rotations - self._obstacle_centres[:, None]
        outside = np.maximum(np.abs(local) - self._halves[:, None], 0.0)
        beyond = np.sqrt(np.einsum("osi,osi->so", outside, outside)) - self._range
        found, transforms = [], {}
        for link, obstacle in np.argwhere(beyond < 0).tolist():
            for index in (link, obstacle):
                if index not in transforms:
                    transforms[index] = _Transform(rotations[index], positions[index])
            result = coal.DistanceResult()
            first = self._obstacles[link].geometry, transforms[link]
            second = self._obstacles[obstacle].geometry, transforms[obstacle]
            distance = coal.distance(*first, *second, self._request, result)
            beyond[link, obstacle] = distance - self._margins[obstacle] - _INFLUENCE
            if beyond[link, obstacle] < 0:
                point = np.array(result.getNearestPoint1())
                normal = (point - result.getNearestPoint2()) / (distance or 1e-9)
                found.append((link, obstacle, distance, point, normal))
        self._clear_at, self._clear_by = joints, beyond.min()
        return found


def _cross(left: Array, right: Array) -> Array:
    """The cross product of each row, much faster than `np.cross` on small arrays."""
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return left[:, ahead] * right[:, behind] - left[:, behind] * right[:, ahead]


def _bounds(shapes: list[LinkShape]) -> tuple[Array, Array]:
    """The centre and half size (S, 3) of each shape's box, in its own frame."""
    boxes = (shape.geometry.aabb_local for shape in shapes)
    corners = np.array([(box.min_, box.max_) for box in boxes])
    return (corners[:, 0] + corners[:, 1]) / 2, (corners[:, 1] - corners[:, 0]) / 2


def _shape_of(polytope: Polytope) -> LinkShape:
    geometry, placement = _keep_out_geometry(polytope.shape)
    if polytope.frame is not None:
        frame = np.eye(4)
        frame[:3, :3], frame[:3, 3] = rotation(polytope.frame), polytope.frame[:3]
        placement = frame @ placement
    return LinkShape(polytope.shape.name, geometry, placement)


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

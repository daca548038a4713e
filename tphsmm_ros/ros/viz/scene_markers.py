"""Publishes the simulator's objects as markers, for the web page and for RViz."""

import inspect
from collections.abc import Iterator

import numpy as np
import pinocchio as pin
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry.poses import compose
from tphsmm_ros.model.maths.frames import BASE_POSE
from tphsmm_ros.ros.runtime.lifetime import LATCHED
from tphsmm_ros.ros.runtime.poses import pose_message
from tphsmm_ros.sim.dragging import movable
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.bodies import Color
from tphsmm_ros.sim.world.objects import FLOOR

_SHAPES = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}
_PERIOD = 0.07  # s
_VISIBLE_CHANGE = 2e-4  # m, or of a quaternion
_TITLE_POSE = BASE_POSE + (0.0, 0.0, 1.1, 0.0, 0.0, 0.0, 0.0)


class ScenePublisher:
    """Publishes in three namespaces: `things` (shapes), `movable` (names) and `task` (a title)."""

    def __init__(self, node: Node, simulation: Simulation) -> None:
        self._simulation = simulation
        self._objects = [body for body in simulation.world.objects if body is not FLOOR]
        self._publisher = node.create_publisher(MarkerArray, "~/scene", LATCHED)
        self._shown: Array | None = None
        node.create_timer(_PERIOD, self._publish_change)

    def _publish_change(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        poses = np.array([self._simulation.truth().poses[body.name] for body in self._objects])
        if self._shown is None or np.abs(poses - self._shown).max(initial=0) > _VISIBLE_CHANGE:
            self._shown = poses
            markers = list(self._markers())
            for number, each in enumerate(markers):
                each.header.frame_id, each.id = self._simulation.description.base_frame, number
            self._publisher.publish(MarkerArray(markers=markers))

    def _markers(self) -> Iterator[Marker]:
        poses = self._simulation.truth().poses
        for body in self._objects:
            for shape in body.shapes:
                if shape.color is not None:
                    pose = compose(poses[body.name], pin.SE3ToXYZQUAT(pin.SE3(shape.placement)))
                    solid = _marker("things", _SHAPES[shape.kind], pose, shape.color)
                    solid.scale.x, solid.scale.y, solid.scale.z = map(float, shape.size)
                    yield solid
        for name in movable(self._simulation):
            yield _text("movable", name, poses[name])
        about = inspect.getdoc(inspect.getmodule(self._simulation.task)) or ""
        yield _text("task", about.partition("\n")[0], _TITLE_POSE)


def _text(namespace: str, text: str, pose: Array) -> Marker:
    label = _marker(namespace, Marker.TEXT_VIEW_FACING, pose, (1.0, 1.0, 1.0))
    label.text, label.scale.z = text, 0.03
    return label


def _marker(namespace: str, kind: int, pose: Array, color: Color) -> Marker:
    marker = Marker(ns=namespace, type=kind, pose=pose_message(pose))
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = map(float, (*color, 1))
    return marker

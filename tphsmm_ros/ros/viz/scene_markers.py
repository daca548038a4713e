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
from tphsmm_ros.ros.viz.markers import SHAPES, shape_marker, text_marker
from tphsmm_ros.sim.dragging import movable
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world.objects import FLOOR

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
                    colour = (*shape.color, 1.0)
                    yield shape_marker("things", SHAPES[shape.kind], pose, shape.size, colour)
        for name in movable(self._simulation):
            yield text_marker("movable", name, poses[name])
        about = inspect.getdoc(inspect.getmodule(self._simulation.task)) or ""
        yield text_marker("task", about.partition("\n")[0], _TITLE_POSE)

"""The whole page: the scene, its handles, and the panel."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from tphsmm_ros.arrays import Pose
from tphsmm_ros.sim.dragging import HAND
from tphsmm_ros.sim.robot_interface import Appearance
from tphsmm_ros.web.drawing import CAMERA_NOISE, FrameAxes, Layer, add_path, assign
from tphsmm_ros.web.handles import HAND_SIZE, OBJECT_SIZE, Handle
from tphsmm_ros.web.library import Entry
from tphsmm_ros.web.panel import Panel
from tphsmm_ros.web.robot_view import RobotView
from tphsmm_ros.web.server import PrivateServer
from tphsmm_ros.web.session import Session
from tphsmm_ros.web.snapshot import Snapshot, pose_of
from tphsmm_ros.web.texts import COLORS

EYE, FOCUS = np.array([1.75, 0.75, 0.8]), np.array([0.5, 0.2, 0.17])
"""Of the first view of the left arm, m."""
FIELD = math.radians(45)
_FOLDER_PERIOD = 2.0  # s


class Page:
    """The 3D scene and the panel. Call `show` about 15 times a second.

    Args:
        server: serves the page.
        session: runs the buttons' jobs.
        robot: what to draw of the robot.
        side: the arm that is taught.
    """

    def __init__(
        self, server: PrivateServer, session: Session, robot: Appearance, side: str
    ) -> None:
        self._server, self._session = server, session
        self._scene = scene = server.scene
        mirror = (1, -1 if side == "right" else 1, 1)
        camera = server.initial_camera
        camera.position, camera.look_at, camera.fov = EYE * mirror, FOCUS * mirror, FIELD
        scene.configure_default_lights(cast_shadow=False)
        # Plain light costs a laptop without a graphics card far less than viser's environment.
        scene.configure_environment_map(None)
        scene.add_light_ambient("/light", intensity=1.6)
        self._panel = Panel(server.gui, session)
        self._robot = RobotView(scene, robot, side)
        self._frames = FrameAxes(scene)
        self._objects, self._plan = Layer(scene, "things"), Layer(scene, "plan")
        self._states = Layer(scene, "states")
        self._keep_outs = Layer(scene, "keep-outs", wireframe=True)
        self._paths = scene.add_frame("/demonstrations", show_axes=False)
        self._entries: list[Entry] = []
        self._lines: list[Any] = []
        self._handles = {HAND: self._handle(HAND, "/handles/hand", scale=HAND_SIZE)}
        self._plan_markers: Sequence[Any] = ()
        self._situation = session.situation
        self._skills: list[str] = []
        self._listed_at = -math.inf

    @property
    def is_open(self) -> bool:
        """Some browser shows it."""
        return bool(self._server.get_clients())

    def show(self, snapshot: Snapshot) -> None:
        """Bring the page up to date."""
        browsers, session = self._server.get_clients(), self._session
        session.simulated = bool(snapshot.scene)
        if time.monotonic() - self._listed_at > _FOLDER_PERIOD and not session.doing:
            self._listed_at, self._skills = time.monotonic(), session.store.skills()
            session.library.refresh()
        self._panel.show(snapshot, self._skills)
        self._robot.show(snapshot)
        self._frames.show(snapshot.frames)
        self._objects.show(_within(snapshot.scene, "things"))
        self._keep_outs.show(snapshot.keep_outs, tolerance=CAMERA_NOISE)
        self._show_plan(snapshot.plan_markers)
        self._show_demonstrations()
        self._show_handles(snapshot, browsers)
        for root in (self._paths, self._states.root, self._keep_outs.root):
            assign(root, visible=self._panel.layers[root.name[1:]].value)

    def _show_plan(self, plan_markers: Sequence[Any]) -> None:
        is_outdated = self._situation != self._session.situation
        if plan_markers is self._plan_markers and not is_outdated:
            return
        self._situation, self._plan_markers = self._session.situation, plan_markers
        markers = () if is_outdated else plan_markers
        self._states.show(_within(markers, "states"))
        # A mouse's every corner counts as a touch, and so many names would hide the plan.
        self._plan.show(m for m in _within(markers, "plan", "contacts") if m.text != "touch")

    def _show_demonstrations(self) -> None:
        entries = list(self._session.library.entries.values())
        if entries == self._entries:
            return
        for line in self._lines:
            line.remove()
        self._entries, self._lines = entries, []
        for number, entry in enumerate(entries):
            if not entry.problem:
                name, color = f"/demonstrations/{number}", COLORS[number % len(COLORS)]
                self._lines.append(add_path(self._scene, name, entry.path, to_rgb(color), 1.5))

    def _show_handles(self, snapshot: Snapshot, browsers: Any) -> None:
        session = self._session
        busy = session.doing or session.watching
        subjects: dict[str, Pose | None] = {}
        if snapshot.has_goal or not (session.recording or busy):
            subjects = {m.text: pose_of(m.pose) for m in _within(snapshot.scene, "movable")}
        if session.simulated and snapshot.arm and not (snapshot.has_goal or busy):
            subjects[HAND] = snapshot.arm.tip
        for name in [name for name in subjects if name not in self._handles]:
            path, flat = f"/handles/things/{len(self._handles) - 1}", (True, True, False)
            self._handles[name] = self._handle(name, path, scale=OBJECT_SIZE, active_axes=flat)
        for name, handle in self._handles.items():
            handle.show(subjects.get(name), browsers)

    def _handle(self, name: str, path: str, **shape: Any) -> Handle:
        def drag_to(pose: Pose) -> None:
            self._session.post("simulator/drag", name=name, pose=pose)

        return Handle(self._scene, path, drag_to, **shape)


def _within(markers: Sequence[Any], *namespaces: str) -> list[Any]:
    return [marker for marker in markers if marker.ns in namespaces]

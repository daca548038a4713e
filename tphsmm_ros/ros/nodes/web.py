"""Serves the page. It only listens and calls, so nothing else waits for it."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from tphsmm_ros.config.settings import setting
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.workspace import Workspace, read_workspace
from tphsmm_ros.errors import TphsmmError
from tphsmm_ros.io.marks import Marks
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.msg import Status
from tphsmm_ros.robots.driver import open_driver
from tphsmm_ros.robots.profile import BASE_FRAME, DEFAULT_PROFILE, ROS2_CONTROL
from tphsmm_ros.ros import DATA_FOLDER, PAGE_NOTICE
from tphsmm_ros.ros.nodes.web_calls import RosCalls
from tphsmm_ros.ros.runtime.lifetime import LATCHED, run_node
from tphsmm_ros.ros.runtime.robot import arm_model, declare_robot
from tphsmm_ros.ros.runtime.scheduling import lower_priority
from tphsmm_ros.ros.runtime.spinning import Inbox
from tphsmm_ros.ros.runtime.tf_listener import FrameListener
from tphsmm_ros.ros.viz.markers import markers
from tphsmm_ros.web.session import Session
from tphsmm_ros.web.snapshot import Snapshot

_PERIOD = 0.07  # s, a whole number of the controller's ticks
_PHASE = 0.003  # s after such a tick, so that drawing is mostly over by the next
_FRAMES_PERIOD = 0.3  # s between looks at the frames
_MAX_AGE = 3.0  # s


@dataclass(frozen=True)
class WebSettings:
    """The page's parameters."""

    port: int = setting(8080, "On 127.0.0.1; the next is taken if it is in use.", "", 0, 65000)
    allow_motion: bool = setting(False, "The page may start the arm.")
    watch_only: bool = setting(False, "Of its buttons, only the stop works.")
    skill: str = setting("", "The skill shown first; by default the one learned last.")
    profile: str = setting(DEFAULT_PROFILE, "The robot's profile: a name, or a file.")
    arm: str = setting("left", "The arm that is taught.")
    base_frame: str = setting(BASE_FRAME, "The robot's base in TF.")
    tip_length: float = setting(0.025, "Tool length, for a ros2_control arm.", "m", 0.0, 0.6)
    frames: tuple[str, ...] = setting((), "The task frames to show; by default the marked.")
    data_folder: str = setting(DATA_FOLDER, "Holds a folder for each skill.")
    scene_file: str = setting("", "A YAML file of keep-outs to show.")


class Web(Node):
    """Gathers a `Snapshot` from the topics, and shows it."""

    def __init__(self) -> None:
        # Here, so that the parameters can be read where viser is not installed.
        from tphsmm_ros.sim.profiles import appearance
        from tphsmm_ros.web.page import Page
        from tphsmm_ros.web.server import PrivateServer

        super().__init__("web")
        profile, settings = declare_robot(self, WebSettings)
        self._settings = settings
        scene = Path(settings.scene_file).expanduser()
        self._workspace = read_workspace(scene) if settings.scene_file else Workspace()
        store = SkillStore(settings.data_folder)
        skill = settings.skill or store.latest_skill() or "task"
        self._session = session = Session(
            RosCalls(self), store, skill, settings.allow_motion, settings.watch_only
        )
        self._snapshot = snapshot = Snapshot()
        self._status_time = self._frames_time = -math.inf
        model = arm_model(self, profile, settings.arm)
        is_ros2_control = profile.driver == ROS2_CONTROL  # which reports no tip, and has no buttons
        self._kinematics = Kinematics(model, settings.tip_length) if is_ros2_control else None
        session.has_buttons = not is_ros2_control
        server = PrivateServer(settings.port)
        self._page = Page(
            server, session, appearance(profile, model), profile.arm(settings.arm).name
        )

        self._frames = FrameListener(self, time.monotonic, profile)
        self._driver = open_driver(self, profile, settings.arm, time.monotonic, commands=False)
        self.create_subscription(Status, "status", self._on_status, LATCHED)
        for topic, part in (("markers", "plan_markers"), ("simulator/scene", "scene")):
            self.create_subscription(
                MarkerArray, topic, lambda m, part=part: setattr(snapshot, part, m.markers), LATCHED
            )
        # The robot shows every recording, whoever started it.
        self._driver.watch_recording(lambda recording: setattr(session, "recording", recording))
        self._inbox = Inbox(self)
        print(f"{PAGE_NOTICE} {server.address}", flush=True)

    def poll(self) -> float:
        """Draw, if anybody looks. Returns when to do so again."""
        now = time.monotonic()
        if self._page.is_open:
            self._inbox.read()
            if now - self._frames_time > _FRAMES_PERIOD:
                self._frames_time = now
                self._update_frames()
            self._show()
        return (time.monotonic() // _PERIOD + 1) * _PERIOD + _PHASE

    def _on_status(self, message: Status) -> None:
        self._snapshot.status, self._status_time = message, time.monotonic()

    def _update_frames(self) -> None:
        settings, snapshot, now = self._settings, self._snapshot, time.monotonic()
        names = list(settings.frames)
        with suppress(TphsmmError):
            names = names or list(Marks(self._session.store.root).by_name)
        names += self._workspace.frames
        seen = self._frames.observations(settings.base_frame, names)
        snapshot.frames = dict.fromkeys(names) | {
            name: (each.pose, now - each.time) for name, each in seen.items()
        }
        poses = {name: each.pose for name, each in seen.items()}
        drawn = markers(settings.base_frame, poses, None, self._workspace)
        snapshot.keep_outs = [marker for marker in drawn if marker.ns == "keep_outs"]

    def _show(self) -> None:
        snapshot, arm, now = self._snapshot, self._driver.state(), time.monotonic()
        if arm is not None and self._kinematics is not None:
            arm = replace(arm, tip=self._kinematics.forward(arm.joints))
        snapshot.arm = arm if arm is not None and now - arm.time < _MAX_AGE else None
        snapshot.closed = self._driver.gripper_closed() > 0.5
        snapshot.fingers = self._driver.has_fingers()
        if now - self._status_time > _MAX_AGE:
            snapshot.status = None
        self._page.show(snapshot)


def main() -> None:
    """Serve the page until told to stop, giving way to the nodes that move the arm."""
    lower_priority()
    run_node(Web)

"""Serves the page. It only listens and calls, so nothing else waits for it."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from tphsmm_ros.config.settings import setting
from tphsmm_ros.control.workspace import Workspace, read_workspace
from tphsmm_ros.errors import TphsmmError
from tphsmm_ros.io.marks import Marks
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.msg import Status
from tphsmm_ros.robots.baxter.arm import SIDES
from tphsmm_ros.robots.baxter.endpoints import subscribe
from tphsmm_ros.robots.baxter.gripper import ELECTRIC
from tphsmm_ros.robots.baxter.reports import ArmReports
from tphsmm_ros.robots.baxter.topics import topics
from tphsmm_ros.ros import DATA_FOLDER, PAGE_NOTICE
from tphsmm_ros.ros.nodes.web_calls import RosCalls
from tphsmm_ros.ros.runtime.lifetime import LATCHED, run_node
from tphsmm_ros.ros.runtime.parameters import declare
from tphsmm_ros.ros.runtime.scheduling import give_way
from tphsmm_ros.ros.runtime.spinning import Inbox
from tphsmm_ros.ros.runtime.tf_listener import FrameListener
from tphsmm_ros.ros.viz.markers import markers
from tphsmm_ros.web.session import Session
from tphsmm_ros.web.snapshot import Snapshot

_PERIOD = 0.07  # s, a whole number of the controller's ticks
_PHASE = 0.003  # s after such a tick, so that drawing is mostly over by the next
_SLOW_PERIOD = 0.3  # s between looks at the frames
_SILENCE = 3.0  # s


@dataclass(frozen=True)
class WebSettings:
    """The page's parameters."""

    port: int = setting(8080, "On 127.0.0.1; the next is taken if it is in use.", "", 0, 65000)
    allow_motion: bool = setting(False, "The page may start the arm.")
    watch_only: bool = setting(False, "Of its buttons, only the stop works.")
    skill: str = setting("", "The skill shown first; by default the one learned last.")
    arm: str = setting("left", "The arm that is taught.", choices=SIDES)
    base_frame: str = setting("base", "The robot's base in TF.")
    frames: tuple[str, ...] = setting((), "The task frames to show; by default the marked.")
    data_folder: str = setting(DATA_FOLDER, "Holds a folder for each skill.")
    scene_file: str = setting("", "A YAML file of keep-outs to show.")


class Web(Node):
    """Gathers a `Snapshot` from the topics, and shows it."""

    def __init__(self) -> None:
        # Here, so that the parameters can be read where viser is not installed.
        from tphsmm_ros.sim.profiles import DEFAULT_PROFILE, SIMULATIONS
        from tphsmm_ros.web.page import Page
        from tphsmm_ros.web.server import PrivateServer

        super().__init__("web")
        self._settings = settings = declare(self, WebSettings)
        scene = Path(settings.scene_file).expanduser()
        self._workspace = read_workspace(scene) if settings.scene_file else Workspace()
        store = SkillStore(settings.data_folder)
        skill = settings.skill or store.latest_skill() or "task"
        self._session = session = Session(
            RosCalls(self), store, skill, settings.allow_motion, settings.watch_only
        )
        self._snapshot = snapshot = Snapshot()
        self._status_time = self._looked_at = -math.inf
        server = PrivateServer(settings.port)
        self._page = Page(server, session, SIMULATIONS[DEFAULT_PROFILE].appearance(), settings.arm)

        self._frames = FrameListener(self, time.monotonic)
        self._reports = ArmReports(settings.arm)
        self._listen_to_arm()
        self.create_subscription(Status, "status", self._hear_status, LATCHED)
        for topic, part in (("markers", "intent"), ("simulator/scene", "scene")):
            self.create_subscription(
                MarkerArray, topic, lambda m, part=part: setattr(snapshot, part, m.markers), LATCHED
            )
        # The recorder lights the navigator during any take, whoever began it.
        subscribe(self, topics(settings.arm).light, self._hear_light)
        self._inbox = Inbox(self)
        print(f"{PAGE_NOTICE} {server.address}", flush=True)

    def poll(self) -> float:
        """Draw, if anybody looks. Returns when to do so again."""
        now = time.monotonic()
        if self._page.is_open:
            self._inbox.read()
            if now - self._looked_at > _SLOW_PERIOD:
                self._looked_at = now
                self._look_at_frames()
            self._show()
        return (time.monotonic() // _PERIOD + 1) * _PERIOD + _PHASE

    def _listen_to_arm(self) -> None:
        """With short queues, so that most of 100 reports a second are never read."""
        table, reports, now = topics(self._settings.arm), self._reports, time.monotonic
        subscribe(self, table.joint_states, lambda m: reports.on_joint_states(m, now()), depth=2)
        subscribe(self, table.endpoint_state, lambda m: reports.on_endpoint_state(m, now()))
        subscribe(self, table.gripper_state, lambda m: reports.gripper.on_state(m, now()))
        subscribe(self, table.gripper_properties, reports.gripper.on_properties)

    def _hear_status(self, message: Status) -> None:
        self._snapshot.status, self._status_time = message, time.monotonic()

    def _hear_light(self, message: Any) -> None:
        if message.name == f"{self._settings.arm}_inner_light":
            self._session.recording = message.value

    def _look_at_frames(self) -> None:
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
        snapshot, arm, now = self._snapshot, self._reports.state(), time.monotonic()
        snapshot.arm = arm if arm is not None and now - arm.time < _SILENCE else None
        gripper = self._reports.gripper
        snapshot.closed, snapshot.fingers = gripper.closure() > 0.5, gripper.kind == ELECTRIC
        if now - self._status_time > _SILENCE:
            snapshot.status = None
        self._page.show(snapshot)


def main() -> None:
    """Serve the page until told to stop, giving way to the nodes that move the arm."""
    give_way()
    run_node(Web)

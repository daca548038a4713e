"""The recorder node: records a kinesthetic demonstration, in which the arm is guided by hand."""

import math
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from tphsmm_ros.arrays import Frames, Pose
from tphsmm_ros.config.settings import setting
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.io.columns import check_frame_names
from tphsmm_ros.io.marks import Mark
from tphsmm_ros.io.recording.journal import RecordingJournal
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.robots.driver import open_driver
from tphsmm_ros.robots.profile import ARMS, BASE_FRAME, DEFAULT_PROFILE
from tphsmm_ros.ros import DATA_FOLDER
from tphsmm_ros.ros.nodes.mark_publisher import MarkPublisher
from tphsmm_ros.ros.runtime.clock import ControlLoop
from tphsmm_ros.ros.runtime.lifetime import run_node
from tphsmm_ros.ros.runtime.robot import arm_model, declare_robot
from tphsmm_ros.ros.runtime.services import offer
from tphsmm_ros.ros.runtime.spinning import Inbox
from tphsmm_ros.ros.runtime.tf_listener import FrameListener
from tphsmm_ros.srv import MarkFrame, StartRecording, StopRecording

_STALE_AGE = 1.0  # s
_MIN_SAMPLE_PERIOD = 0.004
"""Seconds. Messages closer than this were queued, so their arrival times are not sample times."""


@dataclass(frozen=True)
class RecorderSettings:
    """The recorder's parameters."""

    profile: str = setting(DEFAULT_PROFILE, "The robot's profile: a name, or a file.")
    arm: str = setting(ARMS[0], "The arm that is taught.")
    base_frame: str = setting(BASE_FRAME, "The robot's base in TF.")
    frames: tuple[str, ...] = setting((), "The task frames to take from TF; by default the marked.")
    frame_timeout: float = setting(0.2, "Age at which a frame counts as occluded.", "s", 0.01, 3600)
    data_folder: str = setting(DATA_FOLDER, "Holds a folder for each skill.")
    skill: str = setting("task", "The skill that is recorded until a call names another.")
    expect_tip_pose: bool = setting(True, "The robot reports its tip pose.")
    tip_length: float = setting(0.025, "Tool length, if it reports none.", "m", 0.0, 0.6)
    buttons: bool = setting(True, "The arm's buttons work the gripper and start a recording.")
    reliable_commands: bool = setting(True, "False for a bridge that needs best effort.")


class Recorder(Node):
    """Takes one sample for each tip pose that arrives during a recording."""

    def __init__(self) -> None:
        super().__init__("recorder")
        profile, settings = declare_robot(self, RecorderSettings)
        self._settings, self._title = settings, profile.title(settings.arm)
        arm = profile.arm(settings.arm).name
        check_frame_names(settings.frames)
        self._skill = settings.skill
        store = SkillStore(settings.data_folder)
        self._marks = MarkPublisher(self, store.root, profile)
        self._marked = set(self._marks.names)
        self._journal = RecordingJournal(store, profile.robot)
        for saved in self._journal.recover():
            self.get_logger().warning(
                f"Recovered an interrupted recording. {saved.message} If it shows the whole "
                "task, move it up one folder."
            )

        self._loop = loop = ControlLoop(
            self, is_idle=lambda: self._journal.skill is None, exchange=lambda: self._inbox.read()
        )
        self._now = loop.now
        self._sampled_at = -math.inf
        self._joint_names = profile.joint_names(arm)
        self._kinematics = None
        if not settings.expect_tip_pose:
            self._kinematics = Kinematics(arm_model(self, profile, arm), settings.tip_length)
        self._frames = FrameListener(self, self._now, profile)
        options = {"reliable": settings.reliable_commands, "on_joints": self._sample}
        self._driver = open_driver(self, profile, arm, loop.now, commands=False, **options)
        self._driver.prepare_teaching()
        if settings.buttons:
            self._driver.use_buttons(self._toggle_recording)
        self._inbox: Inbox = Inbox(self)
        ready = self._arm_is_reporting
        offer(self, StartRecording, "start_recording", lambda r: self._start(r.skill), ready)
        offer(self, StopRecording, "stop_recording", lambda _: self._stop())
        offer(self, Trigger, "discard_recording", lambda _: self._discard())
        offer(self, MarkFrame, "mark_frame", self._mark, ready)

    def poll(self) -> float | None:
        """Samples are timed by arrival, so a real-time recording takes each message at once."""
        self._inbox.immediate = self._journal.skill is not None and not self._loop.simulated
        return None if self._inbox.immediate else self._loop.poll()

    def close(self) -> None:
        """An open recording stays in its journal, and is recovered at the next start."""
        self._end_hand_guiding()
        self._journal.close()
        self._show_recording()

    def _start(self, skill: str = "") -> dict[str, Any]:
        self._current_tip()
        self._journal.begin(skill or self._skill, self._frame_names)
        self._skill = skill or self._skill
        self._show_recording()
        message = f"Recording '{self._skill}'. {self._driver.set_hand_guiding(True)}".strip()
        if occluded := sorted(set(self._frame_names) - set(self._frames_in_view())):
            message += (
                f" Not in view: {', '.join(occluded)}. Check that TF connects each to "
                f"'{self._settings.base_frame}', or change the `frames` parameter."
            )
        return {"message": message}

    def _stop(self) -> dict[str, Any]:
        problem = self._end_hand_guiding()
        try:
            saved = self._journal.finish()
        finally:
            self._show_recording()
        return {
            "message": f"{saved.message} {problem}".strip(),
            "file": str(saved.path),
            "samples": saved.samples,
            "gaps": len(saved.gaps),
            "unseen_frames": list(saved.unseen),
        }

    def _discard(self) -> dict[str, Any]:
        problem = self._end_hand_guiding()
        self._journal.discard()
        self._show_recording()
        return {"message": f"Discarded the recording. {problem}".strip()}

    def _end_hand_guiding(self) -> str:
        if problem := self._driver.set_hand_guiding(False):
            self.get_logger().warning(problem)
        return problem

    def _mark(self, request: Any) -> dict[str, Any]:
        name, base = request.name, self._settings.base_frame
        if self._journal.skill:
            raise InputError("A mark cannot change during a recording. Stop or discard it first.")
        if request.forget:
            return self._marks.forget(name)
        mark = Mark.at_tip(name, base, self._current_tip(), request.turned)
        self._refuse_duplicate_frame(name)
        response = self._marks.set(mark)
        self._marked.add(name)
        if name not in self._frame_names:
            response["message"] += " To record it, add it to the `frames` parameter."
        return response

    def _refuse_duplicate_frame(self, name: str) -> None:
        """Two publishers of one frame would make it jump between their poses."""
        seen = self._frames.tree.lookup(self._settings.base_frame, name)
        if seen is None or self._now() - seen.time > _STALE_AGE:
            return
        if math.isfinite(seen.time) or name not in self._marked:
            raise InputError(
                f"A tracker or another node publishes '{name}'. Stop it, or choose another name."
            )

    def _toggle_recording(self) -> None:
        try:
            response = self._stop() if self._journal.skill else self._start()
            self.get_logger().info(response["message"])
        except TphsmmError as error:
            self.get_logger().warning(str(error))

    def _show_recording(self) -> None:
        self._driver.show_recording(self._journal.skill is not None)

    @property
    def _frame_names(self) -> tuple[str, ...]:
        return self._settings.frames or self._marks.names

    def _tip(self, state: RobotState) -> Pose | None:
        return self._kinematics.forward(state.joints) if self._kinematics else state.tip

    def _current_tip(self) -> Pose:
        state = self._driver.state()
        if state is None or not self._arm_is_reporting() or (tip := self._tip(state)) is None:
            raise TaskError(
                f"{self._title.capitalize()} is not reporting its joints and tip, so there is "
                "nothing to record. Check the robot with `tphsmm doctor`."
            )
        return tip

    def _arm_is_reporting(self) -> bool:
        return self._now() - self._tip_time() <= _STALE_AGE

    def _tip_time(self) -> float:
        """The arrival time of the latest message that gives the tip pose, s."""
        state = self._driver.state()
        if state is None:
            return -math.inf
        time = state.time if self._kinematics else state.tip_time
        return -math.inf if time is None else time

    def _frames_in_view(self) -> Frames:
        settings = self._settings
        oldest = self._now() - settings.frame_timeout
        observations = self._frames.observations(settings.base_frame, self._frame_names)
        return {name: seen.pose for name, seen in observations.items() if seen.time >= oldest}

    def _sample(self) -> None:
        if self._journal.skill is None or (state := self._driver.state()) is None:
            return
        time, tip = self._tip_time(), self._tip(state)
        if tip is None or abs(time - self._sampled_at) < _MIN_SAMPLE_PERIOD:
            return
        self._sampled_at = time
        joints = dict(zip(self._joint_names, state.joints, strict=True))
        closure = self._driver.gripper_closed()
        self._journal.append(time, tip, closure, self._frames_in_view(), joints)


def main() -> None:
    """Run the recorder until it is told to stop."""
    run_node(Recorder)

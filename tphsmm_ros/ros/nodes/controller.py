"""The controller node: executes the latest model on one arm, at 100 Hz."""

import gc
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import SetBool, Trigger

from tphsmm_ros.action import Execute
from tphsmm_ros.config.settings import setting
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.goal import frame_substitutes
from tphsmm_ros.control.goal_manager import GoalManager, Request
from tphsmm_ros.control.kinematics.arm_model import ArmModel
from tphsmm_ros.control.robot import Command, Observation
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Phase, Reason, Status
from tphsmm_ros.control.workspace import Workspace, read_workspace
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.files import read_text
from tphsmm_ros.msg import Model
from tphsmm_ros.robots.driver import open_driver
from tphsmm_ros.robots.profile import ARMS, BASE_FRAME, DEFAULT_PROFILE, Profile
from tphsmm_ros.ros.runtime.clock import ControlLoop
from tphsmm_ros.ros.runtime.lifetime import LATCHED, run_node
from tphsmm_ros.ros.runtime.parameters import declare
from tphsmm_ros.ros.runtime.robot import arm_model, declare_robot
from tphsmm_ros.ros.runtime.spinning import Inbox, steady_timer, wake
from tphsmm_ros.ros.runtime.tf_listener import FrameListener
from tphsmm_ros.ros.viz.telemetry import Telemetry, progress_fields, reason_fields
from tphsmm_ros.srv import LoadModel

_REPORT_PERIOD = 0.1  # s
_MAX_URDF_BYTES = 2**24
_CLOCK_TIMEOUT = 10.0  # s for which simulated time may stand still during a goal


@dataclass(frozen=True)
class ControllerSettings:
    """The node's own parameters, beside those of `ControlSettings`."""

    profile: str = setting(DEFAULT_PROFILE, "The robot's profile: a name, or a file.")
    arm: str = setting(ARMS[0], "The arm to drive.")
    base_frame: str = setting(BASE_FRAME, "The robot's base in TF.")
    scene_file: str = setting("", "A YAML file of keep-outs; empty for none.")
    robot_description: str = setting("", "The robot's URDF, as text; empty for the profile's.")
    urdf_file: str = setting("", "A URDF file to use instead.")
    start_timeout: float = setting(
        5.0, "How long a goal waits for a model, the robot and its frames.", "s", 0.0, 60.0
    )
    reliable_commands: bool = setting(True, "False for a bridge that needs best-effort commands.")


def _arm_model(node: Node, profile: Profile, settings: ControllerSettings) -> ArmModel:
    if settings.urdf_file:
        path = Path(settings.urdf_file).expanduser().absolute()
        urdf = read_text(path, _MAX_URDF_BYTES)[0]
        return profile.arm_model_from(settings.arm, urdf, str(path), path.parents)
    if settings.robot_description:
        source = "The parameter robot_description"
        return profile.arm_model_from(settings.arm, settings.robot_description, source)
    return arm_model(node, profile, settings.arm)


def _request(goal: Execute.Goal) -> Request:
    if goal.resume and goal.repeat:
        raise InputError("A resumed goal keeps its repeat count. Leave out --repeat.")
    return Request(
        dry_run=goal.dry_run,
        speed=goal.speed or None,
        frames=frame_substitutes(goal.frames),
        approach=goal.approach,
        resume=goal.resume,
        skill=goal.skill,
        skills=tuple(goal.skills),
        repeat=goal.repeat or None,
    )


class Controller(Node):
    """Offers the action `execute`, and the services `stop` and `gripper`."""

    def __init__(self) -> None:
        super().__init__("controller")
        profile, settings = declare_robot(self, ControllerSettings)
        limits = declare(self, ControlSettings, profile.defaults)
        scene = Path(settings.scene_file).expanduser()
        body = profile.body
        workspace = read_workspace(scene, body) if settings.scene_file else Workspace(body=body)
        self._base_frame, model = settings.base_frame, _arm_model(self, profile, settings)
        loop = ControlLoop(self, self._is_idle, self._exchange, self._compute)
        self._now, self.poll = loop.now, loop.poll
        arm = profile.arm(settings.arm).name
        options = {"commands": True, "reliable": settings.reliable_commands, "model": model}
        self._driver = open_driver(self, profile, arm, self._now, **options)
        self._driver.set_speed_ratio(limits.speed_ratio)
        self._frames = FrameListener(self, self._now, profile)
        self._inbox = Inbox(self)
        self._task_executor = Executor(model, limits, workspace)
        self._goals = GoalManager(self._task_executor, settings.start_timeout)
        self._telemetry = Telemetry(self, settings.base_frame, profile.robot)
        self._goal_handle: Any = None
        self._result: Any = None
        self._last_cycle = time.monotonic()
        self._closing = False
        self._next_command = Command()

        self.create_subscription(Model, "model", self._on_model, LATCHED)
        self.create_service(Trigger, "stop", self._stop)
        self.create_service(
            SetBool, "gripper", self._on_gripper, callback_group=ReentrantCallbackGroup()
        )
        self._loader: Any = self.create_client(LoadModel, "load_model")
        self._loading: str | None = None
        self._action = ActionServer(
            self,
            Execute,
            "execute",
            self._execute,
            # A refusal is a result, since a rejected goal can carry no reason.
            goal_callback=lambda _: GoalResponse.ACCEPT,
            cancel_callback=self._cancel,
            callback_group=ReentrantCallbackGroup(),
            result_timeout=60,
        )
        steady_timer(self, _REPORT_PERIOD, self._report)
        # A node's first log line takes several control cycles, so it is written before any goal.
        self.get_logger().info(f"Ready to drive {profile.title(arm)}.")
        # Garbage-collecting the libraries' objects would take longer than a control cycle.
        gc.freeze()

    def close(self) -> None:
        """Leave the arm holding still: some robots repeat their last command for ever."""
        self._closing = True
        self._goals.stop(Reason.SHUTDOWN, "The controller is shutting down.")
        self._compute()
        while self._task_executor.holding:
            time.sleep(PERIOD)
            self._exchange()
            self._compute()

    def _on_model(self, message: Model) -> None:
        self._goals.offer_model(message.skill, bytes(message.data))

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = True
        response.message = "The arm holds still." if self._goals.busy else "Nothing was moving."
        self._goals.stop(Reason.STOP_REQUESTED, "Stopped on request.")
        return response

    async def _on_gripper(self, request: SetBool.Request, _: Any) -> SetBool.Response:
        status = await self._submit(Request(close_gripper=request.data), None)
        return SetBool.Response(success=status.phase is Phase.SUCCEEDED, message=status.message)

    def _cancel(self, goal: Any) -> CancelResponse:
        if goal is self._goal_handle:
            self._goals.stop(Reason.CANCELLED, "The goal was cancelled.")
        return CancelResponse.ACCEPT

    async def _execute(self, goal: Any) -> Execute.Result:
        try:
            if goal.is_cancel_requested:
                status = Status(Phase.STOPPED, Reason.CANCELLED, "The goal was cancelled.")
            else:
                status = await self._submit(_request(goal.request), goal)
        except InputError as error:
            status = Status(Phase.REFUSED, Reason.BAD_REQUEST, str(error))
        success = status.phase is Phase.SUCCEEDED
        if success:
            goal.succeed()
        elif goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return Execute.Result(success=success, message=status.message, **reason_fields(status))

    async def _submit(self, request: Request, goal: Any) -> Status:
        if self._closing:
            return Status(Phase.REFUSED, Reason.SHUTDOWN, "The controller is shutting down.")
        self._resolve_result()
        if refusal := self._goals.submit(request):
            return refusal
        self._goal_handle, self._result, self._loading = goal, Future(), None
        status: Status = await self._result
        return status

    def _fetch_missing_skill(self) -> None:
        """Have the learner publish the next model that a sequence needs."""
        name = self._goals.missing_skill

        def on_response(future: Any) -> None:
            if not future.result().success and self._goals.missing_skill == name:
                self._goals.stop(Reason.NO_MODEL, future.result().message, Phase.REFUSED)

        if name not in (None, self._loading) and self._loader.service_is_ready():
            self._loading = name
            response = self._loader.call_async(LoadModel.Request(skill=name))
            response.add_done_callback(on_response)

    def _is_idle(self) -> bool:
        return not (self._goals.busy or self._task_executor.holding)

    def _is_streaming(self) -> bool:
        """Whether setpoints go out one per cycle. Limited ones always do: a gap would be a jump."""
        return self._task_executor.active or self._task_executor.limiter.enabled

    def _exchange(self) -> None:
        """Send the setpoint computed in the last cycle, so that its timing is steady, and read."""
        command, self._next_command = self._next_command, Command()
        self._last_cycle = time.monotonic()
        with self._hold_on_error():
            if self._is_streaming():
                self._driver.send(command)
            self._inbox.read()

    def _compute(self, even_if_idle: bool = False) -> None:
        """Compute the next setpoint. A gripper request, or an unlimited hold, is sent at once."""
        if even_if_idle or not self._is_idle():
            with self._hold_on_error():
                command = self._goals.tick(self._now(), self._driver.state(), self._observe)
                if self._is_streaming():
                    self._next_command = Command(command.joints)
                    command = replace(command, joints=None)
                self._driver.send(command)
        self._resolve_result()
        self._telemetry.report_change(self._goals)
        self._telemetry.draw()

    @contextmanager
    def _hold_on_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever went wrong, the next cycles must hold the arm
            self.get_logger().error(traceback.format_exc())
            self._goals.stop(Reason.INTERNAL_ERROR, f"{error!r}. Please report this.")

    def _observe(self, names: Iterable[str]) -> dict[str, Observation]:
        return self._frames.observations(self._base_frame, names)

    def _resolve_result(self) -> None:
        """Hand the final status to the coroutine that awaits it, once the goal has ended."""
        if self._result is not None and not self._goals.busy:
            result, self._goal_handle, self._result = self._result, None, None
            result.set_result(self._goals.status)
            wake(self)

    def _report(self) -> None:
        """Publish feedback and telemetry, and keep computing while simulated time stands still."""
        stalled_for = time.monotonic() - self._last_cycle
        if stalled_for > _CLOCK_TIMEOUT:
            message = "Simulated time stands still. Check that /clock is published."
            self._goals.stop(Reason.STALE_ROBOT_STATE, message)
        if stalled_for > _REPORT_PERIOD or self._is_idle():
            self._inbox.read()
            self._compute(even_if_idle=True)
        self._fetch_missing_skill()
        if self._goal_handle is not None:
            feedback = Execute.Feedback(**progress_fields(self._goals.status))
            self._goal_handle.publish_feedback(feedback)
        self._telemetry.report(self._goals, self._task_executor.run)


def main() -> None:
    """Run the controller until it is told to stop."""
    run_node(Controller)

"""The controller node: performs the latest model on one arm, at 100 Hz."""

import gc
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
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
from tphsmm_ros.robots.baxter.arm import SIDES, chain, described_arm
from tphsmm_ros.robots.baxter.driver import BaxterDriver
from tphsmm_ros.ros.runtime.clock import ControlLoop
from tphsmm_ros.ros.runtime.lifetime import LATCHED, run_node
from tphsmm_ros.ros.runtime.parameters import declare
from tphsmm_ros.ros.runtime.scheduling import ask_for_prompt_wake_ups
from tphsmm_ros.ros.runtime.spinning import Inbox, wake
from tphsmm_ros.ros.runtime.tf_listener import FrameListener
from tphsmm_ros.ros.viz.telemetry import Telemetry, progress_fields, reason_fields
from tphsmm_ros.srv import LoadModel

_REPORT_PERIOD = 0.1  # s
_LARGEST_URDF = 2**24  # bytes
_CLOCK_TIMEOUT = 10.0  # s for which simulated time may stand still during a goal


@dataclass(frozen=True)
class ControllerSettings:
    """The node's own parameters, beside those of `ControlSettings`."""

    arm: str = setting("left", "The arm to drive.", choices=SIDES)
    base_frame: str = setting("base", "The robot's base in TF.")
    scene_file: str = setting("", "A YAML file of keep-outs; empty for none.")
    robot_description: str = setting("", "The robot's URDF, as text; empty for our own of Baxter.")
    urdf_file: str = setting("", "A file to read that from instead.")
    start_timeout: float = setting(
        5.0, "How long a goal waits for a model, the robot and its frames.", "s", 0.0, 60.0
    )
    reliable_commands: bool = setting(True, "False for a bridge that needs best-effort commands.")


def _arm_model(own: ControllerSettings) -> ArmModel:
    if own.urdf_file:
        path = Path(own.urdf_file).expanduser().absolute()
        return described_arm(own.arm, read_text(path, _LARGEST_URDF)[0], str(path), path.parents)
    if own.robot_description:
        return described_arm(own.arm, own.robot_description, "The parameter robot_description")
    return chain(own.arm)


def _request(wish: Execute.Goal) -> Request:
    return Request(
        dry_run=wish.dry_run,
        speed=wish.speed or None,
        frames=frame_substitutes(wish.frames),
        approach=wish.approach,
        resume=wish.resume,
        skill=wish.skill,
        skills=tuple(wish.skills),
    )


class Controller(Node):
    """Offers the action `execute`, and the services `stop` and `gripper`."""

    def __init__(self) -> None:
        super().__init__("controller")
        own, limits = declare(self, ControllerSettings), declare(self, ControlSettings)
        scene = Path(own.scene_file).expanduser()
        workspace = read_workspace(scene) if own.scene_file else Workspace()
        self._base_frame = own.base_frame
        metronome = ControlLoop(self, self._is_idle, self._exchange, self._compute)
        self._now, self.poll, self._make_way = metronome.now, metronome.poll, metronome.make_way
        self._arm = BaxterDriver(self, own.arm, self._now, True, reliable=own.reliable_commands)
        self._arm.set_speed_ratio(limits.speed_ratio)
        self._frames = FrameListener(self, self._now)
        self._inbox = Inbox(self)
        self._motion = Executor(_arm_model(own), limits, workspace)
        self._intake = GoalManager(self._motion, own.start_timeout)
        self._telemetry = Telemetry(self, own.base_frame)
        self._goal: Any = None
        self._outcome: Any = None
        self._ticked = time.monotonic()
        self._closing = False
        self._next_step = Command()

        self.create_subscription(Model, "model", self._hear_model, LATCHED)
        self.create_service(Trigger, "stop", self._stop)
        self.create_service(
            SetBool, "gripper", self._work_gripper, callback_group=ReentrantCallbackGroup()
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
        self.create_timer(
            _REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        # A node's first log line takes several ticks, so it must not be one about a goal.
        self.get_logger().info(f"Ready to drive the {own.arm} arm.")
        # Collecting the libraries' objects would take longer than a tick.
        gc.freeze()
        ask_for_prompt_wake_ups()

    def close(self) -> None:
        """Leave the arm holding still: some robots repeat their last command for ever."""
        self._closing = True
        self._intake.stop(Reason.SHUTDOWN, "The controller is shutting down.")
        self._compute()
        while self._motion.holding:
            time.sleep(PERIOD)
            self._exchange()
            self._compute()

    def _hear_model(self, message: Model) -> None:
        self._intake.offer_model(message.skill, bytes(message.data))

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = True
        response.message = "The arm holds still." if self._intake.busy else "Nothing was moving."
        self._intake.stop(Reason.STOP_REQUESTED, "Stopped on request.")
        return response

    async def _work_gripper(self, request: SetBool.Request, _: Any) -> SetBool.Response:
        status = await self._submit(Request(close_gripper=request.data), None)
        return SetBool.Response(success=status.phase is Phase.SUCCEEDED, message=status.message)

    def _cancel(self, goal: Any) -> CancelResponse:
        if goal is self._goal:
            self._intake.stop(Reason.CANCELLED, "The goal was cancelled.")
        return CancelResponse.ACCEPT

    async def _execute(self, goal: Any) -> Execute.Result:
        if goal.is_cancel_requested:
            status = Status(Phase.STOPPED, Reason.CANCELLED, "The goal was cancelled.")
        else:
            try:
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
        self._conclude()
        if refusal := self._intake.submit(request):
            return refusal
        self._goal, self._outcome, self._loading = goal, Future(), None
        status: Status = await self._outcome
        return status

    def _fetch_missing_skill(self) -> None:
        """Have the learner publish the next model that a sequence needs."""
        name = self._intake.missing_skill

        def heard(answer: Any) -> None:
            if not answer.result().success and self._intake.missing_skill == name:
                self._intake.stop(Reason.NO_MODEL, answer.result().message, Phase.REFUSED)

        if name not in (None, self._loading) and self._loader.service_is_ready():
            self._loading = name
            self._loader.call_async(LoadModel.Request(skill=name)).add_done_callback(heard)

    def _is_idle(self) -> bool:
        return not (self._intake.busy or self._motion.holding)

    def _exchange(self) -> None:
        """A step goes out on the beat after it was worked out, however long that took."""
        step, self._next_step = self._next_step, Command()
        self._ticked = time.monotonic()
        with self._holding_on_error():
            if self._motion.active:
                self._arm.send(step)
                self._make_way()
            self._inbox.read()

    def _compute(self, even_if_idle: bool = False) -> None:
        """A hold and a request to the gripper go out at once."""
        if even_if_idle or not self._is_idle():
            with self._holding_on_error():
                command = self._intake.tick(self._now(), self._arm.state(), self._look)
                if self._motion.active:
                    self._next_step = Command(command.joints)
                    command = Command(close_gripper=command.close_gripper)
                self._arm.send(command)
        self._conclude()
        self._telemetry.report_change(self._intake)
        self._telemetry.draw()

    @contextmanager
    def _holding_on_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever went wrong, the next ticks must hold the arm
            self.get_logger().error(traceback.format_exc())
            self._intake.stop(Reason.INTERNAL_ERROR, f"{error!r}. Please report this.")

    def _look(self, names: Iterable[str]) -> dict[str, Observation]:
        return self._frames.observations(self._base_frame, names)

    def _conclude(self) -> None:
        if self._outcome is not None and not self._intake.busy:
            outcome, self._goal, self._outcome = self._outcome, None, None
            outcome.set_result(self._intake.status)
            wake(self)

    def _report(self) -> None:
        silence = time.monotonic() - self._ticked
        if silence > _CLOCK_TIMEOUT:
            message = "Simulated time stands still. Check that /clock is published."
            self._intake.stop(Reason.STALE_ROBOT_STATE, message)
        if silence > _REPORT_PERIOD or not self._intake.busy:
            self._inbox.read()
            self._compute(even_if_idle=True)
        self._fetch_missing_skill()
        if self._goal is not None:
            self._goal.publish_feedback(Execute.Feedback(**progress_fields(self._intake.status)))
        self._telemetry.report(self._intake, self._motion.run)


def main() -> None:
    run_node(Controller)

"""The controller node: performs the latest model on one arm, at 100 Hz."""

import gc
import time
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from tphsmm_ros.action import Execute
from tphsmm_ros.baxter.arm import SIDES, chain
from tphsmm_ros.baxter.client import BaxterArm
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.intake import GoalIntake, Request
from tphsmm_ros.control.robot import Sighting
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Phase, Reason, Status
from tphsmm_ros.control.workspace import Workspace, read_workspace
from tphsmm_ros.data.settings import setting
from tphsmm_ros.msg import Model
from tphsmm_ros.nodes.frames import FrameListener
from tphsmm_ros.nodes.lifetime import LATCHED, arrival_clock, run_node
from tphsmm_ros.nodes.parameters import declare
from tphsmm_ros.nodes.telemetry import Telemetry, progress_fields, reason_fields

_REPORT_PERIOD = 0.1  # s
_CLOCK_TIMEOUT = 10.0  # s for which simulated time may stand still during a goal


@dataclass(frozen=True)
class ControllerSettings:
    """The node's own parameters, beside those of `ControlSettings`."""

    arm: str = setting("left", "The arm to drive.", choices=SIDES)
    base_frame: str = setting("base", "The robot's base in TF.")
    scene_file: str = setting("", "A YAML file of keep-outs; empty for none.")
    start_timeout: float = setting(
        5.0, "How long a goal waits for a model, the robot and its frames.", "s", 0.0, 60.0
    )
    reliable_commands: bool = setting(True, "False for a bridge that needs best-effort commands.")


class Controller(Node):
    """Offers the action `execute` and the service `stop`."""

    def __init__(self) -> None:
        super().__init__("controller")
        own, limits = declare(self, ControllerSettings), declare(self, ControlSettings)
        scene = Path(own.scene_file).expanduser()
        workspace = read_workspace(scene) if own.scene_file else Workspace()
        self._base_frame = own.base_frame
        self._now = arrival_clock(self)
        self._arm = BaxterArm(self, own.arm, self._now, True, reliable=own.reliable_commands)
        self._arm.set_speed_ratio(limits.speed_ratio)
        self._frames = FrameListener(self, self._now)
        self._motion = Executor(chain(own.arm), limits, workspace)
        self._intake = GoalIntake(self._motion, own.start_timeout)
        self._telemetry = Telemetry(self, own.base_frame, workspace)
        self._goal: Any = None
        self._outcome: Any = Future()
        self._ticked = time.monotonic()
        self._closing = False

        self.create_subscription(Model, "model", self._hear_model, LATCHED)
        self.create_service(Trigger, "stop", self._stop)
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
        self.create_timer(PERIOD, self._on_clock)
        self.create_timer(
            _REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        # Collecting the libraries' objects would take longer than a tick.
        gc.freeze()

    def close(self) -> None:
        """Leave the arm holding still: some robots repeat their last command for ever."""
        self._closing = True
        self._intake.stop(Reason.SHUTDOWN, "The controller is shutting down.")
        self._tick()
        while self._motion.holding:
            time.sleep(PERIOD)
            self._tick()

    def _hear_model(self, message: Model) -> None:
        self._intake.offer_model(message.skill, bytes(message.data))

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = True
        response.message = "The arm holds still." if self._intake.busy else "Nothing was moving."
        self._intake.stop(Reason.STOP_REQUESTED, "Stopped on request.")
        return response

    def _cancel(self, goal: Any) -> CancelResponse:
        if goal is self._goal:
            self._intake.stop(Reason.CANCELLED, "The goal was cancelled.")
        return CancelResponse.ACCEPT

    async def _execute(self, goal: Any) -> Execute.Result:
        wish = goal.request
        if goal.is_cancel_requested:
            status = Status(Phase.STOPPED, Reason.CANCELLED, "The goal was cancelled.")
        elif self._closing:
            status = Status(Phase.REFUSED, Reason.SHUTDOWN, "The controller is shutting down.")
        else:
            self._conclude()
            refusal = self._intake.submit(Request(wish.dry_run, wish.speed or None, wish.skill))
            if refusal is None:
                self._goal, self._outcome = goal, Future()
            status = refusal or await self._outcome
        success = status.phase is Phase.SUCCEEDED
        if success:
            goal.succeed()
        elif goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return Execute.Result(success=success, message=status.message, **reason_fields(status))

    def _on_clock(self) -> None:
        self._ticked = time.monotonic()
        self._tick()

    def _tick(self) -> None:
        if self._intake.busy or self._motion.holding:
            try:
                self._arm.send(self._intake.tick(self._now(), self._arm.state(), self._look))
            except Exception as error:  # whatever went wrong, the next ticks must hold the arm
                self.get_logger().error(traceback.format_exc())
                self._intake.stop(Reason.INTERNAL_ERROR, f"{error!r}. Please report this.")
        self._conclude()
        self._telemetry.report_change(self._intake)

    def _look(self, names: Iterable[str]) -> dict[str, Sighting]:
        return self._frames.sightings(self._base_frame, names)

    def _conclude(self) -> None:
        if self._goal is not None and not self._intake.busy:
            self._goal = None
            self._outcome.set_result(self._intake.status)

    def _report(self) -> None:
        silence = time.monotonic() - self._ticked
        if silence > _CLOCK_TIMEOUT:
            message = "Simulated time stands still. Check that /clock is published."
            self._intake.stop(Reason.STALE_ROBOT_STATE, message)
        if silence > _REPORT_PERIOD:
            self._tick()
        if self._goal is not None:
            self._goal.publish_feedback(Execute.Feedback(**progress_fields(self._intake.status)))
        self._telemetry.report(self._intake, self._motion.run)


def main() -> None:
    run_node(Controller)

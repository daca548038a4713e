"""A simulated Baxter, with services to set up, teach, break and judge."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from tphsmm_ros.config.settings import setting
from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration
from tphsmm_ros.robots.baxter.arm import SIDES
from tphsmm_ros.ros.runtime.clock import LockstepClock
from tphsmm_ros.ros.runtime.lifetime import run_node
from tphsmm_ros.ros.runtime.parameters import declare
from tphsmm_ros.ros.runtime.services import offer
from tphsmm_ros.ros.runtime.spinning import Inbox, wake
from tphsmm_ros.ros.viz.scene_markers import Scenery
from tphsmm_ros.sim.choices import (
    AUTO,
    BACKENDS,
    CAMERAS,
    DEFAULT_TASK,
    EMPTY,
    GRIPPERS,
    SETUPS,
    TIP_LENGTH,
)
from tphsmm_ros.sim.dragging import Dragging
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.robot.faults import inject
from tphsmm_ros.sim.robot.ros_interface import RosInterface
from tphsmm_ros.sim.tasks.recorded import recorded_situation
from tphsmm_ros.sim.teacher import guide_through
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.srv import DragTo, InjectFault, JudgeScene, ResetScene
from tphsmm_ros.web.snapshot import pose_of

_MAX_CATCH_UP = 5  # steps in one tick
_PHASE = 0.6  # of a step after the controller's tick, so that the two seldom want a core at once
_ANNOUNCING_STEPS = 40
_BUSY = "The simulator is resetting or teaching. Try later."

Job = Iterator[str | None]
"""Advanced once before each step, until it gives its closing message."""


@dataclass(frozen=True)
class SimulatorSettings:
    """The simulator's parameters."""

    backend: str = setting("mujoco", "The physics engine.", choices=BACKENDS)
    arm: str = setting("left", "The arm that moves.", choices=SIDES)
    gripper: str = setting(
        AUTO, "The gripper on it; auto is the task's own.", choices=(AUTO, *GRIPPERS)
    )
    tip_length: float = setting(TIP_LENGTH, "Tool length beyond the hand.", "m", 0.0, 0.6)
    scene: str = setting(
        DEFAULT_TASK, "The task that stands before the robot.", choices=(*SETUPS, EMPTY)
    )
    camera: str = setting("clean", "What tracks the frames.", choices=CAMERAS)
    seed: int = setting(0, "Decides the robot's flaws and its sensors' noise.", "", 0, 2**63 - 1)
    profile: str = setting(
        "baxter", "Whose topics it offers: baxter_gz has few.", choices=("baxter", "baxter_gz")
    )
    reliable: bool = setting(True, "Publish reliably, rather than best effort.")
    silent_start: float = setting(0.0, "Delay of the robot's first report.", "s", 0.0, 3600.0)
    fast: bool = setting(False, "Publish /clock, as fast as the nodes on it can follow.")
    gui: bool = setting(False, "Open the engine's own window.")
    animation: str = setting("", "The GIF file that `save_animation` writes.")


class Simulator(Node):
    """It keeps up with the wall clock; or on Gazebo, or if `fast`, publishes /clock instead."""

    def __init__(self) -> None:
        super().__init__("simulator")
        self._settings = settings = declare(self, SimulatorSettings)
        self._rng = np.random.default_rng(settings.seed)
        self._job: tuple[Job, Future] | None = None
        self._interrupted = False
        with ExitStack() as stack:
            self._robot = robot = stack.enter_context(
                SimulatedBaxter(
                    settings.backend,
                    settings.arm,
                    settings.seed,
                    settings.gripper,
                    settings.tip_length,
                    settings.scene,
                    window=settings.gui,
                    bare=settings.profile == "baxter_gz",
                    camera=settings.camera,
                )
            )
            self._film = None
            if settings.animation:
                from tphsmm_ros.sim.animation import Animation

                self._film = Animation(robot, Path(settings.animation))
            self.close = stack.pop_all().close
        inject(robot, "silence", settings.silent_start)
        self._wire = RosInterface(self, robot, settings.reliable)
        self._inbox = Inbox(self)
        self._dragging = Dragging(robot)
        self._scenery = Scenery(self, robot)
        leads = settings.fast or settings.backend == "gazebo"
        self._leader = LockstepClock(self) if leads else None
        self._offer_job(ResetScene, "~/reset", self._reset)
        self._offer_job(Trigger, "~/teach", self._teach)
        offer(self, Trigger, "~/stop", self._interrupt)
        offer(self, InjectFault, "~/inject", self._inject)
        offer(self, Trigger, "~/save_animation", self._save_animation)
        self.create_service(JudgeScene, "~/judge", self._judge)
        self.create_service(DragTo, "~/drag", self._drag)
        self._due = (time.monotonic() // STEP + _PHASE) * STEP

    def poll(self) -> float:
        """Take the steps that are due. Returns when to be called again."""
        now = time.monotonic()
        if self._leader is not None:
            return self._lead(self._leader, now)
        self._due += STEP * max((now - self._due) // STEP - _MAX_CATCH_UP, 0)
        while self._due <= now:
            self._due += STEP
            self._step()
            self._wire.publish(time.time())
        return self._due

    def _lead(self, leader: LockstepClock, now: float) -> float:
        """Publish one step, and work out the next while the followers deal with it."""
        # While nothing happens there is no hurry, and the processor is left to others.
        hurries = self._settings.fast and (self._job is not None or self._robot.motors.following)
        if (hurries or self._due <= now) and leader.may_go_on():
            self._due = min(max(self._due + STEP, now), now + STEP)
            self._wire.publish(self._robot.time)
            leader.announce(self._robot.time)
            self._step()
        return now if hurries else self._due

    def _step(self) -> None:
        self._inbox.read()
        if self._job is not None:
            job, outcome = self._job
            try:
                if message := next(job):
                    outcome.set_result((True, message))
            except TphsmmError as error:
                outcome.set_result((False, str(error)))
            if outcome.done():
                self._job = None
                wake(self)
        self._dragging.step()
        self._robot.step()
        if self._film is not None:
            self._film.watch()

    def _offer_job(self, kind: Any, name: str, begin: Callable[[Any], Job]) -> None:
        """A service that answers when its job is done, while the simulation runs on."""

        async def answer(request: Any, _response: Any) -> Any:
            if self._job is not None:
                return kind.Response(message=_BUSY)
            outcome: Any = Future(executor=self.executor)
            self._dragging.let_go()
            self._interrupted = False
            self._job = begin(request), outcome
            success, message = await outcome
            return kind.Response(success=success, message=message)

        self.create_service(kind, name, answer, callback_group=ReentrantCallbackGroup())

    def _reset(self, request: Any) -> Job:
        robot = self._robot
        if robot.is_empty != bool(request.demonstration):
            raise InputError("Name a demonstration for the empty scene, and for no other.")
        self._rng = np.random.default_rng(request.seed % 2**64)
        if robot.is_empty:
            demonstration = read_demonstration(Path(request.demonstration))
            robot.reset(recorded_situation(demonstration, robot.arm, robot.kinematics))
        else:
            robot.reset(robot.random_situation(self._rng))
        # Whoever starts recording or moving upon the answer has by then heard the new state.
        yield from [None] * _ANNOUNCING_STEPS
        yield f"The situation is set up. The arm lags by {robot.motors.lag:.2f} s."

    def _teach(self, _request: Any) -> Job:
        if self._robot.bare:
            raise InputError("A baxter_gz robot has no cuff. Teach with the profile 'baxter'.")
        robot = self._robot
        if self._film is not None:
            self._film.rewind()
        with closing(guide_through(robot, self._rng)) as teacher:
            for close in teacher:
                if self._interrupted:
                    raise TaskError("The scripted teacher was stopped.")
                if close is not None:
                    button = "close_button" if close else "open_button"
                    robot.pressed_until[button] = robot.time + STEP
                yield None
        yield "The synthetic teacher has shown the task."

    def _interrupt(self, _request: Any) -> dict[str, Any]:
        self._interrupted = True
        return {"message": "The scripted teacher does not hold the arm now."}

    def _inject(self, request: Any) -> dict[str, Any]:
        inject(self._robot, request.name, request.value)
        return {"message": f"Injected {request.name} = {request.value:g}."}

    def _drag(self, request: Any, _response: Any) -> Any:
        """It logs nothing, since a pointer calls it many times a second."""
        if self._job is not None:
            return DragTo.Response(message=_BUSY)
        try:
            self._dragging.aim(request.name, pose_of(request.pose))
        except InputError as error:
            return DragTo.Response(message=str(error))
        return DragTo.Response(success=True)

    def _save_animation(self, _request: Any) -> dict[str, Any]:
        if self._film is None:
            raise InputError("Nothing was filmed. Start the simulator with `animation` set.")
        self._film.save()
        return {"message": f"Saved {self._settings.animation}."}

    def _judge(self, _request: Any, _response: Any) -> Any:
        verdict, demonstrated = self._robot.verdict(), self._robot.situation.demonstrated
        return JudgeScene.Response(
            success=verdict.success,
            reason=verdict.reason,
            collided=verdict.collided,
            dropped=verdict.dropped,
            placing_error=verdict.placing_error,
            frames=list(verdict.closest),
            closest=list(verdict.closest.values()),
            demonstrated=[demonstrated.get(name, math.nan) for name in verdict.closest],
        )


def main() -> None:
    run_node(Simulator)

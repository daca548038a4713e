"""The node `simulator`: a simulated robot, with services to reset, teach, disturb and judge."""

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
from tphsmm_ros.robots.profile import DEFAULT_PROFILE, load_profile
from tphsmm_ros.ros.bootstrap.environment import provide
from tphsmm_ros.ros.runtime.clock import LockstepClock
from tphsmm_ros.ros.runtime.lifetime import run_node
from tphsmm_ros.ros.runtime.parameters import declare
from tphsmm_ros.ros.runtime.services import offer
from tphsmm_ros.ros.runtime.spinning import Inbox, wake
from tphsmm_ros.ros.viz.scene_markers import ScenePublisher
from tphsmm_ros.sim import choices
from tphsmm_ros.sim.dragging import Dragging
from tphsmm_ros.sim.faults import inject
from tphsmm_ros.sim.profiles import connect_to_ros, simulation_for
from tphsmm_ros.sim.tasks.recorded import recorded_situation
from tphsmm_ros.sim.teacher import guide_through_task
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.srv import DragTo, InjectFault, JudgeScene, ResetScene
from tphsmm_ros.web.snapshot import pose_of

_MAX_CATCH_UP = 5  # steps in one tick
_PHASE = 0.6  # of a step after the controller's tick, so that the two seldom want a core at once
_MAX_STEPS_BEFORE_RESET, _STEPS_AFTER_RESET = 200, 40
_BUSY = "The simulator is resetting or teaching. Try later."

SteppedJob = Iterator[str | None]
"""Advanced once before each step, until it gives its closing message."""


@dataclass(frozen=True)
class SimulatorSettings:
    """The simulator's parameters."""

    backend: str = setting("mujoco", "The physics engine.", choices=choices.BACKENDS)
    arm: str = setting("", "The arm that moves; by default the profile's first.")
    gripper: str = setting(
        choices.AUTO,
        "The gripper on it; auto is the task's own.",
        choices=(choices.AUTO, *choices.GRIPPERS),
    )
    tip_length: float = setting(choices.TIP_LENGTH, "Tool length beyond the hand.", "m", 0.0, 0.6)
    scene: str = setting(
        choices.DEFAULT_TASK,
        "The task that stands before the robot.",
        choices=(*choices.TASK_CONFIGS, choices.EMPTY),
    )
    camera: str = setting("clean", "What tracks the frames.", choices=choices.CAMERAS)
    seed: int = setting(0, "Seeds the calibration errors and sensor noise.", "", 0, 2**63 - 1)
    profile: str = setting(DEFAULT_PROFILE, "The robot to simulate: a profile's name, or a file.")
    reliable: bool = setting(True, "Publish reliably, rather than best effort.")
    silent_start: float = setting(0.0, "Delay of the robot's first report.", "s", 0.0, 3600.0)
    fast: bool = setting(False, "Publish /clock, as fast as the nodes on it can follow.")
    gui: bool = setting(False, "Open the engine's own window.")
    animation: str = setting("", "The GIF file that `save_animation` writes.")


class Simulator(Node):
    """Runs in real time. On Gazebo, or if `fast`, it publishes /clock instead."""

    def __init__(self) -> None:
        super().__init__("simulator")
        self._settings = settings = declare(self, SimulatorSettings)
        profile = load_profile(settings.profile)
        provide(profile.message_packages)
        self._rng = np.random.default_rng(settings.seed)
        self._job: tuple[SteppedJob, Future] | None = None
        self._interrupted = False
        with ExitStack() as stack:
            self._simulation = simulation = stack.enter_context(
                simulation_for(settings.profile)(
                    settings.backend,
                    profile.arm(settings.arm).name,
                    settings.seed,
                    settings.gripper,
                    settings.tip_length,
                    settings.scene,
                    window=settings.gui,
                    camera=settings.camera,
                )
            )
            self._animation = None
            if settings.animation:
                from tphsmm_ros.sim.animation import Animation

                self._animation = Animation(simulation, Path(settings.animation))
            self.close = stack.pop_all().close
        inject(simulation, "silence", settings.silent_start)
        self._publish = connect_to_ros(self, simulation, settings.reliable)
        self._inbox = Inbox(self)
        self._dragging = Dragging(simulation)
        self._scene_publisher = ScenePublisher(self, simulation)
        is_clock_source = settings.fast or settings.backend == "gazebo"
        self._lockstep = LockstepClock(self) if is_clock_source else None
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
        if self._lockstep is not None:
            return self._poll_lockstep(self._lockstep, now)
        self._due += STEP * max((now - self._due) // STEP - _MAX_CATCH_UP, 0)
        while self._due <= now:
            self._due += STEP
            self._step()
            self._publish(time.time())
        return self._due

    def _poll_lockstep(self, clock: LockstepClock, now: float) -> float:
        """Publish one step, and work out the next while the followers deal with it."""
        # While nothing happens there is no hurry, and the processor is left to others.
        is_active = self._job is not None or self._simulation.motors.following
        runs_ahead = self._settings.fast and is_active
        if (runs_ahead or self._due <= now) and clock.may_go_on():
            self._due = min(max(self._due + STEP, now), now + STEP)
            self._publish(self._simulation.time)
            clock.announce(self._simulation.time)
            self._step()
        return now if runs_ahead else self._due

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
        self._simulation.step()
        if self._animation is not None:
            self._animation.watch()

    def _offer_job(self, kind: Any, name: str, begin: Callable[[Any], SteppedJob]) -> None:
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

    def _reset(self, request: Any) -> SteppedJob:
        simulation = self._simulation
        if simulation.is_empty != bool(request.demonstration):
            raise InputError("Name a demonstration for the empty scene, and for no other.")
        self._rng = np.random.default_rng(request.seed % 2**64)
        if simulation.is_empty:
            demonstration = read_demonstration(Path(request.demonstration))
            situation = recorded_situation(demonstration, simulation.arm, simulation.kinematics)
        else:
            situation = simulation.random_situation(self._rng)
        # The hold that ends a goal would pull the arm from its new start, so let it finish first.
        for _ in range(_MAX_STEPS_BEFORE_RESET):
            if not simulation.motors.following:
                break
            yield None
        simulation.reset(situation)
        # Whoever starts recording or moving upon the answer has by then heard the new state.
        yield from [None] * _STEPS_AFTER_RESET
        yield f"The situation is set up. The arm lags by {simulation.motors.lag:.2f} s."

    def _teach(self, _request: Any) -> SteppedJob:
        simulation = self._simulation
        simulation.require_hand_guiding()
        if self._animation is not None:
            self._animation.rewind()
        with closing(guide_through_task(simulation, self._rng)) as teacher:
            for close in teacher:
                if self._interrupted:
                    raise TaskError("The scripted teacher was stopped.")
                if close is not None:
                    button = "close_button" if close else "open_button"
                    simulation.pressed_until[button] = simulation.time + STEP
                yield None
        yield "The synthetic teacher has demonstrated the task."

    def _interrupt(self, _request: Any) -> dict[str, Any]:
        self._interrupted = True
        return {"message": "The scripted teacher does not hold the arm now."}

    def _inject(self, request: Any) -> dict[str, Any]:
        inject(self._simulation, request.name, request.value)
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
        if self._animation is None:
            raise InputError("Nothing was filmed. Start the simulator with `animation` set.")
        self._animation.save()
        return {"message": f"Saved {self._settings.animation}."}

    def _judge(self, _request: Any, _response: Any) -> Any:
        verdict, demonstrated = self._simulation.verdict(), self._simulation.situation.demonstrated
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

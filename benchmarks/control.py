"""The processor time of the executor's tick, in lockstep with the simulated robot."""

import gc
import time
from dataclasses import replace

import numpy as np

from benchmarks.inputs import ARM, pick_and_place
from benchmarks.timing import Figure
from tphsmm_ros.config.resources import resource
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.robot import Observation
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Phase
from tphsmm_ros.control.workspace import KeepOut, read_workspace
from tphsmm_ros.errors import TaskError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.robots.baxter.arm import arm_model
from tphsmm_ros.sim.camera import blurred
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import random_situation

_RISE_METRES = 0.05
_RISE_TICKS = 100
_PUSH_TICK = 120
_CLUTTER = (
    KeepOut("lamp", "sphere", size=(0.15, 0.15, 0.15), center=(0.55, 0.85, 0.5)),
    KeepOut("post", "cylinder", size=(0.08, 0.08, 1.0), center=(0.9, 0.35, 0.35)),
    KeepOut("shelf", size=(0.3, 1.0, 0.04), center=(0.75, 0.3, 0.95)),
)
_MAX_TICKS = 12_000


def tick(rounds: int = 2) -> list[Figure]:
    """Time whole tasks among five keep-outs, each with a moving obstacle and one push."""
    skill, rng, ticks = learn(pick_and_place()), np.random.default_rng(1), []
    with SimulatedBaxter(arm=ARM) as robot:
        for _ in range(rounds):
            robot.reset(random_situation(rng, ARM))
            ticks += _timed_ticks(robot, skill, rng)
    fractions = np.array(ticks) / PERIOD
    return [
        Figure(
            "tick_p99_share",
            np.percentile(fractions, 99),
            f"99th percentile of all {len(fractions)} ticks, over their 10 ms",
            "≤ 0.5",
        ),
        Figure("tick_max_share", fractions.max(), "the longest of them", "≤ 1"),
        Figure("tick_median_share", np.median(fractions), "their median"),
    ]


def _timed_ticks(robot: SimulatedBaxter, skill: Skill, rng: np.random.Generator) -> list[float]:
    """The processor time of each tick of one goal."""
    settings, scene = ControlSettings(), read_workspace(resource("config/scene.yaml"))
    executor = Executor(
        arm_model(ARM), settings, replace(scene, keep_outs=scene.keep_outs + _CLUTTER)
    )
    robot.set_speed_ratio(settings.speed_ratio)
    executor.start(robot.time, skill, robot.state(), robot.observations())
    seconds = []
    gc.freeze()  # as in the controller node
    for count in range(_MAX_TICKS):
        if not executor.active:
            break
        if count % _RISE_TICKS == 0:
            rise = np.array([0.0, 0.0, _RISE_METRES * (-1) ** (count // _RISE_TICKS)])
            robot.move("obstacle", rise, 0.0, _RISE_TICKS * PERIOD)
        if count == _PUSH_TICK:
            robot.drag_hand(np.array([0.0, 0.0, 0.1]), 0.5)
        # An observation on every tick, which is the worst case for frame tracking.
        obstacle = Observation(blurred(robot.truth().poses["obstacle"], rng), robot.time)
        inputs = robot.time, robot.state(), robot.observations() | {"obstacle": obstacle}
        began = time.process_time()
        command = executor.tick(*inputs)
        seconds.append(time.process_time() - began)
        robot.send(command)
        robot.step()
    verdict = robot.verdict()
    if executor.status.phase is not Phase.SUCCEEDED or not verdict.success:
        raise TaskError(f"The timed task failed. {executor.status.message} {verdict.reason}")
    return seconds

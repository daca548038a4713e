"""The executor's tick, in lockstep with the simulated robot."""

import time

import numpy as np

from benchmarks.inputs import ARM, pick_and_place
from benchmarks.timing import Figure
from tphsmm_ros.baxter.arm import chain
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.robot import Sighting
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Phase
from tphsmm_ros.control.workspace import read_workspace
from tphsmm_ros.data.resources import resource
from tphsmm_ros.errors import TaskError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.robot.camera import blurred
from tphsmm_ros.sim.tasks import random_situation

_BOB_METRES = 0.05
_BOB_TICKS = 100
_MOST_TICKS = 12_000


def tick(rounds: int = 2) -> list[Figure]:
    """Whole tasks with the default model and keep-outs, while the obstacle rises and falls."""
    skill, rng, seconds = learn(pick_and_place()), np.random.default_rng(1), []
    with SimulatedBaxter(arm=ARM) as robot:
        for _ in range(rounds):
            robot.reset(random_situation(rng, ARM))
            seconds += _replanning_ticks(robot, skill, rng)
    median, high = np.percentile(seconds, [50, 99]) / PERIOD
    return [
        Figure(
            "tick_p99_share", high, "99th percentile of a replanning tick over its 10 ms", "≤ 0.5"
        ),
        Figure("tick_median_share", median, f"the median of those {len(seconds)} ticks"),
    ]


def _replanning_ticks(
    robot: SimulatedBaxter, skill: Skill, rng: np.random.Generator
) -> list[float]:
    """The processor time of each tick that replans and moves. The others are cheaper."""
    settings = ControlSettings()
    executor = Executor(chain(ARM), settings, read_workspace(resource("config/scene.yaml")))
    robot.set_speed_ratio(settings.speed_ratio)
    executor.start(robot.time, skill, robot.state(), robot.sightings())
    seconds = []
    for count in range(_MOST_TICKS):
        if not executor.active or executor.run is None:
            break
        if count % _BOB_TICKS == 0:
            rise = np.array([0.0, 0.0, _BOB_METRES * (-1) ** (count // _BOB_TICKS)])
            robot.move("obstacle", rise, 0.0, _BOB_TICKS * PERIOD)
        # The simulated camera's 30 Hz would spare two ticks in three their replan.
        obstacle = Sighting(blurred(robot.truth().poses["obstacle"], rng), robot.time)
        heard = robot.time, robot.state(), robot.sightings() | {"obstacle": obstacle}
        plan = executor.run.state.itinerary.plan
        began = time.process_time()
        command = executor.tick(*heard)
        taken = time.process_time() - began
        if executor.status.phase is Phase.MOVING and executor.run.state.itinerary.plan is not plan:
            seconds.append(taken)
        robot.send(command)
        robot.step()
    verdict = robot.verdict()
    if executor.status.phase is not Phase.SUCCEEDED or not verdict.success:
        raise TaskError(f"The timed task failed. {executor.status.message} {verdict.reason}")
    return seconds

"""Trials: the controller's own executor against the physics, in lockstep."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.baxter.arm import chain
from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Phase
from tphsmm_ros.control.workspace import read_workspace
from tphsmm_ros.data.resources import resource
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.scenarios import SCENARIOS
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import teach

TRIALS_PER_TEACHING = 20
_DEMONSTRATIONS = 4
_DEADLINE = 180.0  # simulated seconds


@dataclass(frozen=True)
class Experiment:
    """A series of `count` trials. The same fields give the same results."""

    scenario: str = "static"
    count: int = TRIALS_PER_TEACHING
    seed: int = 0
    preset: str = "default"
    backend: str = "mujoco"
    arm: str = "left"
    gripper: str = "suction"

    @property
    def teachings(self) -> int:
        """How many times the task is taught afresh."""
        return -(-self.count // TRIALS_PER_TEACHING)


@dataclass(frozen=True)
class Trial:
    """One execution's outcome.

    Attributes:
        number: its place in the experiment.
        success: the goal succeeded, the scenario took place, and the judge is content.
        collided: the obstacle was touched.
        placing_error: from the plate to the mark, m.
        seconds: simulated time taken.
        failure: why it is no success; empty if it is one.
    """

    number: int
    success: bool
    collided: bool
    placing_error: float
    seconds: float
    failure: str


def run_teaching(experiment: Experiment, teaching: int) -> Iterator[Trial]:
    """Teach the task with four synthetic demonstrations, then run that teaching's trials."""
    rng = np.random.default_rng([experiment.seed, teaching])
    seed = int(rng.integers(2**31))
    with SimulatedBaxter(experiment.backend, experiment.arm, seed, experiment.gripper) as robot:
        situations = [random_situation(rng, robot.arm) for _ in range(_DEMONSTRATIONS)]
        skill = learn([teach(robot, shown, rng) for shown in situations], preset=experiment.preset)
        first = teaching * TRIALS_PER_TEACHING
        for number in range(first, min(first + TRIALS_PER_TEACHING, experiment.count)):
            yield run_trial(robot, skill, experiment.scenario, rng, number)


def run_trial(
    robot: SimulatedBaxter, skill: Skill, scenario: str, rng: np.random.Generator, number: int = 0
) -> Trial:
    """Execute `skill` with the default settings in a situation drawn from `rng`."""
    settings = ControlSettings()
    workspace = read_workspace(resource("config/scene.yaml"))
    # The nominal arm: the executor must find the simulated one's errors by itself.
    executor = Executor(chain(robot.arm), settings, workspace)
    robot.reset(random_situation(rng, robot.arm))
    robot.set_speed_ratio(settings.speed_ratio)
    mischief, pending = SCENARIOS[scenario](robot, rng), True
    began = robot.time
    executor.start(robot.time, skill, robot.state(), robot.sightings())
    while executor.active or executor.holding:
        if robot.time - began > _DEADLINE:
            executor.stop(message="The trial ran out of time.")
        if executor.active and pending:
            pending = next(mischief, False) is None
        robot.send(executor.tick(robot.time, robot.state(), robot.sightings()))
        robot.step()
    status, verdict = executor.status, robot.verdict()
    failure = verdict.reason or ("The scenario never took place." if pending else "")
    if status.phase is not Phase.SUCCEEDED:
        failure = f"{status.phase.value}, {status.reason.name}: {status.message}"
    seconds = robot.time - began
    return Trial(number, not failure, verdict.collided, verdict.placing_error, seconds, failure)

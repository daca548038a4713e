"""Trials: the controller's own executor against the physics, in lockstep."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tphsmm_ros.config.resources import resource
from tphsmm_ros.control.goal_manager import Request
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import KeepOut, Workspace, read_workspace
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.robots.profile import DEFAULT_PROFILE
from tphsmm_ros.sim.choices import AUTO, DEFAULT_TASK, TASKS
from tphsmm_ros.sim.clutter import MARGIN
from tphsmm_ros.sim.controller import SimulatedController
from tphsmm_ros.sim.judge import PERSON, UNOBSERVABLE
from tphsmm_ros.sim.profiles import simulation_for
from tphsmm_ros.sim.scenarios import SCENARIOS, TrialContext
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.world.bodies import Body

TRIALS_PER_TEACHING = 20
SPREAD = 1.5
"""How much wider the trials' ranges are than the teaching's."""

_DEMONSTRATIONS = 4
_DEADLINE = 180.0  # simulated seconds


@dataclass(frozen=True)
class Experiment:
    """A series of `count` trials. The same fields give the same results.

    With `only`, just the trial of that number is run.
    """

    scenario: str = "static"
    count: int = TRIALS_PER_TEACHING
    seed: int = 0
    preset: str = "default"
    backend: str = "mujoco"
    arm: str = "left"
    gripper: str = AUTO
    task: str = DEFAULT_TASK
    camera: str = "clean"
    only: int | None = None
    profile: str = DEFAULT_PROFILE

    def __post_init__(self) -> None:
        if self.task not in (tasks := SCENARIOS[self.scenario].tasks):
            raise InputError(
                f"The scenario {self.scenario} does not apply to {self.task}. Use it with one of: "
                f"{', '.join(tasks)}."
            )

    @property
    def numbers(self) -> range:
        """The numbers of its trials."""
        return range(self.count) if self.only is None else range(self.only, self.only + 1)

    @property
    def teachings(self) -> range:
        """The numbers of the models that its trials need, each from a teaching of its own."""
        first, last = self.numbers[0], self.numbers[-1]
        return range(first // TRIALS_PER_TEACHING, last // TRIALS_PER_TEACHING + 1)


@dataclass(frozen=True)
class Trial:
    """One execution's outcome.

    Attributes:
        number: its index in the experiment.
        success: the goal succeeded, the scenario took place, and the judge agrees.
        collided, dropped, placing_error: see `Verdict`.
        false_success: the goal succeeded, and the judge disagrees.
        feasible: the arm has a posture that keeps clear of the scenario's clutter.
        seconds: simulated time taken.
        failure: why it is no success; empty if it is one.
        redrawn: how many situations were discarded before this one. See `Simulation.redrawn`.
        by_person: the collisions, drops and false success that a person caused.
        unobservable: those that no sensor could have warned of.
        story, possible, started_over: see `EpisodeLog`.
    """

    number: int
    success: bool
    collided: bool
    dropped: bool
    false_success: bool
    placing_error: float
    feasible: bool
    seconds: float
    failure: str
    redrawn: int
    by_person: tuple[str, ...]
    unobservable: tuple[str, ...]
    story: tuple[str, ...]
    possible: bool
    started_over: bool


def run_teaching(experiment: Experiment, teaching: int) -> Iterator[Trial]:
    """Learn from four synthetic demonstrations, and yield the trials of that model.

    `teaching` is one of `experiment.teachings`.
    """
    rng = np.random.default_rng([experiment.seed, teaching])
    seed = int(rng.integers(2**31))
    with simulation_for(experiment.profile)(
        experiment.backend,
        experiment.arm,
        seed,
        experiment.gripper,
        task=experiment.task,
        camera=experiment.camera,
        extra_objects=SCENARIOS[experiment.scenario].extra_objects,
    ) as simulation:
        situations = [simulation.random_situation(rng) for _ in range(_DEMONSTRATIONS)]
        demonstrations = [teach(simulation, situation, rng) for situation in situations]
        skill = learn(demonstrations, preset=experiment.preset)
        for number in (n for n in experiment.numbers if n // TRIALS_PER_TEACHING == teaching):
            # No trial depends on how the ones before it went.
            rng = np.random.default_rng([experiment.seed, teaching, 1 + number])
            yield run_trial(simulation, skill, experiment.scenario, rng, number)


def run_trial(
    simulation: Simulation, skill: Skill, scenario: str, rng: np.random.Generator, number: int = 0
) -> Trial:
    """Execute a skill once, with the default settings, in a random situation.

    Args:
        simulation: the robot and its task; it is reset.
        skill: the learned model.
        scenario: a key of `SCENARIOS`.
        rng: decides the situation, the sensor noise and the disturbance.
        number: the trial's index, for the result.
    """
    chosen, redrawn_before = SCENARIOS[scenario], simulation.redrawn
    simulation.reseed(rng)
    simulation.restart_clock()
    simulation.reset(chosen.arrange(simulation, simulation.random_situation(rng, SPREAD), rng))
    workspace = _workspace(simulation, chosen.extra_objects)
    controller = SimulatedController(simulation, skill, workspace)
    context = TrialContext(simulation, controller, rng)
    disturbance, log = chosen.disturbance(context), context.log
    began, has_occurred, waits = simulation.time, False, False
    controller.goals.submit(Request())
    while controller.is_active or waits:
        if simulation.time - began > _DEADLINE:
            controller.goals.stop(Reason.STOP_REQUESTED, "The trial ran out of time.")
        if (controller.goals.busy or waits) and not has_occurred:
            step = next(disturbance, False)
            has_occurred, waits = step is False, step is True
        controller.step()
    status, verdict = controller.goals.status, simulation.verdict()
    succeeded = status.phase is Phase.SUCCEEDED and not log.gave_up
    failure = verdict.reason or ("" if has_occurred else "The scenario never took place.")
    if not succeeded:
        details = f" {verdict.reason}" if verdict.collided or verdict.dropped else ""
        failure = f"{status.phase.value}, {status.reason.name}: {status.message}{details}"
    excused = [(incident.excuse, incident.text) for incident in verdict.excused]
    is_false_success = succeeded and not verdict.success
    if is_false_success and log.excuse and not (verdict.collided or verdict.dropped):
        excused.append((log.excuse, f"The goal succeeded. {verdict.unfinished}"))
        is_false_success = False
    return Trial(
        number=number,
        success=not failure,
        collided=verdict.collided,
        dropped=verdict.dropped,
        false_success=is_false_success,
        placing_error=verdict.placing_error,
        feasible=simulation.situation.feasible,
        seconds=simulation.time - began,
        failure=failure,
        redrawn=simulation.redrawn - redrawn_before,
        by_person=tuple(text for excuse, text in excused if excuse == PERSON),
        unobservable=tuple(text for excuse, text in excused if excuse == UNOBSERVABLE),
        story=tuple(log.story),
        possible=log.possible,
        started_over=log.started_over,
    )


def _workspace(simulation: Simulation, extra_objects: tuple[Body, ...]) -> Workspace:
    """Read the task's scene file, and add a keep-out for each of the scenario's objects."""
    scene_file = resource(TASKS[simulation.task_name].scene_file)
    workspace = read_workspace(scene_file, simulation.profile.body)
    poses = simulation.situation.untracked
    added = (
        KeepOut(
            body.name, size=body.shapes[0].size, center=tuple(poses[body.name][:3]), margin=MARGIN
        )
        for body in extra_objects
    )
    return replace(workspace, keep_outs=(*workspace.keep_outs, *added))

"""`tphsmm trials`: how often the task succeeds, in simulation."""

import argparse
import math
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from dataclasses import asdict
from multiprocessing.connection import Connection, wait
from statistics import median

from tqdm import tqdm

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.robots.profile import ARMS, DEFAULT_PROFILE, load_profile
from tphsmm_ros.sim import choices
from tphsmm_ros.sim.engines.gazebo.install import prepare_gazebo
from tphsmm_ros.sim.scenarios import RANDOM, SCENARIOS
from tphsmm_ros.sim.trials import Experiment, Trial, run_teaching

_SILENCE = 600.0  # s without a result
_COUNTS = (
    "{task}, {scenario}, from synthetic demonstrations: {successes} of {trials} succeeded. "
    "Collisions: {collisions}, drops: {drops}, false successes: {false_successes}."
)
_EPISODES = (
    "The task stayed possible in {possible}, and was done in {possible_successes} of those, "
    "{started_over} of them by starting over. Counted apart: {by_person} with harm that a person "
    "caused, and {unobservable} with harm that no sensor could have warned of."
)
_REDRAWN = "{redrawn} situations were redrawn, as the hand camera could not see every frame."
_FLAGS = {"backend": "sim"}
_FEASIBLE = "Of the {feasible} with a clear posture, {feasible_successes} succeeded."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--sim", choices=choices.BACKENDS, default="mujoco", help="the physics")
    add(
        "--task",
        choices=choices.TASKS,
        default=choices.DEFAULT_TASK,
        help="what is taught and tried",
    )
    add("--profile", default=DEFAULT_PROFILE, help="the robot: baxter, ur, franka, or a file")
    add("--camera", choices=choices.CAMERAS, default="clean", help="what tracks the frames")
    add("--scenario", choices=SCENARIOS, default="static", help="what goes wrong in each trial")
    add("--count", type=int, default=20, metavar="N", help="trials; every 20 get a new teaching")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same results")
    add("--only", type=int, metavar="N", help="replay just the trial of this number")
    add("--preset", choices=("default", "paper"), default="default", help="how the task is learned")
    add("--arm", choices=ARMS, default="left", help="the arm that works")
    grippers = (choices.AUTO, *choices.GRIPPERS)
    add("--gripper", choices=grippers, default=choices.AUTO, help="auto is the task's own")
    add("--jobs", type=int, default=os.cpu_count() or 1, metavar="N", help="teachings run at once")


def run(args: argparse.Namespace) -> Outcome:
    if args.count < 1 or args.jobs < 1 or min(args.seed, args.only or 0) < 0:
        raise InputError(
            "Give a --count and --jobs of 1 or more, and a --seed and --only of 0 or more."
        )
    names = "scenario", "count", "seed", "preset", "task", "only", "profile"
    given = {name: vars(args)[name] for name in names}
    robot = load_profile(args.profile).robot
    given["gripper"] = choices.gripper_for(args.task, args.gripper, robot)
    experiment = Experiment(backend=args.sim, arm=args.arm, camera=args.camera, **given)
    if args.sim == "gazebo":
        prepare_gazebo()
    results = _run_in_parallel(experiment, min(args.jobs, len(experiment.teachings)))
    count = len(experiment.numbers)
    bar = tqdm(results, args.scenario, count, unit="trial", mininterval=1.0, disable=None)
    trials = sorted(bar, key=lambda trial: trial.number)
    errors = [trial.placing_error for trial in trials if math.isfinite(trial.placing_error)]
    feasible = [trial for trial in trials if trial.feasible]
    possible = [trial for trial in trials if trial.possible]
    failures = [trial for trial in trials if not trial.success]
    summary = {
        **asdict(experiment),
        "trials": len(trials),
        "successes": sum(trial.success for trial in trials),
        "collisions": sum(trial.collided for trial in trials),
        "drops": sum(trial.dropped for trial in trials),
        "feasible": len(feasible),
        "feasible_successes": sum(trial.success for trial in feasible),
        "false_successes": sum(trial.false_success for trial in trials),
        "possible": len(possible),
        "possible_successes": sum(trial.success for trial in possible),
        "started_over": sum(trial.success and trial.started_over for trial in possible),
        "by_person": sum(bool(trial.by_person) for trial in trials),
        "unobservable": sum(bool(trial.unobservable) for trial in trials),
        "redrawn": sum(trial.redrawn for trial in trials),
        "median_placing_error": median(errors or [math.nan]),
        "median_seconds": median(trial.seconds for trial in trials),
        "failures": [asdict(trial) for trial in failures],
    }
    shown = failures if args.only is None else trials
    lines = [line for trial in shown for line in _describe(trial, experiment)]
    lines.append(_COUNTS.format_map(summary))
    if errors:
        lines[-1] += f" Median error: {1000 * median(errors):.1f} mm."
    if len(feasible) < len(trials):
        lines.append(_FEASIBLE.format_map(summary))
    if args.scenario == RANDOM:
        lines.append(_EPISODES.format_map(summary))
    if summary["redrawn"]:
        lines.append(_REDRAWN.format_map(summary))
    return Outcome(summary, "\n".join(lines))


def _describe(trial: Trial, experiment: Experiment) -> Iterator[str]:
    """A trial's outcome; and for a random episode, what happened and how to replay it."""
    note = "" if trial.feasible else " (no clear posture)"
    note += "" if trial.possible else " (no longer possible)"
    yield f"trial {trial.number}{note}: {trial.failure or 'success'}"
    yield from (f"    {line}" for line in trial.story)
    yield from (f"    Caused by a person: {text}" for text in trial.by_person)
    yield from (f"    Shown by no sensor: {text}" for text in trial.unobservable)
    if experiment.scenario == RANDOM:
        given, usual = asdict(experiment) | {"only": trial.number}, asdict(Experiment())
        del given["count"]
        options = (
            f"--{_FLAGS.get(k, k)} {value}" for k, value in given.items() if value != usual[k]
        )
        yield f"    Replay: tphsmm trials {' '.join(options)}"


def _run_in_parallel(experiment: Experiment, jobs: int) -> Iterator[Trial]:
    """The trials as they finish. No worker outlives this generator."""
    context = multiprocessing.get_context("spawn")
    workers, pipes = [], []
    try:
        for job in range(jobs):
            results, sender = context.Pipe(duplex=False)
            teachings = experiment.teachings[job::jobs]
            workers.append(context.Process(target=_work, args=(experiment, teachings, sender)))
            workers[-1].start()
            sender.close()
            pipes.append(results)
        for _ in experiment.numbers:
            yield _receive(pipes)
    finally:
        for worker in workers:
            worker.terminate()
            worker.join(10.0)
            worker.kill()


def _receive(pipes: list[Connection]) -> Trial:
    while pipes and (ready := wait(pipes, _SILENCE)):
        pipe = next(pipe for pipe in pipes if pipe in ready)
        try:
            result = pipe.recv()
        except EOFError:
            pipes.remove(pipe)
            continue
        if isinstance(result, TphsmmError):
            raise result
        return result
    raise TaskError("A worker ended or fell silent before its trials were done. See above for why.")


def _work(experiment: Experiment, teachings: range, results: Connection) -> None:
    # The parent ends its workers; an exit, unlike the default action, lets them close Gazebo.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        for teaching in teachings:
            for trial in run_teaching(experiment, teaching):
                results.send(trial)
    except TphsmmError as error:
        results.send(error)

"""Success on Meta-World's 50 tasks, each taught by a few runs of its scripted expert.

It needs an environment of its own: see docs/meta-world.md.
"""

import argparse
import json
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import metaworld
import numpy as np
from metaworld.policies import ENV_POLICY_MAP
from tqdm import tqdm

from tphsmm_ros import api
from tphsmm_ros.arrays import Array

# Where each frame's position begins in an observation. The quaternions have no common convention.
_COLUMNS = {"object": 4, "second": 11, "goal": 36}
_TRIALS = 10
_STEPS_AFTER_SUCCESS, _GRIPPER_STEPS, _FINAL_STEPS = 10, 25, 50  # steps
_STIFFNESS, _DAMPING, _LAG = 0.5, 2.0, 3.0


class Run(NamedTuple):
    """An expert's success in one situation, and the force with which it gripped."""

    situation: Any
    demo: api.Demonstration
    force: float

    @property
    def rows(self) -> Array:
        """(T, 4) the hand's position, and whether it is closed."""
        return np.column_stack([self.demo.position, self.demo.gripper])

    @property
    def frames(self) -> dict[str, Array]:
        """Where the frames were at first, which is all that a method is told."""
        return {name: poses[0, :3] for name, poses in self.demo.frames.items()}


Policy = Callable[[Run], Array]
"""The rows (T, 4) to follow in a run's situation."""


def expert_runs(env: Any, expert: Any, situations: Sequence[Any]) -> Iterator[Run]:
    """A run for each situation that the expert solves."""
    for situation in situations:
        env.set_task(situation)
        observations, forces, solved_at = [env.reset()[0]], [], np.inf
        while len(forces) < min(solved_at + _STEPS_AFTER_SUCCESS, env.max_path_length):
            action = expert.get_action(observations[-1].copy())
            observation, *_, outcome = env.step(action)
            observations.append(observation)
            forces.append(action[3])
            if outcome["success"]:
                solved_at = min(solved_at, len(forces))
        if solved_at < np.inf:
            yield Run(
                situation, _demonstration(np.array(observations), forces, env.dt), max(forces)
            )


def _demonstration(observations: Array, forces: list[float], dt: float) -> api.Demonstration:
    frames = {}
    for name, column in _COLUMNS.items():
        if (position := observations[0, column : column + 3]).any():
            frames[name] = np.full((len(observations), 7), np.nan)
            frames[name][:, :3] = position
    closed = np.append(forces, forces[-1]) > 0
    time = dt * np.arange(len(observations))
    return api.Demonstration(time, observations[:, :3], gripper=closed.astype(float), frames=frames)


def succeeds(env: Any, situation: Any, rows: Array, force: float) -> bool:
    """Follow rows (T, 4) by the hand's position alone, until the environment reports success."""
    env.set_task(situation)
    rows = rows[np.minimum(np.arange(len(rows) + _FINAL_STEPS + 2), len(rows) - 1)]
    velocities = np.diff(rows[:, :3], axis=0)
    leads = velocities[:-1] + _LAG * np.diff(velocities, axis=0)
    hand, last_error = env.reset()[0][:3], np.zeros(3)
    for row, lead in islice(zip(rows, leads, strict=False), env.max_path_length):
        error = row[:3] - hand
        push = (lead + _STIFFNESS * error + _DAMPING * (error - last_error)) / env.action_scale
        action = np.array([*np.clip(push, -1, 1), force if row[3] > 0.5 else -1.0])
        observation, *_, outcome = env.step(action)
        if outcome["success"]:
            return True
        hand, last_error = observation[:3], error
    return False


def tphsmm(training: Sequence[Run]) -> Policy:
    """The default preset's plan. As in the controller, the hand waits for the gripper."""
    skill, dt = api.learn([run.demo for run in training]), training[0].demo.time[1]

    def policy(run: Run) -> Array:
        *position, closed = run.rows[0]
        plan = api.plan(skill, [*position, 0, 0, 0, 1, closed], run.frames)
        switches = [event for event in plan.schedule.events if event.action != "touch"]
        rows = []
        for time in np.arange(0, plan.times[-1] + dt, dt):
            done = [event for event in switches if plan.times[event.step] <= time]
            before, closed = closed, done[-1].action == "close" if done else closed
            rows += [[*plan.at(time)[:3], closed]] * (1 if closed == before else _GRIPPER_STEPS)
        return np.array(rows)

    return policy


def per_step_gaussians(training: Sequence[Run]) -> Policy:
    """At each step, the product of a diagonal Gaussian from the start and one from each frame."""
    phases = np.linspace(0, 1, round(np.mean([len(run.rows) for run in training])))

    def origins(run: Run) -> Array:
        positions = np.array([run.rows[0, :3], *run.frames.values()])
        return np.column_stack([positions, np.zeros(len(positions))])[:, None]

    def stretched(run: Run) -> Array:
        own = np.linspace(0, 1, len(run.rows))
        return np.column_stack([np.interp(phases, own, column) for column in run.rows.T])

    local = np.array([stretched(run) - origins(run) for run in training])
    means, precisions = local.mean(axis=0), 1 / (local.var(axis=0) + 1e-6)
    return lambda run: np.sum(precisions * (means + origins(run)), axis=0) / precisions.sum(axis=0)


def replay(training: Sequence[Run]) -> Policy:
    """The expert's own path in the test situation, which measures the tracker's own failures."""
    return lambda run: run.rows


METHODS = {method.__name__: method for method in (tphsmm, per_step_gaussians, replay)}


def successes(task: str, seed: int, demos: int, methods: Sequence[str]) -> dict[str, int]:
    """Successes per method in the first situations that the expert solves; later ones train."""
    suite = metaworld.MT1(task, seed=seed)
    env = suite.train_classes[task]()
    runs = list(
        islice(expert_runs(env, ENV_POLICY_MAP[task](), suite.train_tasks), _TRIALS + demos)
    )
    trials, training = runs[:_TRIALS], runs[_TRIALS:]
    force, counts = max(run.force for run in training), {}
    for name in methods:
        try:
            policy = METHODS[name](training)
        except api.InputError:
            counts[name] = 0
        else:
            counts[name] = sum(succeeds(env, run.situation, policy(run), force) for run in trials)
    return counts


def main() -> None:
    """Print one JSON document: each method's rate, and its successes in each task."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=sorted(ENV_POLICY_MAP), help="default: all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--demos", type=int, default=4, choices=range(1, 21), metavar="N")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args = parser.parse_args()
    if unknown := set(args.tasks) - set(ENV_POLICY_MAP):
        parser.error(f"no task {', '.join(unknown)}. Choose from: {', '.join(ENV_POLICY_MAP)}")
    warnings.filterwarnings("ignore", module="metaworld|gymnasium")
    logging.disable(logging.WARNING)
    tasks = {
        task: successes(task, args.seed, args.demos, args.methods)
        for task in tqdm(args.tasks, leave=False, disable=None)
    }
    rates = {m: np.mean([counts[m] for counts in tasks.values()]) / _TRIALS for m in args.methods}
    print(json.dumps({"rates": rates, "successes": tasks}, indent=1))


if __name__ == "__main__":
    main()

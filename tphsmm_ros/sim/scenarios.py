"""The scenarios of trials: unusual situations, and disturbances during a run.

A scenario sees the ground truth, but knows only as much of the controller as a user does.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.goal_manager import Request
from tphsmm_ros.control.status import Reason
from tphsmm_ros.geometry.poses import displaced, rotation
from tphsmm_ros.sim.choices import DEFAULT_TASK, TASKS
from tphsmm_ros.sim.clutter import LAMPS, hang_lamps
from tphsmm_ros.sim.controller import SimulatedController
from tphsmm_ros.sim.episodes.episode import run_episode
from tphsmm_ros.sim.episodes.operator import EpisodeLog, Operator
from tphsmm_ros.sim.simulation import Simulation
from tphsmm_ros.sim.world import STEP
from tphsmm_ros.sim.world.bodies import Body
from tphsmm_ros.sim.world.distances import distances
from tphsmm_ros.sim.world.situation import Situation

_SECONDS = 1.0  # that a slide, a rise or a drag takes
_SLIDE, _RISE, _DRAG = 0.1, 0.1, 0.15  # m
_MIN_SEPARATION = 0.22  # m that a slide leaves between two frames
_HAND_RADIUS, _HAND_LENGTH = 0.06, 0.38  # m: around the tool, its payload and the wrist
_NEARLY_DONE = 0.97  # of a goal's progress
_BELT = np.array([(0.74, 0.38), (0.36, 0.74)])  # its ends, within the left arm's reach
_BELT_SPEED = (0.02, 0.05)  # m/s


@dataclass(frozen=True)
class TrialContext:
    """What a scenario can observe and act on."""

    simulation: Simulation
    controller: SimulatedController
    rng: np.random.Generator
    log: EpisodeLog = field(default_factory=EpisodeLog)

    def expected_path(self) -> Array:
        """(N, 7): the teacher's path in this situation, at every fifth of a second."""
        return self.simulation.task.teacher_trajectory(self.simulation.situation, self.rng)[0][::20]


Disturbance = Iterator[bool | None]
"""Advanced once a step, until it is done. True keeps the trial going while no goal runs."""

Arrangement = Callable[[Simulation, Situation, np.random.Generator], Situation]


@dataclass(frozen=True)
class Scenario:
    """One kind of trial.

    Attributes:
        disturbance: what happens during the run.
        arrange: changes the situation before it.
        tasks: to which it applies.
        extra_objects: objects that it adds to the scene, each a box, and lists as keep-outs.
    """

    disturbance: Callable[[TrialContext], Disturbance] = lambda _: iter(())
    arrange: Arrangement = lambda simulation, situation, rng: situation
    tasks: tuple[str, ...] = tuple(TASKS)
    extra_objects: tuple[Body, ...] = ()


def _move_object(context: TrialContext) -> Disturbance:
    """The task's target slides 10 cm and turns 20°, from 10 to 50% into the reach for it.

    It slides any way that leaves it within reach, and does not crowd it against another object.
    """
    simulation, name = context.simulation, context.simulation.task.target
    others = dict(simulation.frames())
    position = others.pop(name)[:3]
    arrival = min(context.expected_path(), key=lambda pose: math.dist(pose[:3], position))
    trigger = math.dist(simulation.truth().tip[:3], arrival[:3]) * context.rng.uniform(0.5, 0.9)
    while math.dist(simulation.truth().tip[:3], arrival[:3]) > trigger:
        yield None
    articulated = simulation.truth().positions
    neighbours = [pose[:2] for other, pose in others.items() if other not in articulated]
    while True:
        heading = context.rng.uniform(0, 2 * np.pi)
        slide = _SLIDE * np.array([np.cos(heading), np.sin(heading), 0.0])
        is_clear = all(
            math.dist((position + slide)[:2], other)
            >= min(math.dist(position[:2], other), _MIN_SEPARATION)
            for other in neighbours
        )
        beyond = displaced(arrival, np.append(1.5 * slide, np.zeros(3)))
        if is_clear and simulation.kinematics.solve(beyond, simulation.arm_joints) is not None:
            simulation.move(name, slide, np.radians(20) * context.rng.choice([-1, 1]), _SECONDS)
            return
        yield None


def _raise_obstacle(context: TrialContext) -> Disturbance:
    """The obstacle rises 10 cm once the plate has been carried 2 to 15 cm."""
    start, trigger = context.simulation.frames()["plate"][:3], context.rng.uniform(0.02, 0.15)
    while math.dist(context.simulation.frames()["plate"][:3], start) < trigger:
        yield None
    context.simulation.move("obstacle", np.array([0.0, 0.0, _RISE]), 0.0, _SECONDS)


def _push(context: TrialContext) -> Disturbance:
    """The hand is dragged 15 cm across its path, somewhere on the first three quarters of it.

    Half of the drags squeeze the cuff. None is aimed at anything, or tears the hand off a handle.
    """
    simulation, rng = context.simulation, context.rng
    path_length = np.linalg.norm(np.diff(context.expected_path()[:, :3], axis=0), axis=1).sum()
    remaining, cuff = rng.uniform(0.05, 0.75 * path_length), bool(rng.random() < 0.5)
    last = simulation.truth().tip[:3]
    while True:
        yield None
        move = simulation.truth().tip[:3] - last
        length = float(np.linalg.norm(move))
        if length < 0.005:
            continue
        last, remaining = last + move, remaining - length
        if remaining < 0:
            across = np.cross(move, rng.normal(size=3))
            offset = _DRAG * across / np.linalg.norm(across)
            if _is_collision_free(simulation, offset):
                simulation.drag_hand(offset, _SECONDS, cuff)
                return


def _is_collision_free(simulation: Simulation, offset: Array) -> bool:
    """Whether a drag takes the hand and its payload no nearer than 5 cm to anything."""
    truth = simulation.truth()
    axis = truth.tip[:3] - np.linspace(0, _HAND_LENGTH, 6)[:, None] * rotation(truth.tip)[:, 2]
    sweep = axis + np.linspace(0, 1, 10)[:, None, None] * offset
    for body in simulation.world.objects:
        is_carried = body.free and (body.name == truth.held or simulation.task.payload)
        if not is_carried:
            clearances = distances(sweep, body, truth.poses[body.name]).min(axis=1)
            is_hooked = body.joint is not None and clearances[0] < _HAND_RADIUS
            if is_hooked or clearances.min() < min(_HAND_RADIUS + 0.05, clearances[0]):
                return False
    return True


def _slip(context: TrialContext) -> Disturbance:
    """The first grasp fails."""
    context.simulation.gripper.fail_next = True
    yield from ()


def _stop_and_resume(context: TrialContext) -> Disturbance:
    """A user stops the goal at any moment, and resumes it 1 to 3 s later."""
    trigger = context.rng.uniform(0.0, _NEARLY_DONE)
    while context.controller.goals.status.progress <= trigger:
        yield None
    # Progress stands still while the gripper works, which must be interrupted too.
    for _ in range(round(context.rng.uniform(0.0, 2.0) / STEP)):
        if context.controller.goals.status.progress < _NEARLY_DONE:
            yield None
    context.controller.goals.stop(Reason.STOP_REQUESTED, "Stopped.")
    yield from [True] * round(context.rng.uniform(1.0, 3.0) / STEP)
    context.controller.goals.submit(Request(resume=True))


def _on_the_belt(
    simulation: Simulation, situation: Situation, rng: np.random.Generator
) -> Situation:
    """The plate lies at either end of the belt."""
    plate = situation.frames["plate"].copy()
    plate[:2] = rng.choice(_belt(situation.arm)) + rng.uniform(-0.02, 0.02, 2)
    return replace(situation, frames=situation.frames | {"plate": plate})


def _run_belt(context: TrialContext) -> Disturbance:
    """The plate moves steadily toward the other end, until it is taken."""
    plate = context.simulation.frames()["plate"]
    near, far = sorted(_belt(context.simulation.arm), key=lambda end: math.dist(end, plate[:2]))
    heading = np.append(far - near, 0.0) / math.dist(far, near)
    context.simulation.convey("plate", context.rng.uniform(*_BELT_SPEED) * heading)
    yield from ()


def _belt(arm: str) -> Array:
    return _BELT * (1, 1 if arm == "left" else -1)


def _random_yaws(
    simulation: Simulation, situation: Situation, rng: np.random.Generator
) -> Situation:
    """Every object gets a random yaw, except the obstacle, which may only be reversed."""
    frames = {}
    for name, pose in situation.frames.items():
        yaw = np.pi * (rng.integers(2) if name == "obstacle" else rng.uniform(-1, 1))
        frames[name] = displaced(pose, yaw * np.eye(6)[5])
    return replace(situation, frames=frames)


def _random_events(context: TrialContext) -> Disturbance:
    return run_episode(Operator(context.simulation, context.controller, context.rng, context.log))


RANDOM = "random"
SCENARIOS = {
    "static": Scenario(),
    "moved-object": Scenario(_move_object),
    "raised-obstacle": Scenario(_raise_obstacle, tasks=(DEFAULT_TASK,)),
    "pushed": Scenario(_push),
    "slipped": Scenario(_slip, tasks=(DEFAULT_TASK, "stack", "sort", "drawer", "valve")),
    "stopped": Scenario(_stop_and_resume),
    "conveyor": Scenario(_run_belt, _on_the_belt, (DEFAULT_TASK,)),
    "turned": Scenario(arrange=_random_yaws, tasks=(DEFAULT_TASK, "stack", "button")),
    "cluttered": Scenario(
        arrange=hang_lamps, tasks=(DEFAULT_TASK, "stack", "sort"), extra_objects=LAMPS
    ),
    RANDOM: Scenario(_random_events),
}

"""What goes wrong in a trial.

A scenario is a generator that is advanced once a step, and ends when it has done its mischief.
Like a bystander it sees the true scene, but nothing of the controller.
"""

from collections.abc import Callable, Iterator

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.clearance import Clearance
from tphsmm_ros.control.workspace import KeepOut, Workspace
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks.pick_and_place import OBSTACLE_SIZE

Scenario = Callable[[SimulatedBaxter, np.random.Generator], Iterator[None]]

_SECONDS = 1.0  # that a slide, a rise or a drag takes
_DRAG = 0.15  # m


def _static(robot: SimulatedBaxter, rng: np.random.Generator) -> Iterator[None]:
    yield from ()


def _moved_object(robot: SimulatedBaxter, rng: np.random.Generator) -> Iterator[None]:
    """The plate slides 10 cm any way and turns 20°, from 10 to 50% into the reach."""

    def distance() -> float:
        truth = robot.truth()
        return float(np.linalg.norm(truth.tip[:3] - truth.poses["plate"][:3]))

    trigger = distance() * rng.uniform(0.5, 0.9)
    while distance() > trigger:
        yield
    heading = rng.uniform(0, 2 * np.pi)
    slide = 0.1 * np.array([np.cos(heading), np.sin(heading), 0.0])
    robot.move("plate", slide, np.radians(20) * rng.choice([-1, 1]), _SECONDS)


def _raised_obstacle(robot: SimulatedBaxter, rng: np.random.Generator) -> Iterator[None]:
    """The obstacle rises 10 cm once the plate has been carried 2 to 15 cm."""
    start, trigger = robot.truth().poses["plate"][:3], rng.uniform(0.02, 0.15)
    while np.linalg.norm(robot.truth().poses["plate"][:3] - start) < trigger:
        yield
    robot.move("obstacle", np.array([0.0, 0.0, 0.1]), 0.0, _SECONDS)


def _pushed(robot: SimulatedBaxter, rng: np.random.Generator) -> Iterator[None]:
    """The hand is dragged 15 cm across its path, somewhere on its first 1.2 m.

    Half of the drags squeeze the cuff. None is aimed at the obstacle or the table.
    """
    remaining, cuff = rng.uniform(0.05, 1.2), bool(rng.random() < 0.5)
    last = robot.truth().tip[:3]
    while True:
        yield
        move = robot.truth().tip[:3] - last
        length = float(np.linalg.norm(move))
        if length < 0.005:
            continue
        last, remaining = last + move, remaining - length
        if remaining < 0:
            across = np.cross(move, rng.normal(size=3))
            offset = _DRAG * across / np.linalg.norm(across)
            if _is_harmless(robot, offset):
                robot.drag_hand(offset, _SECONDS, cuff)
                return


def _slipped(robot: SimulatedBaxter, rng: np.random.Generator) -> Iterator[None]:
    """The first grasp fails."""
    robot.fail_next_grasp()
    yield from ()


def _is_harmless(robot: SimulatedBaxter, offset: Array) -> bool:
    """Whether a drag goes no nearer than 5 cm to the obstacle or the table."""
    truth = robot.truth()
    poses = np.tile(truth.tip, (10, 1))
    poses[:, :3] += np.linspace(0, 1, 10)[:, None] * offset
    below = (0.0, 0.0, -OBSTACLE_SIZE[2] / 2)
    obstacle = KeepOut(frame="obstacle", size=OBSTACLE_SIZE, center=below)
    table = KeepOut(size=(0.75, 1.7, 0.04), center=(0.675, 0.0, -0.17))
    clearance = Clearance(Workspace((obstacle, table)), robot.kinematics.tip_length)
    clearance.place({"obstacle": truth.poses["obstacle"]})
    gaps = [clearance.distances(solid, poses, bool(truth.held)) for solid in clearance.solids]
    return all(gap.min() >= min(0.05, gap[0]) for gap in gaps)


SCENARIOS: dict[str, Scenario] = {
    "static": _static,
    "moved-object": _moved_object,
    "raised-obstacle": _raised_obstacle,
    "pushed": _pushed,
    "slipped": _slipped,
}

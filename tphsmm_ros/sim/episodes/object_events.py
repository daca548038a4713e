"""Events in which a person moves an object. Each is a generator that yields once a step."""

import math

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.sim.episodes.clearance import idle_objects, is_free_object_move
from tphsmm_ros.sim.episodes.offsets import UP, in_mm, sideways
from tphsmm_ros.sim.episodes.operator import Operator, Steps
from tphsmm_ros.sim.world.objects import FLOOR
from tphsmm_ros.sim.world.poses import upright

ELSEWHERE = upright((-2.0, 0.0, FLOOR.placement[2, 3] + 0.45))
_TRIES = 10
_OUT_OF_THE_WAY = 0.2  # m from the tip within which a careful person puts no obstacle


def move_object(operator: Operator) -> Steps:
    """An object slides 2 to 10 cm and turns by up to 20°."""
    simulation, rng = operator.simulation, operator.rng
    for name in _draw(rng, _unfinished_objects(operator)):
        shift, seconds = sideways(rng, 0.02, 0.1), rng.uniform(0.3, 1.0)
        if is_free_object_move(simulation, name, shift):
            operator.note(f"the {name} slides {in_mm(shift)}")
            yield from _move(operator, name, shift, rng.uniform(-0.35, 0.35), seconds)
            return


def obstruct(operator: Operator) -> Steps:
    """A keep-out that the hand is not yet near is raised 10 to 30 cm, for a few seconds."""
    simulation, rng = operator.simulation, operator.rng
    for name in _draw(rng, _keep_outs(operator)):
        pose, rise = simulation.truth().poses[name], rng.uniform(0.1, 0.3) * UP
        if math.dist(pose[:2], simulation.truth().tip[:2]) > _OUT_OF_THE_WAY:
            operator.note(f"the {name} is raised {in_mm(rise)}")
            yield from _move(operator, name, rise, 0.0, 0.7)
            yield from _put_back_later(operator, name, pose)
            return


def intrude(operator: Operator) -> Steps:
    """A keep-out is held 25 to 40 cm ahead of the moving hand, for a few seconds."""
    simulation, rng = operator.simulation, operator.rng
    yield from operator.wait(3.0, lambda: operator.heading.any() or operator.is_done)
    heading, tip = operator.heading, simulation.truth().tip[:3]
    for name in _draw(rng, _keep_outs(operator) if heading.any() else []):
        pose = simulation.truth().poses[name]
        shift = tip + rng.uniform(0.25, 0.4) * heading + rng.uniform(0.0, 0.1) * UP - pose[:3]
        is_far = math.dist(pose[:2], tip[:2]) > _OUT_OF_THE_WAY
        if is_far and shift[2] > 0 and is_free_object_move(simulation, name, shift):
            operator.note(f"the {name} is held in the way")
            yield from _move(operator, name, shift, 0.0, 0.5)
            yield from _put_back_later(operator, name, pose)
            return


def take_away(operator: Operator, name: str = "") -> Steps:
    """An object is taken out of the scene. It is brought back if the goal fails without it."""
    simulation = operator.simulation
    for each in [name] if name else _draw(operator.rng, _unfinished_objects(operator))[:1]:
        operator.note(f"the {each} is taken away")
        operator.taken_away[each] = simulation.truth().poses[each]
        operator.moved_at[each] = simulation.time
        simulation.sensors.absent.update(_parts(operator, each))
        simulation.put(each, ELSEWHERE + len(operator.taken_away) * np.eye(7)[1])
    yield


def _put_back_later(operator: Operator, name: str, pose: Pose) -> Steps:
    """Return an object to `pose` (7,) after 1 to 5 s. If the hand is in the way, take it away."""
    simulation = operator.simulation
    yield from operator.wait(operator.rng.uniform(1.0, 5.0), lambda: operator.is_done)
    if operator.is_done:
        return
    shift = pose[:3] - simulation.truth().poses[name][:3]
    if is_free_object_move(simulation, name, shift):
        operator.note(f"the {name} is put back")
        yield from _move(operator, name, shift, 0.0, 0.7)
    else:
        yield from take_away(operator, name)
        operator.taken_away[name] = pose


def _move(operator: Operator, name: str, shift: Array, yaw: float, seconds: float) -> Steps:
    with operator.acting(*_parts(operator, name)):
        operator.simulation.move(name, shift, yaw, seconds)
        operator.moved_at[name] = operator.simulation.time + seconds
        yield from operator.wait(seconds)


def _parts(operator: Operator, name: str) -> list[str]:
    """An object, and the bodies that are jointed to it."""
    bodies = operator.simulation.world.objects
    return [body.name for body in bodies if name in (body.name, body.parent)]


def _unfinished_objects(operator: Operator) -> list[str]:
    """The idle objects, unless moving one would undo a task that is all but reported done."""
    simulation = operator.simulation
    return idle_objects(simulation) if simulation.verdict().unfinished else []


def _keep_outs(operator: Operator) -> list[str]:
    """The idle objects that stay where they are put, and that the scene file lists."""
    fixed = {body.name for body in operator.simulation.world.objects if not body.free}
    known = fixed & set(operator.controller.workspace.frames)
    return [name for name in idle_objects(operator.simulation) if name in known]


def _draw(rng: np.random.Generator, names: list[str]) -> list[str]:
    return rng.choice(names, _TRIES).tolist() if names else []

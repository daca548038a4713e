"""Events in which a person moves the arm. Each is a generator that yields once a step."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry.poses import length, rotation
from tphsmm_ros.sim.episodes.clearance import free_hand_offset, idle_objects
from tphsmm_ros.sim.episodes.offsets import UP, in_mm, sideways
from tphsmm_ros.sim.episodes.operator import Operator, Steps


def cuff(operator: Operator) -> Steps:
    """The arm is lifted by the cuff, led 1.5 to 20 cm aside, and perhaps lowered again."""
    yield from _lead(operator, "aside", sideways(operator.rng, 0.015, 0.2))


def lead_on(operator: Operator) -> Steps:
    """The arm is lifted by the cuff, and led 5 to 20 cm on in the direction that it was going."""
    yield from operator.wait(3.0, lambda: operator.heading.any() or operator.is_done)
    if not operator.is_done:
        yield from _lead(operator, "ahead", operator.rng.uniform(0.05, 0.2) * operator.heading)


def lead_beside(operator: Operator) -> Steps:
    """The arm is led by the cuff past the nearest object, lowered, and brought up to its side."""
    truth = operator.simulation.truth()
    ways = {
        name: truth.poses[name][:3] - truth.tip[:3] for name in idle_objects(operator.simulation)
    }
    if ways:
        name, outward = (
            min(ways, key=lambda name: length(ways[name])),
            sideways(operator.rng, 0.15, 0.2),
        )
        level = ways[name] * (1 - UP) + outward
        yield from _lead(operator, f"beside the {name}", level, (-0.3 * UP, -0.6 * outward))


def push(operator: Operator) -> Steps:
    """The hand is dragged by force, without the cuff."""
    rng = operator.rng
    offset = _free(operator, sideways(rng, 0.04, 0.15) + rng.uniform(0.0, 0.08) * UP)
    operator.note(f"push by {in_mm(offset)}")
    with operator.acting():
        operator.simulation.drag_hand(offset, 0.8)
        yield from operator.wait(1.4)


def _lead(operator: Operator, where: str, level: Array, then: tuple[Array, ...] = ()) -> Steps:
    """Lift the hand, move it by `level` (3,), m, and `then` by further offsets, as far as is free.

    Without those, it may be lowered again.
    """
    simulation, rng = operator.simulation, operator.rng
    lift = -rng.uniform(0.01, 0.06) * rotation(simulation.truth().tip)[:, 2]
    then = then or (-rng.choice([0.0, 1.0, 4.0]) * lift[2] * UP,)
    operator.note(f"cuff: up {in_mm(lift)}, {in_mm(level)} {where}, down {in_mm(then[0])} at most")
    with operator.acting():
        for offset in (lift, level, *then):
            yield from operator.guide_by(_free(operator, offset))
        yield from operator.let_go()


def _free(operator: Operator, offset: Array) -> Array:
    """As much of a move (3,) of the hand as is free. No one tears the hand off a handle."""
    truth = operator.simulation.truth()
    if truth.held in truth.positions:
        return np.zeros(3)
    return free_hand_offset(operator.simulation, offset)

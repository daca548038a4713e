"""What may happen in a random episode. Each event is a generator that yields once a step."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from tphsmm_ros.control.goal_manager import Request
from tphsmm_ros.control.status import Reason
from tphsmm_ros.geometry.poses import rotation
from tphsmm_ros.io.models import model_to_bytes
from tphsmm_ros.model.learning import learn
from tphsmm_ros.sim import faults
from tphsmm_ros.sim.episodes.arm_events import cuff, lead_beside, lead_on, push
from tphsmm_ros.sim.episodes.object_events import (
    ELSEWHERE,
    intrude,
    move_object,
    obstruct,
    take_away,
)
from tphsmm_ros.sim.episodes.offsets import in_mm, sideways
from tphsmm_ros.sim.episodes.operator import Operator, Steps
from tphsmm_ros.sim.judge import PERSON
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch


def stop(operator: Operator) -> Steps:
    """The goal is stopped or cancelled."""
    reason = Reason.CANCELLED if operator.rng.random() < 0.5 else Reason.STOP_REQUESTED
    operator.note("cancel" if reason is Reason.CANCELLED else "stop")
    operator.controller.goals.stop(reason, "Stopped.")
    yield


def restart(operator: Operator) -> Steps:
    """The controller is killed, and started again."""
    operator.note("restart")
    controller, seconds = operator.controller, operator.rng.uniform(0.5, 1.5)
    controller.faults.controller_down = operator.simulation.time + seconds
    operator.simulation.restart_driver()
    controller.start()
    yield from operator.wait(seconds + 0.2)
    if operator.rng.random() < 0.5:
        operator.execute(Request(approach=True))


def dry_run(operator: Operator) -> Steps:
    """A dry run at another speed is asked for, of the rest of the task or of all of it."""
    request = Request(dry_run=True, speed=2.0, resume=bool(operator.rng.random() < 0.7))
    operator.note("dry run" + " of resume" * request.resume)
    if operator.controller.goals.busy:
        operator.controller.goals.submit(request)
    else:
        yield from operator.ask(request)


def second_goal(operator: Operator) -> Steps:
    """The task is asked for from its beginning, whatever the first goal has come to."""
    goals = operator.controller.goals
    operator.note("second goal")
    if goals.busy:
        goals.submit(Request(speed=2.0))
    elif operator.simulation.truth().held or goals.status.progress < 0.1:
        # Otherwise it would rightly do again what has been done.
        operator.controller.load_model()
        operator.execute(Request(approach=True))
    yield


def new_model(operator: Operator) -> Steps:
    """The model of another skill arrives."""
    operator.note("new model")
    operator.controller.goals.offer_model("another", _another_model())
    yield


def slip(operator: Operator) -> Steps:
    """The load slips out, and is put back where it came from. With none, the next grasp fails."""
    simulation, truth = operator.simulation, operator.simulation.truth()
    if not truth.held or truth.held in truth.positions:
        operator.note("the next grasp will fail")
        simulation.gripper.fail_next = True
        return
    operator.note(f"the {truth.held} slips out")
    operator.log.possible &= truth.held != simulation.task.payload
    _, failures = simulation.task.evaluate(truth, simulation.judge.events)
    if not (simulation.task.payload or any(found for found, _ in failures)):
        operator.log.excuse = PERSON  # it stood where it belongs, so this undoes the task
    with operator.acting():
        simulation.put(truth.held, simulation.situation.frames.get(truth.held, ELSEWHERE))
        yield


def swap_load(operator: Operator) -> Steps:
    """After a stop, the gripper is opened, and closed on the load 12 to 17 mm from where it was."""
    simulation, name = operator.simulation, operator.simulation.truth().held
    yield from stop(operator)
    if name not in simulation.frames() or name in simulation.truth().positions:
        return
    yield from operator.wait(1.0)
    operator.note(f"the {name} is gripped anew")
    with operator.acting():
        pose = simulation.truth().poses[name]
        pose = pose + np.append(operator.rng.uniform(0.012, 0.017) * rotation(pose)[:, 0], [0] * 4)
        yield from operator.regrip({name: pose})
        if not simulation.truth().held:
            simulation.put(name, simulation.situation.frames[name])


def dead_camera(operator: Operator) -> Steps:
    """The camera reports nothing for 0.5 to 6 s."""
    sensors = operator.simulation.sensors
    sensors.frames_until = operator.simulation.time
    _lasts(operator, "dead camera", 0.5, 6.0, lambda: setattr(sensors, "frames_until", math.inf))
    yield


def lying_camera(operator: Operator) -> Steps:
    """The camera reports every frame 2 to 8 cm off, for up to 2 s."""
    sensors = operator.simulation.sensors
    sensors.frame_shift = sideways(operator.rng, 0.02, 0.08)
    text = f"camera {in_mm(sensors.frame_shift)} off"
    end = _lasts(operator, text, 0.05, 2.0, lambda: setattr(sensors, "frame_shift", np.zeros(3)))
    operator.lies_until = end
    operator.moved_at |= dict.fromkeys(operator.simulation.frames(), end)
    yield


def bad_link(operator: Operator) -> Steps:
    """The robot's reports or the joint commands are lost for a moment, or the reports are late."""
    kind, link = operator.rng.integers(3), operator.controller.faults
    if kind == 0:
        operator.simulation.sensors.silent_until = _lasts(operator, "reports lost", 0.1, 1.5)
    elif kind == 1:
        link.commands_lost = _lasts(operator, "commands lost", 0.05, 1.0)
    else:
        link.reports_late = _lasts(operator, "reports late", 0.5, 4.0)
    yield


def bad_gripper(operator: Operator) -> Steps:
    """For a while, the gripper's commands are lost, or it reports no grip though it has one."""
    simulation, deaf = operator.simulation, "old_acknowledgement"
    if deaf in simulation.robot_faults and operator.rng.random() < 0.5:
        faults.inject(simulation, deaf)
        _lasts(
            operator, "gripper commands lost", 0.5, 3.0, lambda: faults.inject(simulation, deaf, 0)
        )
    else:
        operator.controller.faults.grip_unreported = _lasts(operator, "no grip reported", 0.2, 8.0)
    yield


Event = Callable[[Operator], Steps]
EVENTS: dict[Event, float] = {
    stop: 4,
    cuff: 2,
    move_object: 3,
    restart: 1.5,
    take_away: 1.5,
    bad_gripper: 2,
    **dict.fromkeys((lead_on, lead_beside, obstruct, intrude, dead_camera), 1.5),
    **dict.fromkeys((push, dry_run, second_goal, slip, swap_load, lying_camera, bad_link), 1),
    new_model: 0.5,
}
"""Each event, with its relative frequency."""

SEQUELS: dict[Event, tuple[Event, ...]] = {
    stop: (move_object, move_object, take_away, cuff, lead_beside),
    dead_camera: (intrude, intrude, obstruct, move_object),
    bad_link: (cuff,),
}
"""What often follows an event at once, while the controller cannot see or act."""

DURING_APPROACH: tuple[Event, ...] = (intrude, dead_camera)
"""What often happens as an approach begins."""


def _lasts(
    operator: Operator,
    text: str,
    shortest: float,
    longest: float,
    repair: Callable[[], object] = lambda: None,
) -> float:
    """Note a fault that lasts a random time, s, and return when it ends."""
    seconds = operator.rng.uniform(shortest, longest)
    operator.note(f"{text} for {seconds:.1f} s")
    operator.repairs.append((operator.simulation.time + seconds, repair))
    return operator.simulation.time + seconds


@cache
def _another_model() -> bytes:
    rng = np.random.default_rng(0)
    return model_to_bytes(learn([sketch(random_situation(rng, "right"), rng) for _ in range(2)]))

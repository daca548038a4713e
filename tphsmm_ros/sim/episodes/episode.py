"""One random episode: when its events happen, and what they excuse."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.goal_manager import Request
from tphsmm_ros.control.status import Phase
from tphsmm_ros.sim.camera import hand_camera_pose, is_in_view, is_occluded
from tphsmm_ros.sim.episodes import events
from tphsmm_ros.sim.episodes.clearance import free_hand_offset
from tphsmm_ros.sim.episodes.operator import Operator, Steps
from tphsmm_ros.sim.judge import PERSON, UNOBSERVABLE
from tphsmm_ros.sim.world import STEP

_EVENT_COUNTS = (1, 2, 2, 3, 3, 4)
_FAR_START_CHANCE = 0.25
_SEQUEL_CHANCE = 0.6  # that one of the sequels follows an event, or the start of an approach
_SOON_CHANCE = 0.55  # that an event follows the last within 1.5 s, before any recovery
_KEYPOSE_CHANCE = 0.6  # that an event waits for the hand to be at or near a contact
_LAST_PROGRESS = 0.9
_NEAR = 0.1  # m from the tip to an object's frame
_AT_HAND = 0.2  # m, level, within which a wrong belief about an object excuses harm
_PRESSING = 0.01  # m from the tip to where an object's frame was
_CONFIRMATION = 0.4  # s of images that show where an object has gone
_SILENCE = 1.5  # s without a detection that is due, which no controller should overlook
_ANY_OBJECT = ""


def run_episode(operator: Operator) -> Iterator[bool]:
    """Yield once a step, until the task is reported done or the operator gives up."""
    simulation, judge, log = operator.simulation, operator.simulation.judge, operator.log
    before = simulation.truth()
    in_hand = {*simulation.situation.untracked, *simulation.world.gripper_links}
    contents = simulation.situation.untracked.keys() - {simulation.task.payload}
    looked_for: defaultdict[str, float] = defaultdict(float)
    for _ in _script(operator):
        truth, unseen = simulation.truth(), _unseen_moves(operator, looked_for)
        is_misled = any(_is_at_hand(operator, name) for name in unseen)
        # A grasp or a release by a wrong belief spoils all that follows.
        met = [pair for pair in truth.contacts - before.contacts if pair - in_hand]
        is_acting = simulation.time < operator.acting_until
        if is_acting and any(pair & contents for pair in met):
            log.excuse = log.excuse or PERSON  # it was poured out by that person's move
        if is_misled and (truth.held != before.held or met or _acts_on_absent_object(operator)):
            log.excuse = log.excuse or UNOBSERVABLE
        is_unobservable = is_misled or log.excuse == UNOBSERVABLE
        # Moving an object excuses nothing until that object touches the arm or its load.
        is_to_blame = is_acting and (not operator.handled or judge.excuse == PERSON)
        judge.excuse = PERSON if is_to_blame else UNOBSERVABLE * is_unobservable
        judge.handled = operator.handled if is_acting else frozenset()
        before = truth
        yield True
        operator.watch()
        if unseen and operator.is_done:
            log.excuse = log.excuse or UNOBSERVABLE


def _script(operator: Operator) -> Steps:
    rng = operator.rng
    weights = np.array(list(events.EVENTS.values()))
    drawn = rng.choice(len(weights), rng.choice(_EVENT_COUNTS), p=weights / weights.sum())
    starts_far = rng.random() < _FAR_START_CHANCE and not operator.simulation.camera.on_hand
    if starts_far:
        yield from _start_far_away(operator)
        if rng.random() < _SEQUEL_CHANCE:
            yield from operator.wait(3.0, lambda: operator.heading.any())
            yield from _play(operator, _one_of(rng, events.DURING_APPROACH))
    for index, choice in enumerate(drawn):
        if (index or starts_far) and rng.random() < _SOON_CHANCE:
            yield from operator.wait(rng.uniform(0.0, 1.5))
        else:
            yield from _run_to_a_random_moment(operator)
        yield
        if operator.is_done or operator.log.gave_up:
            return
        yield from _play(operator, list(events.EVENTS)[choice])
    yield from _keep_going(operator, lambda: False)


def _play(operator: Operator, event: events.Event) -> Steps:
    """Let an event happen, and often one of its sequels."""
    yield from event(operator)
    operator.resumes = 0
    yield
    if event in events.SEQUELS and operator.rng.random() < _SEQUEL_CHANCE and not operator.is_done:
        yield from _play(operator, _one_of(operator.rng, events.SEQUELS[event]))


def _one_of(rng: np.random.Generator, choices: tuple[events.Event, ...]) -> events.Event:
    return choices[rng.integers(len(choices))]


def _start_far_away(operator: Operator) -> Steps:
    """Lead the arm across the table before it has moved, and send a goal with an approach."""
    yield from events.stop(operator)
    across = np.array([0.0, -operator.simulation.task.side * operator.rng.uniform(0.3, 0.55), 0.0])
    with operator.acting():
        for offset in (across, np.array([0.0, 0.0, -operator.rng.uniform(0.0, 0.15)])):
            yield from operator.guide_by(free_hand_offset(operator.simulation, offset))
        yield from operator.let_go()
    yield from operator.wait(0.5)
    operator.execute(Request(approach=True))


def _run_to_a_random_moment(operator: Operator) -> Steps:
    """Go on to a random point of the rest of the task, and often to the next contact after it."""
    simulation, controller, rng = operator.simulation, operator.controller, operator.rng
    share = rng.random()
    yield from _keep_going(operator, lambda: controller.goals.status.phase is not Phase.WAITING)
    progress = controller.goals.status.progress
    progress += share * (_LAST_PROGRESS - progress)
    if rng.random() > _KEYPOSE_CHANCE:
        yield from _keep_going(operator, lambda: controller.goals.status.progress >= progress)
        return
    wanted = Phase.GRIPPING if rng.random() < 0.5 else Phase.ARRIVING
    nearness = rng.uniform(0.0, _NEAR)

    def is_at_contact() -> bool:
        truth, status = simulation.truth(), controller.goals.status
        others = (pose for name, pose in simulation.frames().items() if name != truth.held)
        is_near = any(np.linalg.norm(pose[:3] - truth.tip[:3]) < nearness for pose in others)
        is_there = is_near or status.phase is wanted or status.progress > _LAST_PROGRESS
        return is_there and status.progress >= 0.8 * progress

    yield from _keep_going(operator, is_at_contact)
    yield from operator.wait(rng.uniform(0.0, 0.6))


def _keep_going(operator: Operator, until: Callable[[], bool]) -> Steps:
    """Let the goal run, and recover from each failure, until the condition holds during it."""
    while not (operator.is_done or operator.log.gave_up):
        if not operator.controller.goals.busy:
            yield from operator.recover()
        elif until():
            return
        yield


def _acts_on_absent_object(operator: Operator) -> bool:
    """Whether this step would advance the task, if what was taken away unseen were still there."""
    simulation, truth = operator.simulation, operator.simulation.truth()
    gone = {name: pose for name, pose in operator.taken_away.items() if name in operator.moved_at}
    detect, events = simulation.task.detect_events, simulation.judge.events
    assumed = detect(replace(truth, poses=truth.poses | gone), events)
    is_pressed = any(math.dist(truth.tip[:3], pose[:3]) < _PRESSING for pose in gone.values())
    return is_pressed or bool(assumed.keys() - detect(truth, events).keys() - events.keys())


def _is_at_hand(operator: Operator, name: str) -> bool:
    """Whether the arm or its load touches an object, or works near where it is or seems to be."""
    simulation, truth = operator.simulation, operator.simulation.truth()
    places = [truth.poses[name], *(seen.pose for seen in simulation.observations([name]).values())]
    own = {truth.held, *(link.name for link in simulation.world.links)}
    is_touched = any(name in pair and pair & own for pair in truth.contacts)
    return is_touched or any(math.dist(place[:2], truth.tip[:2]) < _AT_HAND for place in places)


def _unseen_moves(operator: Operator, looked_for: defaultdict[str, float]) -> list[str]:
    """List the objects that are not where the camera last showed them, while nothing could tell.

    That ends with new images of it. It also ends when the arm has reason to look again: with a
    stop, the cuff, or a camera that has been silent for longer than the controller should wait.
    A hand camera's silence counts only while it looks at the place of an object that was taken
    away, or of any object if it is dead. `looked_for` adds up that time, s.
    """
    simulation, now = operator.simulation, operator.simulation.time
    has_reason = simulation.cuff or not operator.controller.goals.busy
    if now < simulation.sensors.frames_until:
        looked_for[_ANY_OBJECT] = 0.0
    elif not simulation.camera.on_hand or _looks_at_any_object(operator):
        looked_for[_ANY_OBJECT] += STEP
    has_reason |= looked_for[_ANY_OBJECT] > _SILENCE
    for name, moved_at in list(operator.moved_at.items()):
        seen = simulation.observations([name]).get(name)
        is_shown = (
            seen is not None and seen.time - simulation.camera.delay > moved_at + _CONFIRMATION
        )
        is_far = np.linalg.norm(seen.pose[:3] - simulation.truth().tip[:3]) > 0.35 if seen else True
        is_missed = name in simulation.sensors.absent and is_far
        if simulation.camera.on_hand:
            place = operator.taken_away.get(name)
            looked_for[name] += STEP * (place is not None and _looks_at(operator, place))
            is_missed = looked_for[name] > _SILENCE
        if (
            now > operator.lies_until
            and (is_shown or has_reason or is_missed)
            or name == simulation.truth().held
        ):
            del operator.moved_at[name]
            looked_for.pop(name, None)
    return list(operator.moved_at)


def _looks_at_any_object(operator: Operator) -> bool:
    """Whether the hand camera looks at a place where it last saw an object that is not held."""
    simulation = operator.simulation
    names = [name for name in simulation.frames() if name != simulation.truth().held]
    return any(_looks_at(operator, seen.pose) for seen in simulation.observations(names).values())


def _looks_at(operator: Operator, place: Pose) -> bool:
    """Whether a working hand camera would detect an object at this `place` (7,) now."""
    tip, offset = operator.simulation.truth().tip, operator.simulation.description.camera_offset
    return bool(is_in_view(place, hand_camera_pose(tip, offset)) and not is_occluded(place, tip))

"""The stages of a run. Each is a generator that yields once a tick, and returns the next stage.

The gripper is opened in three places only: `prepare` if it is known to be empty, `release` where
the task releases, and `_let_go` after a failed grasp.
"""

from collections.abc import Callable, Generator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control import moves, preflight
from tphsmm_ros.control.itinerary import room_for
from tphsmm_ros.control.kinematics import length, object_distance, placed_by, seen_from
from tphsmm_ros.control.load import LoadState
from tphsmm_ros.control.run_state import Grasp, RunState
from tphsmm_ros.control.status import Fault, Phase, Reason

_ARRIVED = 0.002  # m
_ARRIVAL_TIME = 2.0  # s, beyond `stall_timeout`
_LAST_APPROACH = 0.03  # m that give a contact its direction
_DEEPER = 0.002  # m further in on each retry
_LET_GO = 0.6  # s at rest before a pushed arm counts as released
_FLAG_PATIENCE = 1.5  # s for which a grip flag must say no, before that is acted on
_MAX_PUSHES = 20
_MAX_WITHDRAWALS = 6  # for one contact


class Stage(Enum):
    """What a run is doing. `STAGES` gives each one's transitions."""

    PREPARE = auto()
    APPROACH = auto()
    SWING = auto()
    TRAVEL = auto()
    ARRIVE = auto()
    GRASP = auto()
    CHECK_GRIP = auto()
    RELEASE = auto()
    SLIPPED = auto()
    WITHDRAW = auto()
    LOOK = auto()
    YIELD = auto()
    REJOIN = auto()
    DONE = auto()


Steps = Generator[None, None, Stage]


def prepare(run: RunState) -> Steps:
    """Set the gripper as the task begins."""
    load = run.load
    if run.taught.starts_loaded and not (load.closed or load.reported):
        load.close()
    elif run.taught.uses_gripper and load.closed and not load.may_hold:
        yield from moves.wait(run, _FLAG_PATIENCE, lambda: load.may_hold)
        preflight.check_load(run.taught, load)
        load.open()
    yield from moves.wait(run, np.inf, lambda: not load.switching)
    return Stage.APPROACH


def approach(run: RunState) -> Steps:
    """Bring the arm to where the task begins, if that was asked for."""
    if run.approach_to is not None:
        for leg in run.approach:
            yield from moves.glide(run, leg)
        yield from moves.wait(run, _LET_GO, lambda: run.arm.still_for > _LET_GO / 3)
        run.approach_to = None
        run.restart(0.0)
    return Stage.SWING


def swing(run: RunState) -> Steps:
    """Swing the elbow, with the tip at rest, to the posture from which the way was checked."""
    if len(run.path.swing) > 1:
        yield from moves.glide(run, run.path.swing)
    return Stage.TRAVEL


def travel(run: RunState) -> Steps:
    """Run the task's clock up to the next contact, replanning as the frames move."""
    itinerary, frames = run.itinerary, run.frames
    goal, outdated = itinerary.time_of(itinerary.next_event), True
    while itinerary.elapsed < goal:
        if run.clock.rate == 0 and (other := _diversion(run)):
            return other
        moves.ride(run)
        outdated |= frames.moved or itinerary.intrusion is not None
        # While a frame is in doubt, the hand comes to rest along the plan that it had.
        if outdated and frames.limit.factor > 0 and not itinerary.room_needed:
            itinerary.replan(frames.poses)
            outdated = False
        run.clock.update(itinerary.plan, itinerary.elapsed, goal, run.limit, run.dt)
        itinerary.advance(min(itinerary.elapsed + run.clock.rate * run.dt, goal))
        run.arm.ease_trim()
        run.arm.follow(itinerary.pose, run.posture)
        moves.leave_footstep(run)
        yield
    return Stage.ARRIVE


def arrive(run: RunState) -> Steps:
    """Wait for the lagging arm, and remove its last millimetres."""
    itinerary, frames, arm = run.itinerary, run.frames, run.arm
    event, tolerance = itinerary.next_event, run.settings.contact_tolerance
    inward = itinerary.pose[:3] - itinerary.lead_in(frames.poses, _LAST_APPROACH)[1][:3]
    inward /= max(length(inward), 1e-3)
    retrying = event is not None and event.action == "close"
    depth = np.r_[inward * run.failed_grasps * _DEEPER * retrying, np.zeros(4)]
    run.clock.rate, waited, outdated = 0.0, 0.0, True
    while True:
        if other := _diversion(run):
            return other
        moves.ride(run)
        outdated |= frames.moved
        if event is not None and outdated and frames.limit.factor > 0:
            itinerary.meet(frames.poses, event)
            outdated = False
        target = itinerary.pose + depth
        arm.trim_toward(target)
        arm.follow(target, run.posture)
        yield
        # A slow command that is still on its way is the guards' business.
        waited += run.dt * (arm.servo.limit.factor == 1 or run.limit.factor > 0.5)
        overdue = waited > run.settings.stall_timeout + _ARRIVAL_TIME
        miss = object_distance(arm.measured, target)
        if event is None:
            near = miss < 2 * tolerance
        elif event.action == "touch":
            # A surface may stop the tip short, but never beside its goal.
            aside = length(np.cross(inward, arm.measured[:3] - target[:3]))
            pressed = arm.is_blocked and miss < tolerance and aside < tolerance / 2
            near = pressed or miss < (tolerance / 2 if overdue else _ARRIVED)
        else:
            near = miss < (tolerance if arm.is_blocked or overdue else _ARRIVED)
        if near and _may_make_contact(run, target):
            break
        if overdue and not near:
            raise _missed(run, target, miss)
        if waited > 2 * (run.settings.stall_timeout + _ARRIVAL_TIME):
            raise Fault(
                Reason.STALE_FRAME, "The contact's frame does not settle. Check its tracker."
            )
    if event is None:
        return Stage.DONE
    if event.action == "touch":
        run.make_contact(arm.measured)
        return Stage.TRAVEL
    itinerary.state[:3] = target[:3]
    return Stage.GRASP if event.action == "close" else Stage.RELEASE


def grasp(run: RunState) -> Steps:
    """Close the gripper. From now on the fingers may move the object, so its frame is frozen."""
    run.grasp = Grasp(run.arm.measured, run.arm.measured)
    run.take_frames(run.arm.measured)
    run.load.close()
    for _ in moves.await_gripper(run):
        run.grasp.site = run.grasp.held_at = run.arm.measured
        yield
    return (yield from check_grip(run, Stage.TRAVEL))


def check_grip(run: RunState, onward: Stage = Stage.REJOIN) -> Steps:
    """Go on if the grasp took. Otherwise prepare a retry, if that is safe."""
    load, attempt, tip = run.load, run.grasp, run.arm.measured
    assert attempt is not None
    at_site = object_distance(tip, attempt.site) < run.settings.contact_tolerance
    if load.may_hold and load.flag is None and (load.checked or not at_site):
        load.doubt()
        remedy = "Check it with `tphsmm doctor`, or set check_grasp to false."
        moved = "The arm was moved as it closed: take any load, and run `tphsmm gripper open`."
        raise Fault(
            Reason.GRIPPER_FAULT,
            f"The gripper cannot tell whether it holds anything. {remedy if at_site else moved}",
        )
    if load.state is LoadState.HELD:
        attempt.pending = False
        run.make_contact(tip)
        return onward
    if load.may_hold and not at_site:
        yield from _find_the_load_elsewhere(run, attempt)
        if load.state is LoadState.HELD:
            return Stage.CHECK_GRIP
    yield from _let_go(run)
    return Stage.LOOK


def release(run: RunState) -> Steps:
    """Open the gripper. `arrive` has seen to it that this is the place."""
    run.load.open()
    run.make_contact(run.arm.measured)
    run.grasp, run.failed_grasps = None, 0
    yield from moves.await_gripper(run)
    run.itinerary.replan(run.frames.poses, thorough=True)  # round what was just put down
    return Stage.TRAVEL


def slipped(run: RunState) -> Steps:
    """The grip is gone. A load that was only being lifted may be fetched again."""
    itinerary, attempt = run.itinerary, run.grasp
    just_taken = (
        itinerary.done > 0 and itinerary.schedule.events[itinerary.done - 1].action == "close"
    )
    if attempt is None or not just_taken or not run.load.may_hold:
        raise lost(run)
    if _sideways(attempt.held_at, attempt.site) > max(
        run.hand.load_radius, run.settings.contact_tolerance
    ):
        raise lost(run)
    itinerary.count_contact(made=False)
    attempt.pending = True
    yield
    return Stage.CHECK_GRIP


def withdraw(run: RunState) -> Steps:
    """The contact has moved too late to follow: go back the way we came, and approach afresh."""
    _count_withdrawal(run, Reason.TRACKING_ERROR, "The object does not keep still. Let it rest.")
    itinerary = run.itinerary
    contact = itinerary.plan.at(itinerary.time_of(itinerary.next_event))[:3]
    yield from moves.retrace(run, contact, itinerary.room_needed)
    yield from _come_again(run, contact)
    return Stage.TRAVEL


def look(run: RunState) -> Steps:
    """Go back the way we came until a frame is in view, and is seen at rest."""
    itinerary = run.itinerary
    contact = itinerary.plan.at(itinerary.time_of(itinerary.next_event))[:3]
    name = run.must_see or run.frames.doubtful
    if run.must_see is None:
        _count_withdrawal(run, Reason.STALE_FRAME, f"Frame '{name}' is lost on every approach.")
    else:
        yield from moves.retrace(run, contact, room_for())
    if name and not (yield from moves.regain_sight(run, name)):
        raise Fault(
            Reason.STALE_FRAME,
            f"Frame '{name}' is not seen at rest, even with the hand withdrawn. Check its "
            "publisher and its line of sight.",
        )
    run.must_see = None
    yield from _come_again(run, contact)
    return Stage.TRAVEL


def give_way(run: RunState) -> Steps:
    """Go where the arm is led, until it is let go."""
    reason = Reason.CUFF if run.robot.cuff else Reason.PUSHED
    run.pushes += 1
    run.clock.rate, run.arm.drift, waited = 0.0, np.zeros(3), 0.0
    while run.robot.cuff or run.arm.still_for < _LET_GO or waited < _LET_GO:
        if waited > run.settings.yield_timeout or run.pushes > _MAX_PUSHES:
            raise Fault(reason, "The arm was not let go. When it is free, go on with --resume.")
        run.arm.give_way(run.robot.joints, run.robot.cuff or waited == 0)
        waited += run.dt
        yield
    if not run.settings.resume_after_push:
        raise Fault(reason, "The arm was taken hold of. Step back, then go on with --resume.")
    run.arm.start_afresh()
    return Stage.REJOIN


def rejoin(run: RunState) -> Steps:
    """Find where in the task an arm that was led or stopped is, and check the way on."""
    load = run.load
    yield from moves.wait(run, np.inf, lambda: not load.switching)
    if run.grasp is not None and run.grasp.pending:
        return Stage.CHECK_GRIP
    run.restart(run.itinerary.find_phase(run.frames.poses, run.arm.commanded))
    yield from run.check_way()
    if run.must_see is not None:
        return Stage.LOOK
    untouched = run.itinerary.done == 0 and not run.footsteps
    return Stage.PREPARE if untouched else Stage.SWING


def lost(run: RunState) -> Fault:
    """The fault for a load that is gone, or may be."""
    where = (run.arm.measured if run.grasp is None else run.grasp.held_at)[:3]
    return Fault(
        Reason.LOAD_LOST,
        f"The gripper lost its load at {np.round(where, 2).tolist()}. Put it back, run `tphsmm "
        "gripper open`, then send a new goal.",
    )


def _diversion(run: RunState) -> Stage | None:
    """Where a hand that has come to rest must go, if not on along the plan."""
    if run.itinerary.loaded and run.load.missing_for > _FLAG_PATIENCE:
        return Stage.SLIPPED
    if run.frames.doubtful is not None:
        return Stage.LOOK
    return Stage.WITHDRAW if run.itinerary.room_needed else None


def _may_make_contact(run: RunState, target: Pose) -> bool:
    """The frames are sure, and the gripper holds what it should."""
    itinerary, event = run.itinerary, run.itinerary.next_event
    if run.frames.limit.factor == 0 or itinerary.room_needed:
        return False
    if event is not None and not run.frames.is_sound(event.frame):
        return False
    if not itinerary.loaded:
        return not (run.load.may_hold and run.taught.uses_gripper)
    if run.load.state is LoadState.HELD and run.load.flag is not False:
        return True
    # Setting a load down can break the grip. It is then where it belongs.
    if event is None or event.action != "open" or run.grasp is None:
        return False
    return object_distance(run.grasp.held_at, target) < run.settings.contact_tolerance


def _missed(run: RunState, target: Pose, miss: float) -> Fault:
    what = f"The tip stays {miss * 1000:.0f} mm from {np.round(target[:3], 3).tolist()}"
    if run.arm.servo.hindered:
        return Fault(Reason.KEEP_OUT, f"{what}: {run.arm.near.tightest} would meet. Clear the way.")
    return Fault(Reason.TRACKING_ERROR, f"{what}. Check what holds it back.")


def _let_go(run: RunState) -> Generator[None, None, None]:
    """Give up a grasp whose object is known to be supported, and count the attempt."""
    event = run.itinerary.next_event
    assert event is not None
    run.load.open()
    run.grasp = None
    run.failed_grasps += 1
    run.frames.give_back()
    run.must_see = run.frames.actual[event.frame] if event.frame else ""
    run.arm.drift = np.zeros(3)
    yield from moves.wait(run, np.inf, lambda: not run.load.switching)
    if run.failed_grasps > run.settings.grasp_retries:
        attempts, run.failed_grasps = run.failed_grasps, 0
        raise Fault(
            Reason.GRASP_FAILED,
            f"The gripper held nothing in {attempts} attempts. Check the object and its frame; "
            "if it is meant to close on nothing, set check_grasp to false.",
        )


def _find_the_load_elsewhere(run: RunState, attempt: Grasp) -> Generator[None, None, None]:
    """With the grip kept, withdraw and look. Raise unless the object is seen out of the hand."""
    itinerary, event = run.itinerary, run.itinerary.next_event
    assert event is not None
    name = run.frames.actual.get(event.frame or "", "")
    if name not in run.frames.carrying or run.tracker.is_static(name):
        raise lost(run)  # no sighting of this frame can tell where the object is
    assert event.frame is not None
    yield from moves.cut_back(run, attempt.site[:3])
    yield from moves.retrace(run, attempt.site[:3], room_for())
    seen = yield from moves.regain_sight(run, name)
    if run.load.state is LoadState.HELD:
        return
    site = placed_by(run.tracker.pose(name), seen_from(run.frames.poses[event.frame], attempt.site))
    in_hand = length(site[:3] - run.arm.measured[:3]) < room_for() / 2
    if not seen or in_hand or run.load.missing_for < _FLAG_PATIENCE:
        raise lost(run)
    if _sideways(attempt.held_at, attempt.site) > run.settings.contact_tolerance:
        # What is pulled aside does not fall back. A frame that has not moved is not the object's,
        # and a pull that is taught from the frame itself cannot be taken up halfway.
        following = itinerary.schedule.events[itinerary.done + 1 :][:1]
        stayed = _sideways(site, attempt.site) < _sideways(site, attempt.held_at)
        if stayed or any(later.frame == event.frame for later in following):
            raise lost(run)


def _come_again(run: RunState, contact: Array) -> Generator[None, None, None]:
    """Withdraw as far as the move of a `contact` (3,) calls for, and plan from there."""
    itinerary, event = run.itinerary, run.itinerary.next_event
    if event is not None:
        if event.frame is not None:
            name = run.frames.actual[event.frame]
            yield from moves.wait(run, _FLAG_PATIENCE, lambda: run.tracker.is_confirmed(name))
        moved = itinerary.unbent(run.frames.poses).poses[event.step, :3]
        yield from moves.retrace(run, contact, room_for(length(moved - contact)))
    yield from moves.wait(run, _LET_GO, lambda: run.arm.still_for > _LET_GO / 3)
    run.require_frames()
    run.restart(itinerary.elapsed)


def _count_withdrawal(run: RunState, reason: Reason, message: str) -> None:
    run.withdrawals += 1
    if run.withdrawals > _MAX_WITHDRAWALS:
        run.withdrawals = 0
        raise Fault(reason, message)


def _sideways(pose: Pose, other: Pose) -> float:
    """Metres between two poses across gravity."""
    return length(pose[:2] - other[:2])


class Rule(NamedTuple):
    """A stage's code, how it is reported, and where it may lead. `YIELD` may cut any short."""

    steps: Callable[[RunState], Steps]
    phase: Phase
    leads_to: tuple[Stage, ...]


_DIVERSIONS = (Stage.SLIPPED, Stage.LOOK, Stage.WITHDRAW)
_RETRIES = (Stage.CHECK_GRIP, Stage.LOOK)
_CONTACTS = (Stage.GRASP, Stage.RELEASE, Stage.TRAVEL, Stage.DONE)

STAGES = {
    Stage.PREPARE: Rule(prepare, Phase.GRIPPING, (Stage.APPROACH,)),
    Stage.APPROACH: Rule(approach, Phase.APPROACHING, (Stage.SWING,)),
    Stage.SWING: Rule(swing, Phase.POSTURING, (Stage.TRAVEL,)),
    Stage.TRAVEL: Rule(travel, Phase.MOVING, (Stage.ARRIVE, *_DIVERSIONS)),
    Stage.ARRIVE: Rule(arrive, Phase.ARRIVING, (*_CONTACTS, *_DIVERSIONS)),
    Stage.GRASP: Rule(grasp, Phase.GRIPPING, (Stage.TRAVEL, *_RETRIES)),
    Stage.CHECK_GRIP: Rule(check_grip, Phase.RETRYING, (Stage.REJOIN, *_RETRIES)),
    Stage.RELEASE: Rule(release, Phase.GRIPPING, (Stage.TRAVEL,)),
    Stage.SLIPPED: Rule(slipped, Phase.RETRYING, (Stage.CHECK_GRIP,)),
    Stage.WITHDRAW: Rule(withdraw, Phase.RETRYING, (Stage.TRAVEL,)),
    Stage.LOOK: Rule(look, Phase.RETRYING, (Stage.TRAVEL,)),
    Stage.YIELD: Rule(give_way, Phase.YIELDING, (Stage.REJOIN,)),
    Stage.REJOIN: Rule(rejoin, Phase.POSTURING, (Stage.PREPARE, Stage.SWING, *_RETRIES)),
}

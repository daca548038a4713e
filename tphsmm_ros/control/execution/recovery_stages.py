"""The stages of a run that has met with a failed grasp, a late move, a lost frame or a person.

Only `_let_go` opens the gripper: at the place of the grasp, or with the object seen elsewhere.
"""

from collections.abc import Generator

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.execution import moves
from tphsmm_ros.control.execution.payload import DOUBT_SECONDS, LoadState
from tphsmm_ros.control.execution.replanner import room_for
from tphsmm_ros.control.execution.stages import Stage, Steps
from tphsmm_ros.control.execution.state import Grasp, RunState
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import compose, length, object_distance, relative

_LET_GO = 0.6  # s at rest before a pushed arm counts as released
_MAX_PUSHES = 20
_MAX_WITHDRAWALS = 6  # for one contact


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


def slipped(run: RunState) -> Steps:
    """The grip is gone. A load that was only being lifted may be fetched again."""
    itinerary, attempt = run.itinerary, run.grasp
    just_taken = (
        itinerary.done > 0 and itinerary.schedule.events[itinerary.done - 1].action == "close"
    )
    if attempt is None or not just_taken or not run.load.may_hold:
        raise _lost(run)
    if _sideways(attempt.held_at, attempt.site) > max(
        run.hand.load_radius, run.settings.contact_tolerance
    ):
        raise _lost(run)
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
    event = itinerary.next_event
    if event is not None and event.frame is not None:
        yield from moves.regain_sight(run, run.frames.actual[event.frame])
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
    yield from moves.stand_for_gripper(run)
    if run.grasp is not None and run.grasp.pending:
        return Stage.CHECK_GRIP
    yield from run.restart(run.itinerary.find_phase(run.frames.poses, run.arm.commanded))
    yield from run.check_way()
    if run.must_see is not None:
        return Stage.LOOK
    untouched = run.itinerary.done == 0 and not run.footsteps
    return Stage.PREPARE if untouched else Stage.SWING


def _lost(run: RunState) -> Fault:
    """The fault for a load that is gone, or may be."""
    where = (run.arm.measured if run.grasp is None else run.grasp.held_at)[:3]
    return Fault(
        Reason.LOAD_LOST,
        f"The gripper lost its load at {np.round(where, 2).tolist()}. Put it back, run `tphsmm "
        "gripper open`, then send a new goal.",
    )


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
    yield from moves.stand_for_gripper(run)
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
        raise _lost(run)  # no observation of this frame can tell where the object is
    assert event.frame is not None
    yield from moves.cut_back(run, attempt.site[:3])
    yield from moves.retrace(run, attempt.site[:3], room_for())
    seen = yield from moves.regain_sight(run, name)
    if run.load.state is LoadState.HELD:
        return
    site = compose(run.tracker.pose(name), relative(run.frames.poses[event.frame], attempt.site))
    in_hand = length(site[:3] - run.arm.measured[:3]) < room_for() / 2
    if not seen or in_hand or run.load.missing_for < DOUBT_SECONDS:
        raise _lost(run)
    if _sideways(attempt.held_at, attempt.site) > run.settings.contact_tolerance:
        # What is pulled aside does not fall back. A frame that has not moved is not the object's,
        # and a pull that is taught from the frame itself cannot be taken up halfway.
        following = itinerary.schedule.events[itinerary.done + 1 :][:1]
        stayed = _sideways(site, attempt.site) < _sideways(site, attempt.held_at)
        if stayed or any(later.frame == event.frame for later in following):
            raise _lost(run)


def _come_again(run: RunState, contact: Array) -> Generator[None, None, None]:
    """Withdraw as far as the move of a `contact` (3,) calls for, and plan from there."""
    itinerary, event = run.itinerary, run.itinerary.next_event
    if event is not None:
        moved = itinerary.unbent(run.frames.poses).poses[event.step, :3]
        yield from moves.retrace(run, contact, room_for(length(moved - contact)))
    yield from moves.come_to_rest(run)
    run.require_frames()
    yield from run.restart(itinerary.elapsed)


def _count_withdrawal(run: RunState, reason: Reason, message: str) -> None:
    run.withdrawals += 1
    if run.withdrawals > _MAX_WITHDRAWALS:
        run.withdrawals = 0
        raise Fault(reason, message)


def _sideways(pose: Pose, other: Pose) -> float:
    """Metres between two poses across gravity."""
    return length(pose[:2] - other[:2])

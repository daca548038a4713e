"""The stages of a run that goes well. Two of them open the gripper.

`prepare` does if it is known to be empty, and `release` where the task releases.
"""

import numpy as np

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.execution import moves, preflight
from tphsmm_ros.control.execution.payload import DOUBT_SECONDS, LoadState
from tphsmm_ros.control.execution.recovery_stages import check_grip
from tphsmm_ros.control.execution.stages import Stage, Steps
from tphsmm_ros.control.execution.state import Grasp, RunState
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import length, object_distance

_ARRIVED = 0.002  # m
_ARRIVAL_TIME = 2.0  # s, beyond `stall_timeout`
_LAST_APPROACH = 0.03  # m that give a contact its direction
_DEEPER = 0.002  # m further in on each retry


def prepare(run: RunState) -> Steps:
    """Set the gripper as the task begins."""
    load = run.load
    if run.taught.starts_loaded and not (load.closed or load.reported):
        load.close()
    elif run.taught.uses_gripper and load.closed and not load.may_hold:
        yield from moves.wait(run, DOUBT_SECONDS, lambda: load.may_hold)
        preflight.check_load(run.taught, load)
        load.open()
    yield from moves.stand_for_gripper(run)
    return Stage.APPROACH


def approach(run: RunState) -> Steps:
    """Bring the arm to where the task begins, if that was asked for."""
    if run.approach_to is not None:
        for leg in run.approach:
            yield from moves.glide(run, leg)
        yield from moves.come_to_rest(run)
        run.approach_to = None
        yield from run.restart(0.0)
    return Stage.SWING


def swing(run: RunState) -> Steps:
    """Swing the elbow, with the tip at rest, to the posture from which the way was checked."""
    if len(run.path.swing) > 1:
        yield from moves.glide(run, run.path.swing)
    return Stage.TRAVEL


def travel(run: RunState) -> Steps:
    """Run the task's clock up to the next contact, replanning as the frames move."""
    itinerary, frames = run.itinerary, run.frames
    goal, outdated, reviewed = itinerary.time_of(itinerary.next_event), True, True
    while itinerary.elapsed < goal:
        if run.clock.rate == 0 and (other := _diversion(run)):
            return other
        moves.ride(run)
        outdated |= frames.moved
        # Solving and reviewing take turns, so that no tick is long. While a frame is in doubt, the
        # hand comes to rest along the plan that it had.
        if not reviewed:
            itinerary.review()
            outdated, reviewed = outdated or itinerary.intrusion is not None, True
        elif outdated and frames.limit.factor > 0 and not itinerary.room_needed:
            itinerary.replan(frames.poses)
            outdated = reviewed = False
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
    for _ in moves.ride_for_gripper(run):
        run.grasp.site = run.grasp.held_at = run.arm.measured
        yield
    return (yield from check_grip(run, Stage.TRAVEL))


def release(run: RunState) -> Steps:
    """Open the gripper. `arrive` has seen to it that this is the place."""
    run.load.open()
    run.make_contact(run.arm.measured)
    run.grasp, run.failed_grasps = None, 0
    yield from moves.ride_for_gripper(run)
    yield from run.itinerary.settle(run.frames.poses)  # round what was just put down
    return Stage.TRAVEL


def _diversion(run: RunState) -> Stage | None:
    """Where a hand that has come to rest must go, if not on along the plan."""
    if run.itinerary.loaded and run.load.missing_for > DOUBT_SECONDS:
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

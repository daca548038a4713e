"""Pieces of motion that the stages share. Each generator yields once a tick."""

import math
from collections.abc import Callable, Generator

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.control.execution.replanner import room_for
from tphsmm_ros.control.execution.state import Footstep, RunState
from tphsmm_ros.geometry.poses import length, pose_error

_GLIDE_SHARE = 0.5  # of the speed and acceleration limits, off the plan
_EASED_SPEED, _EASED_ACCELERATION = 1.5, 6.0  # the peaks of 3u² − 2u³
_FOOTSTEP = 0.002  # rad
_MATCHING = 0.3  # s in which the hand takes on a frame's velocity
_LIFTED = 0.02  # m from a contact, at which a load has left what it stood on
_CATCHING_UP, _AT_REST = 0.6, 0.2  # s
_FURTHER = 1.5  # times as far for each further look

Ticks = Generator[None, None, None]


def wait(run: RunState, seconds: float, until: Callable[[], bool]) -> Ticks:
    """Stand still until the condition holds, for `seconds` at most."""
    run.arm.stand()
    while seconds > 0 and not until():
        seconds -= run.dt
        yield


def come_to_rest(run: RunState) -> Ticks:
    """Stand still until the lagging arm has caught up."""
    return wait(run, _CATCHING_UP, lambda: run.arm.still_for > _AT_REST)


def stand_for_gripper(run: RunState) -> Ticks:
    """Stand still until the gripper has switched, or its own time is up."""
    return wait(run, math.inf, lambda: not run.load.switching)


def ride_for_gripper(run: RunState) -> Ticks:
    """Stay at the contact, moving with it, until the gripper has switched or its time is up."""
    while run.load.switching:
        _drift(run)
        run.arm.follow(run.itinerary.pose, run.posture)
        yield
    run.load.check()


def ride(run: RunState) -> None:
    """Move along with the frame of the next contact, so that the hand meets it at its velocity."""
    event, grasp, arm = run.itinerary.next_event, run.grasp, run.arm
    if grasp is None or length(arm.measured[:3] - grasp.site[:3]) > _LIFTED:
        follows = event is not None and run.frames.limit.factor > 0
        velocity = run.frames.velocity(event.frame if event and follows else None)
        arm.drift = arm.drift + (velocity - arm.drift) * (run.dt / _MATCHING)
        run.itinerary.carry(arm.drift * run.dt)
    else:
        grasp.site = grasp.site + np.r_[arm.drift * run.dt, np.zeros(4)]
        _drift(run)


def _drift(run: RunState) -> None:
    """Keep the velocity that the contact had, as a belt still carries what the hand has taken."""
    offset = run.arm.drift * run.dt
    run.itinerary.carry(offset)
    run.frames.shift_carried(offset)


def glide(run: RunState, postures: Array) -> Ticks:
    """Go slowly through `postures` (S, N) from the present setpoints, from rest to rest."""
    arm, settings = run.arm, run.settings
    postures = np.vstack([arm.joints, postures])
    poses = [arm.kinematics.forward(joints) for joints in postures]
    moves = np.array([pose_error(*pair) for pair in zip(poses, poses[1:], strict=False)])
    seconds = np.maximum.reduce(
        [
            np.linalg.norm(moves[:, :3], axis=1) / settings.max_tip_speed,
            np.linalg.norm(moves[:, 3:], axis=1) / settings.max_turn_speed,
            np.abs(np.diff(postures, axis=0)).max(axis=1) / arm.servo.max_joint_speed,
        ]
    )
    along = np.append(0.0, np.cumsum(seconds + 1e-9))
    speeding_up = settings.max_tip_speed / settings.max_tip_acceleration / _GLIDE_SHARE
    duration = max(
        _EASED_SPEED * along[-1] / _GLIDE_SHARE / min(run.clock.speed, 1.0),
        math.sqrt(_EASED_ACCELERATION * along[-1] * speeding_up),
    )
    arm.drift, share = np.zeros(3), 0.0
    while share < 1.0:
        onward = min(share + run.dt * max(run.limit.factor, 0.01) / duration, 1.0)
        place = along[-1] * onward**2 * (3 - 2 * onward)
        joints = np.array([np.interp(place, along, angles) for angles in postures.T])
        halted = run.limit.factor == 0 and not run.limit.forbids_step
        arm.move_joints(arm.joints if halted else joints)
        yield
        share = share if halted or run.limit.forbids_step else onward


def leave_footstep(run: RunState) -> None:
    """Remember the present setpoints, to be able to come back through them."""
    steps, joints, itinerary = run.footsteps, run.arm.before, run.itinerary
    if not steps or np.abs(joints - steps[-1].joints).max() > _FOOTSTEP:
        steps.append(Footstep(itinerary.elapsed, itinerary.done, joints, run.arm.was_at[:3]))


def retrace(run: RunState, place: Array, distance: float) -> Generator[None, None, bool]:
    """Go back the way that the arm came, until the tip is `distance` metres from `place` (3,).

    It stops at the last contact. Returns whether there is more of the way left.
    """
    steps, done = run.footsteps, run.itinerary.done
    back: list[Footstep] = []
    position = run.arm.commanded[:3]
    for step in reversed(steps):
        if step.done != done or length(position - place) >= distance:
            break
        back.append(step)
        position = step.position
    if back:
        yield from glide(run, np.array([step.joints for step in back]))
        del steps[-len(back) :]
        run.itinerary.elapsed = back[-1].elapsed
    return bool(steps) and steps[-1].done == done


def cut_back(run: RunState, place: Array) -> Ticks:
    """Cross from the way out of a contact at `place` (3,) to the way in, coming no nearer."""
    steps, away = run.footsteps, length(run.arm.commanded[:3] - place)
    while len(steps) > 1 and (
        steps[-1].done > run.itinerary.done or length(steps[-1].position - place) < away
    ):
        steps.pop()
    if steps:
        yield from glide(run, np.linspace(run.arm.joints, steps[-1].joints, 20))
        run.itinerary.elapsed = steps[-1].elapsed


def regain_sight(run: RunState, name: str) -> Generator[None, None, bool]:
    """Withdraw until the frame `name` is seen anew and at rest. Returns whether it was."""
    tracker, settings, since = run.tracker, run.settings, math.inf
    place = tracker.pose(name)[:3]
    distance = tracker.seen_from(name) + room_for(0.0)

    def seen() -> bool:
        return tracker.is_confirmed(name, since)

    more = True
    while more and not seen():
        more = yield from retrace(run, place, distance)
        yield from come_to_rest(run)
        since = run.now
        yield from wait(run, min(settings.frame_timeout, settings.stall_timeout), seen)
        yield from wait(
            run,
            settings.stall_timeout,
            lambda: seen() or tracker.silence(name) > settings.frame_timeout,
        )
        # A camera that shows nothing with the hand this far away is not hidden by it.
        more &= distance < settings.cover_radius
        distance *= _FURTHER
    if seen():
        tracker.look_again(name)
    return seen()

"""Follows a plan in inverse kinematics before the arm does, from more than one posture."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.kinematics import LEVER, Kinematics, pose_distance
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.motion.planner import Plan

_SPACING = 0.015  # m between checked poses
_FREE_TOLERANCE = 0.015  # m that a joint limit may cost in free space
_CONTACT_TOLERANCE = 0.003  # m
_AMPLE_ROOM = 0.1  # rad to a joint limit
_WORTH_A_CHANGE = 0.15  # of ease
_SWING_STEP = 0.05  # rad
_SWING_STEPS = 50
_SWING_STRIDE = 10


@dataclass(frozen=True, eq=False)
class JointPath:
    """A way for the joints to follow a plan.

    Attributes:
        swing: (S, N) postures that swing the elbow round, tip at rest, before the task begins.
        times: (P,) task times, s.
        joints: (P, N) the posture at those times, rad.
    """

    swing: Array
    times: Array
    joints: Array

    def at(self, time: float) -> Array:
        """(N,) the posture at a task time."""
        place = float(np.interp(time, self.times, np.arange(len(self.times))))
        row = int(place)
        following = self.joints[min(row + 1, len(self.times) - 1)]
        return self.joints[row] + (place - row) * (following - self.joints[row])


def find_joint_path(
    kinematics: Kinematics, plan: Plan, joints: Array, taught: Array, min_dexterity: float
) -> JointPath:
    """A joint path along `plan` that the arm can begin from `joints`, or a `Fault`.

    `taught` (M, N) holds the postures in which the teacher began, if they are known.
    """
    follower = _Follower(kinematics, plan, min_dexterity)
    middle = (kinematics.lower + kinematics.upper) / 2
    first_fault, best, best_ease = None, None, -np.inf
    for swing in _swings(kinematics, joints):
        for preferred in (None, middle, kinematics.chain.rest):
            try:
                postures, ease = follower.follow(swing[-1], preferred)
            except Fault as fault:
                first_fault = first_fault or fault
                continue
            # The frames may yet move, so a path that only just works is the last resort.
            if ease > best_ease + _WORTH_A_CHANGE:
                best, best_ease = JointPath(swing, follower.times, postures), ease
            if best is not None and best_ease > 1 - _WORTH_A_CHANGE:
                return best
    if best is not None:
        return best
    assert first_fault is not None
    raise Fault(first_fault.reason, f"{first_fault} {_advice(kinematics, follower, plan, taught)}")


class _Follower:
    """Inverse kinematics along the poses of one plan."""

    def __init__(self, kinematics: Kinematics, plan: Plan, min_dexterity: float) -> None:
        self._kinematics = kinematics
        self._min_dexterity = min_dexterity
        moves = np.linalg.norm(
            np.diff(plan.poses, axis=0) * np.r_[[1] * 3, [2 * LEVER] * 4], axis=1
        )
        travelled = np.r_[0.0, np.cumsum(moves)]
        contact = np.isin(plan.steps, [event.step for event in plan.schedule.events])
        contact[0] = False
        kept = contact | (np.diff(travelled // _SPACING, prepend=-1) > 0)
        kept[-1] = True
        self.times = plan.times[kept]
        self._poses = plan.poses[kept]
        self._moves = np.diff(travelled[kept], prepend=0.0)
        self._tolerances = np.where(contact[kept], _CONTACT_TOLERANCE, _FREE_TOLERANCE)

    def follow(self, joints: Array, preferred: Array | None) -> tuple[Array, float]:
        """(P, N) postures from `joints` on, the elbow drifting toward a `preferred` posture.

        Also their ease: 1 if they stay well away from joint limits and singularities, 0 if they
        touch one, and less if they miss the path for it.
        """
        kinematics = self._kinematics
        path, ease = [], 1.0
        dexterity = kinematics.dexterity(joints)
        for time, pose, move, tolerance in zip(
            self.times, self._poses, self._moves, self._tolerances, strict=True
        ):
            drift = self._away_from_limits(joints)
            if preferred is not None:
                drift = drift + preferred - joints
            drift = drift * (2.0 * min(move, 0.1) / max(np.abs(drift).max(), 1.0))
            for attempt in range(6 + int(move / _SPACING)):
                joints = kinematics.step(joints, pose, 0.15, None if attempt else drift)
                miss = pose_distance(kinematics.forward(joints), pose)
                if miss < 0.001:
                    break
            before, dexterity = dexterity, kinematics.dexterity(joints)
            if miss > tolerance or dexterity < min(2 * self._min_dexterity, before - 1e-6):
                raise self._fault(time, pose, joints, miss > tolerance)
            path.append(joints)
            # Where the arm begins is not the path's doing.
            if len(path) > 3:
                room = kinematics.room(joints).min() / _AMPLE_ROOM
                freedom = dexterity / (6 * self._min_dexterity)
                ease = min(ease, min(room, freedom) - max(miss - 0.001, 0.0) / tolerance)
        return np.array(path), ease

    def _away_from_limits(self, joints: Array) -> Array:
        """Nothing in mid-range, rising to 3 within 0.4 rad of a limit."""
        below = np.maximum(1 - (joints - self._kinematics.lower) / 0.4, 0.0)
        above = np.maximum(1 - (self._kinematics.upper - joints) / 0.4, 0.0)
        return 3.0 * (below - above)

    def _fault(self, time: float, pose: Pose, joints: Array, missed: bool) -> Fault:
        kinematics = self._kinematics
        where = f"At {np.round(pose[:3], 2).tolist()}, {time:.1f} s into the task,"
        room = kinematics.room(joints)
        if missed and room.min() < 1e-3:
            name = kinematics.chain.joint_names[room.argmin()]
            return Fault(Reason.JOINT_POSITION, f"{where} joint {name} would pass its limit.")
        if missed:
            return Fault(Reason.UNREACHABLE, f"{where} the path is out of the arm's reach.")
        return Fault(Reason.SINGULARITY, f"{where} the arm would be stretched or singular.")


def _swings(kinematics: Kinematics, joints: Array) -> Iterator[Array]:
    """Ways (S, N) to other postures with the same tip pose: staying put, then ever further."""
    yield joints[None]
    pose = kinematics.forward(joints)
    direction = np.linalg.svd(kinematics.jacobian(joints))[2][-1]
    ways = [_swing(kinematics, pose, joints, sign * direction) for sign in (1, -1)]
    for end in range(_SWING_STRIDE, _SWING_STEPS + 1, _SWING_STRIDE):
        for way in ways:
            if len(way) > end - _SWING_STRIDE + 2:
                yield way[: end + 1]


def _swing(kinematics: Kinematics, pose: Pose, joints: Array, direction: Array) -> Array:
    way = [joints]
    for _ in range(_SWING_STEPS):
        moved = kinematics.step(way[-1], pose, 0.2, _SWING_STEP * direction)
        length = np.linalg.norm(moved - way[-1])
        if length < _SWING_STEP / 3 or pose_distance(kinematics.forward(moved), pose) > 0.003:
            break
        direction = (moved - way[-1]) / length
        way.append(moved)
    return np.array(way)


def _advice(kinematics: Kinematics, follower: _Follower, plan: Plan, taught: Array) -> str:
    """Look for a posture that would work, but that the arm cannot reach with its tip at rest."""
    chain = kinematics.chain
    others = np.random.default_rng(0).uniform(chain.lower, chain.upper, (8, len(chain.rest)))
    for seed in (*taught[:4], chain.rest, *others):
        joints = kinematics.solve(plan.poses[0], seed, iterations=40)
        if joints is not None:
            try:
                follower.follow(joints, None)
            except Fault:
                continue
            angles = np.round(joints, 2).tolist()
            return f"It works from the joint angles {angles}: guide the arm there by the cuff."
    return "No posture that was tried helps. Move the objects nearer to where they were taught."

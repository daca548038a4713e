"""Follows a plan in inverse kinematics before the arm does, from more than one posture.

The searches are generators that yield often, so that one made in mid-task spreads over ticks.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.link_distances import Links, Nearness
from tphsmm_ros.control.execution.replanner import Itinerary
from tphsmm_ros.control.execution.servo import DETOUR
from tphsmm_ros.control.kinematics.solver import AT_LIMIT, Kinematics
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import LEVER, pose_distance

_SPACING = 0.015  # m between checked poses
_STEPS_PER_TICK = 3  # of inverse kinematics
_FREE_TOLERANCE = 0.015  # m that a joint limit may cost in free space
_CONTACT_TOLERANCE = 0.003  # m
_ON_THE_PATH = 0.001  # m
_TRIES, _LARGEST_STEP = 6, 0.15  # steps of inverse kinematics to each pose, and their size in rad
_BARRIER_SHARE = 0.8  # of the spare distance to an obstacle that one of them may spend

_ELBOW_PER_METRE = 2.0  # rad by which the elbow may drift as the tip travels
_LONGEST_MOVE = 0.1  # m that count for that
_URGENT = 3.0  # rad of drift that a joint limit or an obstacle asks for, against a preference
_NEAR_LIMIT = 0.4  # rad

_AMPLE_ROOM = 0.1  # rad to a joint limit
_AMPLE_DEXTERITY, _LEAST_DEXTERITY = 6, 2  # times `min_dexterity`
_START_POSES = 3  # where the arm begins is not the path's doing
_WORTH_A_CHANGE = 0.15  # of ease

_SWING_STEP = 0.05  # rad
_SWING_STEPS, _SWING_STRIDE = 50, 10
_RANDOM_POSTURES = 8


@dataclass(frozen=True, eq=False)
class JointPath:
    """A way for the joints to follow a plan.

    Attributes:
        swing: (S, N) postures that swing the elbow round, tip at rest, before the task goes on.
        times: (P,) task times, s.
        joints: (P, N) the posture at those times, rad.
    """

    swing: Array
    times: Array
    joints: Array

    def at(self, time: float) -> Array:
        """(N,) the posture at a task time."""
        row = int(self.times.searchsorted(time, side="right"))
        if not 0 < row < len(self.times):
            return self.joints[max(row - 1, 0)]
        earlier, later = self.times[row - 1 : row + 1].tolist()
        before = self.joints[row - 1]
        return before + (time - earlier) / (later - earlier) * (self.joints[row] - before)


class Reach:
    """Inverse kinematics along the poses of one plan, with every link kept clear.

    Args:
        taught: (M, N) the postures in which the teacher began, if they are known.
    """

    def __init__(
        self,
        kinematics: Kinematics,
        links: Links,
        itinerary: Itinerary,
        min_dexterity: float,
        taught: Array,
    ) -> None:
        self.kinematics, self.links = kinematics, links
        self._min_dexterity, self._taught = min_dexterity, taught
        self._steps_taken = 0
        plan = itinerary.plan
        weights = np.repeat([1, 2 * LEVER], [3, 4])
        moves = np.linalg.norm(np.diff(plan.poses, axis=0) * weights, axis=1)
        travelled = np.r_[0.0, np.cumsum(moves)]
        contact = np.isin(plan.steps, [event.step for event in plan.schedule.events])
        contact[0] = False
        kept = contact | (np.diff(travelled // _SPACING, prepend=-1) > 0)
        kept[-1] = True
        self._times, self._poses, self._steps = plan.times[kept], plan.poses[kept], plan.steps[kept]
        self._loaded, self._contact = itinerary.loaded_steps[self._steps], contact[kept]
        self._moves = np.diff(travelled[kept], prepend=0.0)

    def search(self, joints: Array, advise: bool = True) -> Generator[None, None, JointPath]:
        """A joint path along the plan that the arm can begin from `joints`, or a `Fault`."""
        kinematics = self.kinematics
        middle = (kinematics.lower + kinematics.upper) / 2
        first_fault, best, best_ease = None, None, -np.inf
        for swing in self._swings(joints):
            if swing is None:
                yield
                continue
            for preferred in (None, middle, kinematics.chain.rest):
                try:
                    postures, ease = yield from self._follow(swing[-1], preferred)
                except Fault as fault:
                    first_fault = first_fault or fault
                    continue
                # The frames may yet move, so a path that only just works is the last resort.
                if ease > best_ease + _WORTH_A_CHANGE:
                    best, best_ease = JointPath(swing, self._times, postures), ease
                if best is not None and best_ease > 1 - _WORTH_A_CHANGE:
                    return best
        if best is not None:
            return best
        assert first_fault is not None
        advice = (yield from self._advice()) if advise else ""
        raise Fault(first_fault.reason, f"{first_fault} {advice}".strip())

    def postures_at(self, pose: Pose) -> Iterator[Array]:
        """Various postures (N,) with the tip at `pose`: the teacher's first."""
        arm = self.kinematics.chain
        shape = (_RANDOM_POSTURES, len(arm.rest))
        others = np.random.default_rng(0).uniform(arm.lower, arm.upper, shape)
        for seed in (*self._taught[:4], arm.rest, *others):
            if (joints := self.kinematics.solve(pose, seed, iterations=40)) is not None:
                yield joints

    def _follow(
        self, joints: Array, preferred: Array | None
    ) -> Generator[None, None, tuple[Array, float]]:
        """(P, N) postures from `joints` on, the elbow drifting toward a `preferred` posture.

        Also their ease: 1 if they stay well away from joint limits and singularities, 0 if they
        touch one, and less if they miss the path.
        """
        kinematics = self.kinematics
        path, ease = [], 1.0
        dexterity, near = kinematics.dexterity(joints), self._near(joints, 0)
        for row, (pose, move) in enumerate(zip(self._poses, self._moves, strict=True)):
            drift = _URGENT * (self._away_from_limits(joints) + near.away())
            if preferred is not None:
                drift = drift + preferred - joints
            drift *= _ELBOW_PER_METRE * min(move, _LONGEST_MOVE) / max(np.abs(drift).max(), 1.0)
            for attempt in range(_TRIES + int(move / _SPACING)):
                yield from self._pace()
                barriers = near.barriers(_BARRIER_SHARE)
                joints = kinematics.step(
                    joints, pose, _LARGEST_STEP, None if attempt else drift, barriers
                )
                miss = pose_distance(kinematics.forward(joints), pose)
                if near.names or attempt == 0:
                    near = self._near(joints, row)
                if miss < _ON_THE_PATH:
                    break
            before, dexterity = dexterity, kinematics.dexterity(joints)
            hindered = bool(near.names) and near.spare.min() < _ON_THE_PATH
            tolerance = DETOUR if hindered else _FREE_TOLERANCE
            missed = miss > (_CONTACT_TOLERANCE if self._contact[row] else tolerance)
            if hindered and (missed or near.distances.min() < 0):
                where = self._where(row)
                raise Fault(Reason.KEEP_OUT, f"{where} {near.tightest} would meet.")
            if missed or dexterity < min(_LEAST_DEXTERITY * self._min_dexterity, before - 1e-6):
                raise self._out_of_reach(row, joints, missed)
            path.append(joints)
            if row >= _START_POSES:
                room = kinematics.room(joints).min() / _AMPLE_ROOM
                freedom = dexterity / (_AMPLE_DEXTERITY * self._min_dexterity)
                off = max(miss - _ON_THE_PATH, 0.0) / _FREE_TOLERANCE
                ease = min(ease, min(room, freedom, 1.0) - off)
        return np.array(path), ease

    def _pace(self) -> Iterator[None]:
        self._steps_taken += 1
        if self._steps_taken % _STEPS_PER_TICK == 0:
            yield

    def _near(self, joints: Array, row: int) -> Nearness:
        return self.links.near(joints, self._loaded[row], self._steps[row])

    def _away_from_limits(self, joints: Array) -> Array:
        """Nothing in mid-range, rising to 1 at a limit."""
        below = np.maximum(1 - (joints - self.kinematics.lower) / _NEAR_LIMIT, 0.0)
        above = np.maximum(1 - (self.kinematics.upper - joints) / _NEAR_LIMIT, 0.0)
        return below - above

    def _where(self, row: int) -> str:
        place = np.round(self._poses[row, :3], 2).tolist()
        return f"At {place}, {self._times[row]:.1f} s into the task,"

    def _out_of_reach(self, row: int, joints: Array, missed: bool) -> Fault:
        where, room = self._where(row), self.kinematics.room(joints)
        if missed and room.min() < AT_LIMIT:
            name = self.kinematics.chain.joint_names[room.argmin()]
            return Fault(Reason.JOINT_POSITION, f"{where} joint {name} would pass its limit.")
        if missed:
            return Fault(Reason.UNREACHABLE, f"{where} the path is out of the arm's reach.")
        return Fault(Reason.SINGULARITY, f"{where} the arm would be stretched or singular.")

    def _swings(self, joints: Array) -> Iterator[Array | None]:
        """Ways (S, N) to other postures with the same tip pose: staying put, then ever further.

        None ends a tick.
        """
        yield joints[None]
        direction = np.linalg.svd(self.kinematics.jacobian(joints))[2][-1]
        ways = (
            (yield from self._swing(joints, direction)),
            (yield from self._swing(joints, -direction)),
        )
        for end in range(_SWING_STRIDE, _SWING_STEPS + 1, _SWING_STRIDE):
            for way in ways:
                if len(way) > end - _SWING_STRIDE + 2:
                    yield way[: end + 1]

    def _swing(self, joints: Array, direction: Array) -> Generator[None, None, Array]:
        kinematics, way = self.kinematics, [joints]
        pose = kinematics.forward(joints)
        for _ in range(_SWING_STEPS):
            yield from self._pace()
            barriers = self._near(way[-1], 0).barriers(_BARRIER_SHARE)
            drift = _SWING_STEP * direction
            moved = kinematics.step(way[-1], pose, _LARGEST_STEP, drift, barriers)
            length = np.linalg.norm(moved - way[-1])
            strayed = pose_distance(kinematics.forward(moved), pose) > _CONTACT_TOLERANCE
            if strayed or length < _SWING_STEP / 3:
                break
            direction = (moved - way[-1]) / length
            way.append(moved)
        return np.array(way)

    def _advice(self) -> Generator[None, None, str]:
        """Look for a posture that would work, but that no swing of the elbow leads to."""
        for joints in self.postures_at(self._poses[0]):
            try:
                yield from self._follow(joints, None)
            except Fault:
                continue
            angles = np.round(joints, 2).tolist()
            return f"It works from the joint angles {angles}: add --approach, or guide it there."
        return "No posture that was tried helps. Move the objects nearer to where they were taught."

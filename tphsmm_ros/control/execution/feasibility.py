"""Checks a plan by inverse kinematics (IK) before the arm follows it, from several postures.

The searches are generators that yield often, so that a search in mid-task is spread over ticks.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.link_distances import Proximity
from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.reach import ReachEdge
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.execution.servo import MAX_DETOUR
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import LEVER, pose_distance

_SPACING = 0.015  # m between checked poses
_STEPS_PER_TICK = 3  # IK iterations
_FREE_TOLERANCE = 0.015  # m of tip error allowed between keyposes
_KEYPOSE_TOLERANCE = 0.003  # m
_CONVERGED = 0.001  # m
_ITERATIONS, _MAX_STEP = 6, 0.15  # IK iterations for each pose, and the largest step in rad
_BARRIER_FRACTION = 0.8  # of the slack to an obstacle that one iteration may use up

_BIAS_PER_METRE = 2.0  # rad of null-space motion for each metre that the tip travels
_MAX_MOVE = 0.1  # m of one move that count towards it
_AVOIDANCE_GAIN = 3.0  # weight of avoiding limits and obstacles, against the preferred posture
_NEAR_LIMIT = 0.4  # rad

_AMPLE_MARGIN = 0.1  # rad to a joint limit
_AMPLE_DEXTERITY, _MIN_DEXTERITY = 6, 2  # times `min_dexterity`
_START_POSES = 3  # poses left out of the quality, since the arm's start is given
_MIN_IMPROVEMENT = 0.15  # in quality, for which a later candidate is preferred

_NULL_STEP = 0.05  # rad
_NULL_STEPS, _NULL_STRIDE = 50, 10
_RANDOM_POSTURES = 8


@dataclass(frozen=True, eq=False)
class JointPath:
    """The joint angles along a plan.

    Attributes:
        null_space_motion: (S, N) postures, rad, that lead to the first of `joints` with the tip at
            rest.
        times: (P,) task times, s.
        joints: (P, N) the posture at those times, rad.
    """

    null_space_motion: Array
    times: Array
    joints: Array

    def at(self, time: float) -> Array:
        """The posture (N,) at a task time in seconds, by linear interpolation."""
        row = int(self.times.searchsorted(time, side="right"))
        if not 0 < row < len(self.times):
            return self.joints[max(row - 1, 0)]
        earlier, later = self.times[row - 1 : row + 1].tolist()
        before = self.joints[row - 1]
        return before + (time - earlier) / (later - earlier) * (self.joints[row] - before)


class FeasibilityChecker:
    """Follows one plan by IK, within the joint limits and with every link clear.

    Args:
        arm: gives the kinematics and the links' distances to obstacles.
        replanner: its current plan is the one checked.
        seeds: (M, N) the joint angles at which the demonstrations began, rad; empty if unknown.

    Attributes:
        edge: the furthest singularity along the plan at which a search has failed, if any.
    """

    def __init__(self, arm: CommandedArm, replanner: Replanner, seeds: Array) -> None:
        self.kinematics, self.links = arm.kinematics, arm.links
        self.settings, self._seeds, self._current = arm.settings, seeds, arm.joints
        self.edge: ReachEdge | None = None
        self._steps_taken = 0
        plan = replanner.plan
        weights = np.repeat([1, 2 * LEVER], [3, 4])
        moves = np.linalg.norm(np.diff(plan.poses, axis=0) * weights, axis=1)
        travelled = np.r_[0.0, np.cumsum(moves)]
        at_keypose = np.isin(plan.steps, [keypose.step for keypose in plan.schedule.events])
        at_keypose[0] = False
        kept = at_keypose | (np.diff(travelled // _SPACING, prepend=-1) > 0)
        kept[-1] = True
        self._times, self._poses, self._steps = plan.times[kept], plan.poses[kept], plan.steps[kept]
        self._loaded, self._at_keypose = replanner.loaded_steps[self._steps], at_keypose[kept]
        self._moves = np.diff(travelled[kept], prepend=0.0)

    def search(self, joints: Array) -> Generator[None, None, JointPath]:
        """Find a joint path that can begin from `joints` (N,), or raise a `Fault`."""
        kinematics = self.kinematics
        preferences: list[Array | None] = [None]
        if kinematics.is_redundant:
            middle = np.mean(kinematics.ranges(joints), axis=0)
            preferences += [middle, kinematics.nearest_turn(kinematics.chain.rest, joints)]
        faults, best, best_quality = [], None, -np.inf
        for motion in self._null_space_motions(joints):
            if motion is None:
                yield
                continue
            for preferred in preferences:
                try:
                    postures, quality = yield from self._follow(motion[-1], preferred)
                except Fault as fault:
                    faults.append(fault)
                    continue
                # The frames may still move, so a barely feasible path is the last resort.
                if quality > best_quality + _MIN_IMPROVEMENT:
                    best, best_quality = JointPath(motion, self._times, postures), quality
                if best is not None and best_quality > 1 - _MIN_IMPROVEMENT:
                    return best
        if best is None:
            raise faults[0]
        return best

    def postures_at(self, pose: Pose) -> Iterator[Array]:
        """IK solutions (N,) for the tip `pose`, beginning with those like the demonstrations."""
        kinematics, rest = self.kinematics, self.kinematics.chain.rest
        shape = _RANDOM_POSTURES, len(rest)
        others = np.random.default_rng(0).uniform(*kinematics.ranges(self._current), shape)
        for seed in (*self._seeds[:4], rest, *others):
            if (joints := kinematics.solve(pose, seed, iterations=40)) is not None:
                yield kinematics.nearest_turn(joints, self._current)

    def advice(self) -> Generator[None, None, str]:
        """The remedy: a feasible posture that no null-space motion leads to, if there is one."""
        for joints in self.postures_at(self._poses[0]):
            try:
                yield from self._follow(joints, None)
            except Fault:
                continue
            angles = np.round(joints, 2).tolist()
            return f"It works from the joint angles {angles}: add --approach, or guide it there."
        return "No posture that was tried helps. Move the objects closer to the demonstrations."

    def _follow(
        self, joints: Array, preferred: Array | None
    ) -> Generator[None, None, tuple[Array, float]]:
        """Follow the plan from `joints`, biased in the null space towards a `preferred` posture.

        Returns:
            The postures (P, N), and their quality: 1 if they stay well away from joint limits and
                singularities, 0 if they touch one, and less if they deviate from the plan.
        """
        kinematics, settings = self.kinematics, self.settings
        path, quality, dexterous_row = [], 1.0, 0
        dexterity, near = kinematics.dexterity(joints), self._near(joints, 0)
        for row, (pose, move) in enumerate(zip(self._poses, self._moves, strict=True)):
            bias = _AVOIDANCE_GAIN * (self._away_from_limits(joints) + near.repulsion())
            if preferred is not None:
                bias = bias + preferred - joints
            bias *= _BIAS_PER_METRE * min(move, _MAX_MOVE) / max(np.abs(bias).max(), 1.0)
            for attempt in range(_ITERATIONS + int(move / _SPACING)):
                yield from self._throttle()
                barriers = near.barriers(_BARRIER_FRACTION)
                first_bias = None if attempt else bias
                joints = kinematics.step(joints, pose, _MAX_STEP, first_bias, barriers)
                error = pose_distance(kinematics.forward(joints), pose)
                if near.names or attempt == 0:
                    near = self._near(joints, row)
                if error < _CONVERGED:
                    break
            before, dexterity = dexterity, kinematics.dexterity(joints)
            obstructed = bool(near.names) and near.slack.min() < _CONVERGED
            tolerance = MAX_DETOUR if obstructed else _FREE_TOLERANCE
            missed = error > (_KEYPOSE_TOLERANCE if self._at_keypose[row] else tolerance)
            if obstructed and (missed or near.distances.min() < 0):
                raise Fault(Reason.KEEP_OUT, f"{self._where(row)} {near.closest} would collide.")
            if dexterity >= settings.low_dexterity:
                dexterous_row = row
            if missed or dexterity < min(_MIN_DEXTERITY * settings.min_dexterity, before - 1e-6):
                if dexterous_row < row:
                    self._record_edge(dexterous_row, row, joints)
                raise self._out_of_reach(row, joints, missed)
            path.append(joints)
            if row >= _START_POSES:
                margins = kinematics.limit_margins(joints).min() / _AMPLE_MARGIN
                conditioning = dexterity / (_AMPLE_DEXTERITY * settings.min_dexterity)
                penalty = max(error - _CONVERGED, 0.0) / _FREE_TOLERANCE
                quality = min(quality, min(margins, conditioning, 1.0) - penalty)
        return np.array(path), quality

    def _record_edge(self, dexterous_row: int, row: int, joints: Array) -> None:
        """Record the singularity that lies between two rows, given the posture at the later."""
        step, direction = int(self._steps[dexterous_row]), self.kinematics.weakest_direction(joints)
        if self.edge is None or step > self.edge.step:
            edge = ReachEdge(step, self._poses[dexterous_row], direction)
            self.edge = edge._replace(outward=direction * np.sign(edge.excess(self._poses[row])))

    def _throttle(self) -> Iterator[None]:
        """Count an IK iteration, and end the tick after a few."""
        self._steps_taken += 1
        if self._steps_taken % _STEPS_PER_TICK == 0:
            yield

    def _near(self, joints: Array, row: int) -> Proximity:
        return self.links.proximity(joints, self._loaded[row], self._steps[row])

    def _away_from_limits(self, joints: Array) -> Array:
        """A direction (N,) away from the joint limits: 0 in mid-range, rising to 1 at a limit."""
        below = np.maximum(1 - (joints - self.kinematics.lower) / _NEAR_LIMIT, 0.0)
        above = np.maximum(1 - (self.kinematics.upper - joints) / _NEAR_LIMIT, 0.0)
        return below - above

    def _where(self, row: int) -> str:
        position = np.round(self._poses[row, :3], 2).tolist()
        return f"At {position}, {self._times[row]:.1f} s into the task,"

    def _out_of_reach(self, row: int, joints: Array, missed: bool) -> Fault:
        where = self._where(row)
        if missed and (name := self.kinematics.joint_at_limit(joints)):
            return Fault(Reason.JOINT_POSITION, f"{where} joint {name} would pass its limit.")
        if missed:
            return Fault(Reason.UNREACHABLE, f"{where} the path is out of the arm's reach.")
        return Fault(Reason.SINGULARITY, f"{where} the arm would be stretched or singular.")

    def _null_space_motions(self, joints: Array) -> Iterator[Array | None]:
        """Paths (S, N) to other postures with the same tip pose, shortest first.

        The first one stays in place. None is yielded to end a tick.
        """
        yield joints[None]
        if not self.kinematics.is_redundant:
            return
        direction = np.linalg.svd(self.kinematics.jacobian(joints))[2][-1]
        forward = yield from self._null_space_walk(joints, direction)
        backward = yield from self._null_space_walk(joints, -direction)
        for end in range(_NULL_STRIDE, _NULL_STEPS + 1, _NULL_STRIDE):
            for walk in (forward, backward):
                if len(walk) > end - _NULL_STRIDE + 2:
                    yield walk[: end + 1]

    def _null_space_walk(self, joints: Array, direction: Array) -> Generator[None, None, Array]:
        """Move along the null space from `direction` (N,) until something blocks the motion."""
        kinematics, walk = self.kinematics, [joints]
        pose = kinematics.forward(joints)
        for _ in range(_NULL_STEPS):
            yield from self._throttle()
            barriers = self._near(walk[-1], 0).barriers(_BARRIER_FRACTION)
            moved = kinematics.step(walk[-1], pose, _MAX_STEP, _NULL_STEP * direction, barriers)
            length = np.linalg.norm(moved - walk[-1])
            deviated = pose_distance(kinematics.forward(moved), pose) > _KEYPOSE_TOLERANCE
            dexterity = kinematics.dexterity(moved)
            singular = dexterity < min(self.settings.low_dexterity, kinematics.dexterity(walk[-1]))
            if deviated or singular or length < _NULL_STEP / 3:
                break
            direction = (moved - walk[-1]) / length
            walk.append(moved)
        return np.array(walk)

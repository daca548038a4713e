"""Plans a collision-free approach from any posture to the start of a task.

The tip goes up, across and down, or else in a straight line. An empty hand may also move in joint
space, by RRT-Connect (Kuffner and LaValle, 2000). A loaded hand may not, because that could tip the
payload over.
"""

from collections.abc import Generator
from itertools import pairwise

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.link_distances import LinkDistances
from tphsmm_ros.control.execution.feasibility import FeasibilityChecker, JointPath
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import displaced, length, pose_distance, pose_error, rotation

_TIP_STEP = 0.01  # m
_JOINT_STEP = 0.03  # rad between checked postures
_MAX_DEVIATION = 0.002  # m
_LIFTS = (0.0, None, 0.1, 0.25)  # m above the higher end; None is the straight line
_ALONG_TOOL = 0.9  # the cosine from which a move lies along the tool's axis
_MAX_DIP = 0.05  # m below the lower end: further down may be furniture that is unlisted
_RRT_STEP = 0.6  # rad
_RRT_SAMPLES = 400


def find_approach(
    checker: FeasibilityChecker, joints: Array, target: Pose, loaded: bool
) -> Generator[None, None, tuple[list[Array], JointPath]]:
    """Find a path to `target` from which the task is feasible. Yields once per tick.

    Args:
        checker: tests whether the task can be followed from a posture.
        joints: (N,) the current joint angles, rad.
        target: (7,) the tip pose to reach, in the nominal kinematics.
        loaded: the gripper holds a payload.

    Returns:
        The segments (S, N) of the approach, rad, and the joint path of the task from their end.
    """
    space = _FreeSpace(checker.links, joints, target, loaded)
    fault = Fault(
        Reason.KEEP_OUT,
        f"No collision-free path to the start at {np.round(target[:3], 2).tolist()} was found"
        f"{' that keeps the load level' * loaded}. Guide the arm there by hand.",
    )
    # Objects that are no keep-outs may stand beside the hand, but not behind it.
    start = checker.kinematics.forward(joints)
    move = target[:3] - start[:3]
    backs_out = -move @ rotation(start)[:, 2] >= _ALONG_TOOL * length(move)
    for lift in _LIFTS[int(backs_out) :]:
        segments = yield from space.along_lines(joints, target, lift)
        if segments is not None:
            try:
                return segments, (yield from checker.search(segments[-1][-1]))
            except Fault as found:
                fault = found
                break
    for posture in () if loaded else checker.postures_at(target):
        if not space.is_free(posture):
            continue
        try:
            path = yield from checker.search(posture)
        except Fault as found:
            fault = found
            continue
        waypoints = yield from space.connect(joints, posture)
        if waypoints is not None:
            return [_line(*pair) for pair in pairwise(waypoints)], path
    raise fault


class _FreeSpace:
    """The postures that keep every required clearance, or at least that of the start."""

    def __init__(self, links: LinkDistances, joints: Array, target: Pose, loaded: bool) -> None:
        self._links, self._kinematics, self._loaded = links, links.kinematics, loaded
        self._lowest = min(self._kinematics.forward(joints)[2], target[2]) - _MAX_DIP
        self._minimum = np.minimum(self._slacks(joints), 0.0) - 1e-4

    def is_free(self, joints: Array) -> bool:
        return bool((self._slacks(joints) >= self._minimum).all())

    def along_lines(
        self, joints: Array, target: Pose, lift: float | None
    ) -> Generator[None, None, list[Array] | None]:
        """Straight segments to `target`, passing `lift` (m) above both ends; None if blocked."""
        kinematics, waypoints = self._kinematics, [target]
        if lift is not None:
            waypoints = [kinematics.forward(joints), target.copy(), target]
            waypoints[0][2] = waypoints[1][2] = max(waypoints[0][2], target[2]) + lift
        segments = []
        for waypoint in waypoints:
            start, segment = kinematics.forward(joints), [joints]
            if waypoint is not target and pose_distance(start, waypoint) < _MAX_DEVIATION:
                continue
            count = int(pose_distance(start, waypoint) / _TIP_STEP) + 1
            for fraction in np.arange(1, count + 1) / count:
                pose = displaced(start, fraction * pose_error(start, waypoint))
                barriers = self._links.proximity(joints, self._loaded, 0).barriers(0.5)
                for _ in range(2):
                    joints = kinematics.step(joints, pose, _JOINT_STEP, None, barriers)
                deviated = pose_distance(kinematics.forward(joints), pose) > _MAX_DEVIATION
                if deviated or not self.is_free(joints):
                    return None
                segment.append(joints)
                yield
            segments.append(np.array(segment))
        return segments

    def connect(self, start: Array, end: Array) -> Generator[None, None, list[Array] | None]:
        """The waypoints of a free path between two postures, by RRT-Connect; None if it fails."""
        if (yield from self._extend(start, end)) is end:
            return [start, end]
        rng, kinematics = np.random.default_rng(0), self._kinematics
        # Each tree stores whole branches from its root, so no parent pointers are needed.
        ours, theirs = [[start]], [[end]]
        for _ in range(_RRT_SAMPLES):
            sample = rng.uniform(*kinematics.ranges(start))
            branch = min(ours, key=lambda branch: np.linalg.norm(branch[-1] - sample))
            step = sample - branch[-1]
            sample = branch[-1] + step * min(_RRT_STEP / np.abs(step).max(), 1.0)
            ours.append([*branch, (reached := (yield from self._extend(branch[-1], sample)))])
            branch = min(theirs, key=lambda branch: np.linalg.norm(branch[-1] - reached))
            theirs.append([*branch, (yield from self._extend(branch[-1], reached))])
            if theirs[-1][-1] is reached:
                waypoints = [*ours[-1], *reversed(branch)]
                waypoints = waypoints if waypoints[0] is start else waypoints[::-1]
                return (yield from self._shortcut(waypoints))
            ours, theirs = theirs, ours
        return None

    def _extend(self, start: Array, end: Array) -> Generator[None, None, Array]:
        """`end` itself if the straight line to it is free; otherwise the last free posture."""
        line = _line(start, end)
        for row in range(1, len(line)):
            if not self.is_free(line[row]):
                return line[row - 1]
            if row % 10 == 0:
                yield
        return end

    def _shortcut(self, waypoints: list[Array]) -> Generator[None, None, list[Array]]:
        """Drop each waypoint that a free straight line can skip."""
        kept, first = [waypoints[0]], 0
        while first < len(waypoints) - 1:
            for last in range(len(waypoints) - 1, first, -1):
                if (yield from self._extend(waypoints[first], waypoints[last])) is waypoints[last]:
                    break
            kept.append(waypoints[first := last])
        return kept

    def _slacks(self, joints: Array) -> Array:
        """Distances beyond the required ones, m: of the tip's height, the links and the hand."""
        pose, clearance = self._kinematics.forward(joints), self._links.clearance
        links = self._links.proximity(joints, self._loaded, 0).slack.min(initial=0.0)
        slacks = [pose[2] - self._lowest, links]
        for polytope in clearance.polytopes:
            gaps = clearance.gaps(polytope, pose[None], self._loaded).max(axis=2)
            slacks.append(np.min(gaps - clearance.required(polytope.shape, [0])))
        return np.array(slacks)


def _line(start: Array, end: Array) -> Array:
    return np.linspace(start, end, int(np.abs(end - start).max() / _JOINT_STEP) + 2)

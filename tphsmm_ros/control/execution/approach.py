"""A free way from any posture to one from which a task can be done.

The tip goes straight if it can, or else up, over and down. An empty hand may also go in joint
space, by RRT-Connect (Kuffner and LaValle), but a load is never turned about like that.
"""

from collections.abc import Generator

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.execution.feasibility import JointPath, Reach
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.geometry.poses import displaced, pose_distance, pose_error

_TIP_STEP = 0.01  # m
_JOINT_STEP = 0.03  # rad between checked postures
_ON_THE_WAY = 0.002  # m
_LIFTS = (0.0, 0.1, 0.25)  # m above the higher end
_DIP = 0.05  # m below the lower end: what is further down may be furniture that no file lists
_BRANCH = 0.6  # rad
_SAMPLES = 400


def find_approach(
    reach: Reach, clearance: Clearance, joints: Array, target: Pose, loaded: bool
) -> Generator[None, None, tuple[list[Array], JointPath]]:
    """Legs (S, N) from `joints` until the tip is at `target`, and the task's path from there."""
    space = _FreeSpace(reach, clearance, joints, target, loaded)
    fault = Fault(
        Reason.KEEP_OUT,
        f"No free way to the task's start at {np.round(target[:3], 2).tolist()} was found"
        f"{' that keeps the load level' * loaded}. Guide the arm there by the cuff.",
    )
    for lift in _LIFTS:
        legs = yield from space.along_lines(joints, target, lift)
        if legs is not None:
            try:
                return legs, (yield from reach.search(legs[-1][-1], advise=False))
            except Fault as found:
                fault = found
                break
    for posture in () if loaded else reach.postures_at(target):
        if not space.is_free(posture):
            continue
        try:
            path = yield from reach.search(posture, advise=False)
        except Fault as found:
            fault = found
            continue
        corners = yield from space.connect(joints, posture)
        if corners is not None:
            return [_line(*pair) for pair in zip(corners, corners[1:], strict=False)], path
    raise fault


class _FreeSpace:
    """Postures in which everything keeps its distance, or at least what it has at the start."""

    def __init__(
        self, reach: Reach, clearance: Clearance, joints: Array, target: Pose, loaded: bool
    ) -> None:
        self._kinematics, self._links = reach.kinematics, reach.links
        self._clearance, self._loaded = clearance, loaded
        self._lowest = min(self._kinematics.forward(joints)[2], target[2]) - _DIP
        self._least = np.minimum(self._spare(joints), 0.0) - 1e-4

    def is_free(self, joints: Array) -> bool:
        return bool((self._spare(joints) >= self._least).all())

    def along_lines(
        self, joints: Array, target: Pose, lift: float
    ) -> Generator[None, None, list[Array] | None]:
        """Legs on which the tip goes straight, by way of a height `lift` (m) if that is given."""
        kinematics, corners = self._kinematics, [target]
        if lift:
            corners = [kinematics.forward(joints), target.copy(), target]
            corners[0][2] = corners[1][2] = max(corners[0][2], target[2]) + lift
        legs = []
        for corner in corners:
            start, leg = kinematics.forward(joints), [joints]
            count = int(pose_distance(start, corner) / _TIP_STEP) + 1
            for share in np.arange(1, count + 1) / count:
                pose = displaced(start, share * pose_error(start, corner))
                barriers = self._links.near(joints, self._loaded, 0).barriers(0.5)
                for _ in range(2):
                    joints = kinematics.step(joints, pose, _JOINT_STEP, None, barriers)
                strayed = pose_distance(kinematics.forward(joints), pose) > _ON_THE_WAY
                if strayed or not self.is_free(joints):
                    return None
                leg.append(joints)
                yield
            legs.append(np.array(leg))
        return legs

    def connect(self, start: Array, end: Array) -> Generator[None, None, list[Array] | None]:
        """The corners of a free way between two postures, as few as were found to do."""
        if (yield from self._advance(start, end)) is end:
            return [start, end]
        rng, kinematics = np.random.default_rng(0), self._kinematics
        # Each tree holds whole ways from its root, which spares keeping parents.
        ours, theirs = [[start]], [[end]]
        for _ in range(_SAMPLES):
            aim = rng.uniform(kinematics.lower, kinematics.upper)
            way = min(ours, key=lambda way: np.linalg.norm(way[-1] - aim))
            aim = way[-1] + (aim - way[-1]) * min(_BRANCH / np.abs(aim - way[-1]).max(), 1.0)
            ours.append([*way, (tip := (yield from self._advance(way[-1], aim)))])
            way = min(theirs, key=lambda way: np.linalg.norm(way[-1] - tip))
            theirs.append([*way, (yield from self._advance(way[-1], tip))])
            if theirs[-1][-1] is tip:
                corners = [*ours[-1], *reversed(way)]
                return (
                    yield from self._shortened(corners if corners[0] is start else corners[::-1])
                )
            ours, theirs = theirs, ours
        return None

    def _advance(self, start: Array, end: Array) -> Generator[None, None, Array]:
        """`end` itself if the straight way there is free; otherwise its last free posture."""
        line = _line(start, end)
        for row in range(1, len(line)):
            if not self.is_free(line[row]):
                return line[row - 1]
            if row % 10 == 0:
                yield
        return end

    def _shortened(self, corners: list[Array]) -> Generator[None, None, list[Array]]:
        kept, first = [corners[0]], 0
        while first < len(corners) - 1:
            for last in range(len(corners) - 1, first, -1):
                if (yield from self._advance(corners[first], corners[last])) is corners[last]:
                    break
            kept.append(corners[first := last])
        return kept

    def _spare(self, joints: Array) -> Array:
        """Metres to spare: above the floor, for the links, and for the hand at each keep-out."""
        pose, clearance = self._kinematics.forward(joints), self._clearance
        links = self._links.near(joints, self._loaded, 0).spare.min(initial=0.0)
        hand = [
            np.min(
                clearance.gaps(solid, pose[None], self._loaded).max(axis=2)
                - clearance.wanted(solid.shape, [0])
            )
            for solid in clearance.solids
        ]
        return np.array([pose[2] - self._lowest, links, *hand])


def _line(start: Array, end: Array) -> Array:
    return np.linspace(start, end, int(np.abs(end - start).max() / _JOINT_STEP) + 2)

"""What a bystander does to the scene and to the arm."""

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import displaced
from tphsmm_ros.sim.world import STEP

_HAND_STIFFNESS = 4000.0  # N/m
_HAND_RESOLVE = 4.0  # 1/s: how quickly the person pulls harder on an arm that resists
_HAND_STRENGTH = 200.0  # N
_LINGER = 0.3  # s at the end of a drag
_LET_GO = 0.3  # s over which its force fades


def _eased(elapsed: float, seconds: float) -> float:
    """From 0 to 1 over `seconds`, with the least jerk."""
    share = min(elapsed / seconds, 1.0) if seconds > 0 else 1.0
    return share**3 * (10 - 15 * share + 6 * share**2)


class Glide:
    """Moves a pose by `shift` (3,) metres and turns it by `yaw` radians, over `seconds`."""

    def __init__(self, pose: Pose, shift: Array, yaw: float, seconds: float) -> None:
        self._pose = pose
        self._change = np.array([*shift, 0.0, 0.0, yaw])
        self._seconds = seconds
        self._elapsed = 0.0

    @property
    def over(self) -> bool:
        return self._elapsed >= self._seconds

    def advance(self) -> Pose:
        """The pose one step later."""
        self._elapsed += STEP
        return displaced(self._pose, _eased(self._elapsed, self._seconds) * self._change)


class Belt:
    """Carries a pose along at a steady `velocity` (3,), m/s, for ever."""

    over = False

    def __init__(self, pose: Pose, velocity: Array) -> None:
        self._pose = pose
        self._stride = np.append(STEP * velocity, np.zeros(4))

    def advance(self) -> Pose:
        """The pose one step later."""
        self._pose = self._pose + self._stride
        return self._pose


class Drag:
    """A person who pulls the tip from `start` by `offset` (3,) metres over `seconds`.

    Attributes:
        cuff: the person squeezes the cuff meanwhile.
    """

    def __init__(self, start: Array, offset: Array, seconds: float, cuff: bool) -> None:
        self.cuff = cuff
        self._start, self._offset, self._seconds = start, offset, seconds
        self._elapsed = 0.0
        self._effort = np.zeros(3)

    @property
    def over(self) -> bool:
        return self._elapsed >= self._seconds + _LINGER + _LET_GO

    def advance(self, tip: Array) -> Array:
        """(3,): the force for the next step, N, with the tip at (3,) metres."""
        self._elapsed += STEP
        goal = self._start + _eased(self._elapsed, self._seconds) * self._offset
        spring = _HAND_STIFFNESS * (goal - tip)
        force = spring + self._effort
        size = float(np.linalg.norm(force))
        if size < _HAND_STRENGTH:
            self._effort += _HAND_RESOLVE * STEP * spring
        grip = 1 - _eased(max(self._elapsed - self._seconds - _LINGER, 0.0), _LET_GO)
        return force * grip * _HAND_STRENGTH / max(size, _HAND_STRENGTH)

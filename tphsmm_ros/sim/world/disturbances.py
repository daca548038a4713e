"""External disturbances: objects that are moved, and a person who pushes the arm."""

from collections.abc import Iterator

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import displaced
from tphsmm_ros.sim.world import STEP

_HAND_STIFFNESS = 4000.0  # N/m
_HAND_INTEGRAL_GAIN = 4.0  # 1/s: how quickly the person pulls harder on an arm that resists
_MAX_FORCE = 200.0  # N
_HOLD_SECONDS = 0.3  # s at the end of a drag
_RELEASE_SECONDS = 0.3  # s over which its force fades


def _minimum_jerk(elapsed: float, seconds: float) -> float:
    """Return the minimum-jerk profile, which rises from 0 to 1 in `seconds`."""
    fraction = min(elapsed / seconds, 1.0) if seconds > 0 else 1.0
    return fraction**3 * (10 - 15 * fraction + 6 * fraction**2)


def smooth_move(pose: Pose, shift: Array, yaw: float, seconds: float) -> Iterator[Pose]:
    """Yield an object's pose at each step of a minimum-jerk move.

    Args:
        pose: (7,) initial pose.
        shift: (3,) translation, m.
        yaw: rotation about the vertical, rad.
        seconds: the duration; 0 takes one step.
    """
    elapsed, change = 0.0, np.array([*shift, 0.0, 0.0, yaw])
    while not elapsed or elapsed < seconds:
        elapsed += STEP
        yield displaced(pose, _minimum_jerk(elapsed, seconds) * change)


def conveyed(pose: Pose, velocity: Array) -> Iterator[Pose]:
    """Yield an object's pose (7,) at each step, at a constant `velocity` (3,), m/s, without end."""
    while True:
        pose = pose + np.append(STEP * velocity, np.zeros(4))
        yield pose


class HandPush:
    """A person who pulls the tip along a line, modelled as a PI controller of limited force.

    Args:
        start: (3,) initial position of the tip, m.
        offset: (3,) displacement, m.
        seconds: the duration of the pull.
        cuff: whether hand-guiding is on meanwhile.
    """

    def __init__(self, start: Array, offset: Array, seconds: float, cuff: bool) -> None:
        self.cuff = cuff
        self._start, self._offset, self._seconds = start, offset, seconds
        self._elapsed = 0.0
        self._integral = np.zeros(3)

    @property
    def finished(self) -> bool:
        return self._elapsed >= self._seconds + _HOLD_SECONDS + _RELEASE_SECONDS

    def advance(self, tip: Array) -> Array:
        """Return the force (3,) for the next step, N, given the tip's position (3,), m."""
        self._elapsed += STEP
        goal = self._start + _minimum_jerk(self._elapsed, self._seconds) * self._offset
        spring = _HAND_STIFFNESS * (goal - tip)
        force = spring + self._integral
        magnitude = float(np.linalg.norm(force))
        if magnitude < _MAX_FORCE:
            self._integral += _HAND_INTEGRAL_GAIN * STEP * spring
        fade = 1 - _minimum_jerk(
            max(self._elapsed - self._seconds - _HOLD_SECONDS, 0.0), _RELEASE_SECONDS
        )
        return force * fade * _MAX_FORCE / max(magnitude, _MAX_FORCE)

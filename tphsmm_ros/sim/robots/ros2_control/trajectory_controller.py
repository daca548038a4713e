"""A model of ros2_control's joint trajectory controller, as its topic behaves with the defaults.

Each trajectory replaces the last. Until its first point is due, the command is interpolated from
the measured state. After its last point, that point is held.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array

_RESTING = float(np.finfo(np.float32).eps)  # rad/s, the most at which a trajectory may end


class Waypoints(NamedTuple):
    """The content of a JointTrajectory with K points, in the controller's order of J joints.

    Attributes:
        stamp: the time from which `times` count, s; 0 for the moment of receipt.
        times: (K,) s.
        points: (K, D, J) positions; with D = 2 also velocities, and with D = 3 accelerations.
    """

    stamp: float
    times: Array
    points: Array


class TrajectoryController:
    """Turns trajectories into position commands. It checks no joint limit.

    Args:
        joints: (J,) the position to hold at first, rad.
    """

    def __init__(self, joints: Array) -> None:
        self.hold(joints)

    def hold(self, joints: Array) -> None:
        """Drop the trajectory, and command `joints` (J,), rad."""
        self._times, self._points = np.array([-math.inf]), np.array(joints)[None, None]

    def is_moving(self, now: float) -> bool:
        """Whether the trajectory's last point is still ahead at time `now`, s."""
        return bool(now < self._times[-1])

    def receive(self, now: float, trajectory: Waypoints, measured: Array) -> str:
        """Start to follow a trajectory, unless it is invalid.

        Args:
            now: the controller's time, s.
            trajectory: replaces the previous one.
            measured: (2, J) the joints' positions, rad, and velocities, rad/s.

        Returns:
            Why the trajectory is ignored; empty if it is followed.
        """
        times, points = (trajectory.stamp or now) + trajectory.times, trajectory.points
        if not len(times):
            return "it has no points"
        if (np.diff(times) <= 0).any():
            return "its times do not rise"
        if times[-1] < now:
            return "it ends in the past"
        if np.abs(points[-1, 1:2]).max(initial=0.0) > _RESTING:
            return "it does not end at rest"
        if now < times[0]:
            start = np.vstack([measured, np.zeros_like(measured[0])])[: points.shape[1]]
            times, points = np.append(now, times), np.concatenate([start[None], points])
        self._times, self._points = times, points
        return ""

    def sample(self, times: Array) -> Array:
        """The commands (T, J) at rising `times` (T,), by linear, cubic or quintic interpolation."""
        knots, points = self._times, self._points
        if times[0] >= knots[-1] or len(knots) == 1:
            return np.tile(points[-1, 0], (len(times), 1))
        segment = np.searchsorted(knots[1:-1], times, "right")
        duration = (knots[segment + 1] - knots[segment])[:, None]
        fraction = np.minimum((times - knots[segment])[:, None] / duration, 1.0)
        order = points.shape[1]
        weights = fraction ** np.arange(2 * order) @ _hermite_basis(order)
        weights *= duration ** (np.arange(2 * order) % order)
        ends = np.concatenate([points[segment], points[segment + 1]], axis=1)
        return np.array(np.einsum("td,tdj->tj", weights, ends))


@cache
def _hermite_basis(order: int) -> Array:
    """(2D, 2D): a polynomial's coefficients from its first D derivatives at 0 and at 1."""
    conditions = [
        [math.perm(power, d) * end ** max(power - d, 0) for power in range(2 * order)]
        for end in (0.0, 1.0)
        for d in range(order)
    ]
    return np.linalg.inv(conditions)

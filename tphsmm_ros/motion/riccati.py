"""Linear quadratic tracking as a feedback law (Eq. 6): stiffness, damping and feed-forward.

The planner needs only the optimal trajectory, which `spline.track` finds far faster. The gains are
for an impedance controller: they are stiff where the demonstrations were precise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError


@dataclass(frozen=True, eq=False)
class Gains:
    """The law u = stiffness (mu_x - x) + damping (mu_v - v) + feedforward, u an acceleration.

    Over a finite horizon each array has a leading axis, with one entry for each step but the last.

    Attributes:
        stiffness: (..., D, D), per second squared.
        damping: (..., D, D), per second.
        feedforward: (..., D) the acceleration that anticipates the targets ahead.
    """

    stiffness: Array
    damping: Array
    feedforward: Array


def tracking_gains(targets: Array, precisions: Array, control_weights: Array, dt: float) -> Gains:
    """Minimise sum_t (s_t - mu_t)' Q_t (s_t - mu_t) + u_t' R u_t (Eq. 5), ending at rest.

    The cost to go is (s - mu_t)' P_t (s - mu_t) + 2 d_t' (s - mu_t) plus a constant. With
    G = (R + B' P_t+1 B)^-1 B' and e = P_t+1 (A mu_t - mu_t+1) + d_t+1, the gain is L = G P_t+1 A,
    the feed-forward is f = -G e, and

        P_t = Q_t + L' R L + (A - B L)' P_t+1 (A - B L)
        d_t = (A - B L)' (P_t+1 B f + e) - L' R f

    These hold for any L and f, so also for the last control, which cancels the velocity. They
    replace Eqs. 17 to 19, which are printed with their indices off by one.

    Args:
        targets: (T, 2D) mu_t, as position then velocity.
        precisions: (T, 2D, 2D) Q_t.
        control_weights: (D,) the diagonal of R.
        dt: seconds per step.
    """
    dim, count = len(control_weights), len(targets) - 1
    a, b = _double_integrator(dim, dt)
    r = np.diag(control_weights)
    gains, feedforward = np.empty((count, dim, 2 * dim)), np.empty((count, dim))
    p, d = precisions[-1], np.zeros(2 * dim)
    for t in reversed(range(count)):
        e = p @ (a @ targets[t] - targets[t + 1]) + d
        if t == count - 1:
            gains[t], feedforward[t] = np.eye(2 * dim)[dim:] / dt, -targets[t, dim:] / dt
        else:
            g = np.linalg.solve(r + b.T @ p @ b, b.T)
            gains[t], feedforward[t] = g @ p @ a, -g @ e
        closed_loop = a - b @ gains[t]
        d = closed_loop.T @ (p @ b @ feedforward[t] + e) - gains[t].T @ r @ feedforward[t]
        p = precisions[t] + gains[t].T @ r @ gains[t] + closed_loop.T @ p @ closed_loop
    return Gains(gains[:, :, :dim], gains[:, :, dim:], feedforward)


def holding_gains(precision: Array, control_weights: Array, dt: float) -> Gains:
    """The infinite-horizon gains (Eq. 21), which hold a pose at rest.

    The gain is (R + B' P B)^-1 B' P A, and there is no feed-forward term. SciPy solves the discrete
    algebraic Riccati equation for P, in place of Eq. 20, which is printed with a wrong sign.

    Args:
        precision: (2D, 2D) Q, for position then velocity.
        control_weights: (D,) the diagonal of R.
        dt: seconds per step.
    """
    dim = len(control_weights)
    a, b = _double_integrator(dim, dt)
    r = np.diag(control_weights)
    try:
        np.linalg.cholesky(precision[:dim, :dim])
        p = solve_discrete_are(a, b, (precision + precision.T) / 2, r)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(
            f"no gains hold this pose ({error}); give a finite, positive definite precision"
        ) from error
    gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
    return Gains(gain[:, :dim], gain[:, dim:], np.zeros(dim))


def _double_integrator(dim: int, dt: float) -> tuple[Array, Array]:
    """A and B of Eq. 16, for the state [x; v]. The paper prints the state as two positions."""
    identity = np.eye(dim)
    return np.kron([[1, dt], [0, 1]], identity), np.kron([[dt**2 / 2], [dt]], identity)

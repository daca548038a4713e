"""Linear quadratic tracking for a double integrator, as one banded Cholesky solve.

Under piecewise-constant acceleration the path is a quadratic spline. Its B-spline coefficient in
interval k, of length h_k, is the point where the tangents at both ends meet: c_k = x_k + v_k h_k/2.
The state at knot k then depends on two coefficients only,

    v_k = b_k (c_k - c_k-1)      x_k = c_k-1 + a_k (c_k - c_k-1)
    b_k = 2 / (h_k-1 + h_k)      a_k = b_k h_k-1 / 2

so the dynamics hold by construction and the cost is an unconstrained least-squares problem with D
unknowns a step. The start fixes c_0, and b_N = 0 brings the end to rest. R is diagonal, which
leaves 2D bands below the diagonal. As h_0 tends to 0 only the diagonal entries of c_1 grow, and a
Cholesky factorisation does not mind that.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbsv

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import TaskError


def track(
    start: Array,
    precisions: Array,
    information: Array,
    sequence: Array,
    control_weights: Array,
    dt: float,
    first_interval: float,
) -> Array:
    """Minimise sum_k (s_k' Q_k s_k - 2 y_k' s_k) + sum_k (h_k / dt) u_k' R u_k, ending at rest.

    The state is s = [x; v] and the control u is the acceleration. To follow a Gaussian, Q is its
    precision and y = Q mu. The factor h_k / dt charges a shortened first interval for its length.

    Args:
        start: (2D,) the state at knot 0.
        precisions: (K, 2D, 2D) a table of positive semi-definite Q.
        information: (K, 2D) the y of each.
        sequence: (N,) the row of the table that applies at knots 1 to N, with N at least 1.
        control_weights: (D,) the positive diagonal of R, per squared acceleration.
        dt: seconds between knots.
        first_interval: seconds from knot 0 to knot 1, above 0.

    Returns:
        (N + 1, 2D) the states at knots 0 to N.
    """
    dim, count = len(control_weights), len(sequence)
    slopes = np.full(count + 1, 1 / dt)
    slopes[1] = 2 / (first_interval + dt)
    slopes[0] = slopes[count] = 0.0
    blends = slopes * (dt / 2)
    blends[1] = slopes[1] * first_interval / 2

    # Coefficients are taken relative to the known c_0, which drops it from the right-hand side.
    origin = start[:dim] + start[dim:] * (first_interval / 2)
    coefficients = np.zeros((count + 1, dim))
    if count > 1:
        shifted = information - precisions[:, :, :dim] @ origin
        bands, right = _tracking_cost(precisions, shifted, sequence, blends[1], slopes[1], dt)
        _add_control_cost(bands, slopes, control_weights, dt, first_interval)
        right[0] += slopes[1] / (first_interval * dt) * control_weights * start[dim:]
        coefficients[1:count] = _solve(bands, right)

    change = coefficients[1:] - coefficients[:-1]
    states = np.empty((count + 1, 2 * dim))
    states[0] = start
    states[1:, :dim] = coefficients[:-1] + blends[1:, None] * change + origin
    states[1:, dim:] = slopes[1:, None] * change
    return states


def _tracking_cost(
    precisions: Array, information: Array, sequence: Array, blend: float, slope: float, dt: float
) -> tuple[Array, Array]:
    """The bands (N-1, D, 2D+1) and right-hand side (N-1, D) for the coefficients c_1 to c_N-1.

    Inner knots share one map from coefficients to state, so each row of the table is transformed
    once and then copied. The first knot (`blend`, `slope`) and the last get rows of their own.
    """
    rows, size = information.shape
    dim = size // 2
    source = np.arange(rows + 2)
    source[rows:] = sequence[0], sequence[-1]
    weights = np.empty((rows + 2, 4))
    weights[:rows] = 0.5, 0.5, -1 / dt, 1 / dt
    weights[rows:] = (1 - blend, blend, -slope, slope), (1, 0, 0, 0)
    to_state = (weights @ _quadrants(dim)).reshape(-1, size, size)

    # Zero rows below each Hessian let one gather read every column from its diagonal downwards.
    padded = np.zeros((rows + 2, 2 * size, size))
    np.matmul(to_state.transpose(0, 2, 1), precisions[source] @ to_state, out=padded[:, :size])
    packed = padded.reshape(rows + 2, -1).take(_band_entries(size), axis=1)
    gradients = (information[source, None] @ to_state)[:, 0]

    knots = sequence.copy()
    knots[0], knots[-1] = rows, rows + 1
    before, after = knots[:-1], knots[1:]
    bands = packed[:, dim:].take(before, axis=0)
    bands += packed[:, :dim].take(after, axis=0)
    return bands, gradients[:, dim:].take(before, axis=0) + gradients[:, :dim].take(after, axis=0)


def _add_control_cost(
    bands: Array, slopes: Array, control_weights: Array, dt: float, first_interval: float
) -> None:
    """Add sum_k |b_k c_k-1 - (b_k + b_k+1) c_k + b_k+1 c_k+1|^2_R / (h_k dt) to the bands."""
    dim = len(control_weights)
    earlier, later = slopes[1:-1], slopes[2:]  # b_k and b_k+1 for k = 1 to N-1
    both = earlier + later
    scalar = np.zeros((3, len(both)))
    scalar[0] = earlier * earlier + both * both + later * later
    scalar[0, 0] += slopes[1] ** 2 * (dt / first_interval - 1)
    scalar[1, :-1] = -later[:-1] * (both[:-1] + both[1:])
    scalar[2, :-1] = later[:-1] * later[1:]
    for offset, band in enumerate(scalar[:, :, None] * (control_weights / dt**2)):
        bands[:, :, offset * dim] += band


def _solve(bands: Array, right: Array) -> Array:
    _, solution, failure = dpbsv(
        bands.reshape(right.size, -1).T, right.reshape(-1), lower=1, overwrite_ab=1, overwrite_b=1
    )
    if failure or not np.isfinite(solution).all():
        raise TaskError(
            "no plan can be computed: the start, a frame or the model holds a number that is not "
            "finite or far out of scale. Check the frames, or learn the model again"
        )
    return solution.reshape(right.shape)


@cache
def _quadrants(dim: int) -> Array:
    """(4, 4 D^2): an identity in each quadrant in turn, so that w @ this is kron(w, I)."""
    return np.stack([np.kron(unit.reshape(2, 2), np.eye(dim)).ravel() for unit in np.eye(4)])


@cache
def _band_entries(size: int) -> Array:
    """(size, size + 1): the flat index of entry (column + offset, column), LAPACK's lower form."""
    column, offset = np.ogrid[:size, : size + 1]
    return (column + offset) * size + column

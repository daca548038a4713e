"""Linear quadratic tracking (Eq. 5) for a double integrator (Eq. 16), as one banded Cholesky solve.

Under piecewise-constant acceleration the path is a quadratic spline. Its B-spline coefficient in
interval k, of length h_k, is the point where the tangents at both ends meet: c_k = x_k + v_k h_k/2.
The state at knot k then depends on two coefficients only,

    v_k = b_k (c_k - c_k-1)      x_k = c_k-1 + a_k (c_k - c_k-1)
    b_k = 2 / (h_k-1 + h_k)      a_k = b_k h_k-1 / 2

so the dynamics hold by construction and the cost is an unconstrained least-squares problem with D
unknowns a step. The start fixes c_0, and b_N = 0 brings the end to rest. R is diagonal, which
leaves 2D bands below the diagonal. As h_0 tends to 0 only the diagonal entries of c_1 grow, and a
Cholesky factorisation is stable under that scaling.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbsv

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import TaskError

_EVEN_EFFORT = 6.0, -4.0, 1.0  # the bands of the summed squares of second differences


def track(
    start: Array,
    precisions: Array,
    information: Array,
    sequence: Array,
    control_weights: Array,
    dt: float,
    first_interval: float,
    extra_information: Array | None = None,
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
        extra_information: (N, 2D) added to y at knots 1 to N.

    Returns:
        (N + 1, 2D) the states at knots 0 to N.
    """
    dim, count = len(control_weights), len(sequence)
    # Coefficients are taken relative to the known c_0, which drops it from the right-hand side.
    origin = np.zeros(2 * dim)
    origin[:dim] = start[:dim] + start[dim:] * (first_interval / 2)
    states = np.empty((count + 1, 2 * dim))
    states[0], states[1] = start, origin
    if count == 1:
        return states

    slope = 2 / (first_interval + dt)
    blend = slope * first_interval / 2
    # From (c_k-1, c_k) to the state: at an inner knot, at the first, and at the last.
    weights = (0.5, 0.5, -1 / dt, 1 / dt), (1 - blend, blend, -slope, slope), (1, 0, 0, 0)
    maps = (np.array(weights) @ _quadrants(dim)).reshape(3, 2 * dim, 2 * dim)
    ends = [*{1, max(count - 2, 1), count - 1}]
    terms = [_end_effort(k, count - 1, slope * dt, dt / first_interval) for k in ends]
    per_effort = control_weights[:, None] / dt**4
    efforts = np.zeros((len(ends) + 1, dim, 2 * dim + 1))
    efforts[..., ::dim] = np.array([*terms, _EVEN_EFFORT])[:, None] * per_effort
    bands, right = _costs(
        precisions, information - precisions @ origin, sequence, maps, efforts[-1]
    )
    if extra_information is not None:
        gradients = extra_information @ maps[0]
        gradients[0], gradients[-1] = (
            extra_information[0] @ maps[1],
            extra_information[-1] @ maps[2],
        )
        right += gradients[:-1, dim:] + gradients[1:, :dim]
    for k, effort in zip(ends, efforts, strict=False):
        bands[k - 1] += effort
    right[0] += slope / (first_interval * dt) * control_weights * start[dim:]

    pairs = np.zeros((count, 2 * dim))
    pairs[:-1, dim:] = pairs[1:, :dim] = _solve(bands, right)
    np.matmul(pairs, maps[0].T, out=states[1:])
    states[1], states[-1] = maps[1] @ pairs[0], pairs[-1]
    states[1:] += origin
    return states


def _costs(
    precisions: Array, information: Array, sequence: Array, maps: Array, effort: Array
) -> tuple[Array, Array]:
    """The bands (N-1, D, 2D+1) and right-hand side (N-1, D) for the coefficients c_1 to c_N-1.

    Inner knots share one map, so each row of the table is transformed once and then copied. The
    first knot and the last get rows of their own. `effort` (D, 2D+1) is added to all bands.
    """
    rows, size = information.shape
    dim = size // 2
    source = np.array([*range(rows), sequence[0], sequence[-1]])
    to_state = maps.repeat((rows, 1, 1), axis=0)

    # Zero rows below each Hessian let one gather read every column from its diagonal downwards.
    padded = np.zeros((rows + 2, 2 * size, size))
    weighted = precisions.take(source, axis=0) @ to_state
    np.matmul(to_state.transpose(0, 2, 1), weighted, out=padded[:, :size])
    of_earlier, of_later = (padded.reshape(rows + 2, -1).take(i, axis=1) for i in _entries(dim))
    of_later += effort
    gradients = (information.take(source, axis=0)[:, None] @ to_state)[:, 0]

    knots = sequence.copy()
    knots[0], knots[-1] = rows, rows + 1
    bands = of_later.take(knots[:-1], axis=0)
    bands += of_earlier.take(knots[1:], axis=0)
    gradients = gradients.take(knots, axis=0)
    return bands, gradients[:-1, dim:] + gradients[1:, :dim]


def _end_effort(k: int, last: int, first_slope: float, first_weight: float) -> tuple[float, ...]:
    """What c_k needs beyond `_EVEN_EFFORT` where knots are uneven: after the start, before the end.

    In units of dt the control cost is sum_k |b_k c_k-1 - (b_k + b_k+1) c_k + b_k+1 c_k+1|^2 / h_k.
    """
    b, following, after = (first_slope if k == 1 else 1.0), float(k < last), float(k + 1 < last)
    diagonal = b * b * (first_weight if k == 1 else 1.0) + (b + following) ** 2 + following
    beside = -following * (b + 2 * following + after)
    return diagonal - _EVEN_EFFORT[0], beside - _EVEN_EFFORT[1], 0.0


def _solve(bands: Array, right: Array) -> Array:
    _, solution, failure = dpbsv(
        bands.reshape(right.size, -1).T, right.reshape(-1), lower=1, overwrite_ab=1, overwrite_b=1
    )
    if failure or not math.isfinite(solution @ solution):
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
def _entries(dim: int) -> tuple[Array, Array]:
    """The flat index (D, 2D + 1) of each entry (column + offset, column), LAPACK's lower form.

    First for the columns of c_k-1, then for those of c_k.
    """
    column, offset = np.ogrid[: 2 * dim, : 2 * dim + 1]
    index = (column + offset) * 2 * dim + column
    return index[:dim], index[dim:]

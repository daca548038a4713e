"""Time warping by square-root velocity functions (SRVF), invariant to translation and speed.

Dynamic programming finds the warp γ that maximizes ∫ ⟨q₁(s), q₂(γ(s))⟩ √γ' ds, with q = ẋ / √|ẋ|.
It matches corner to corner, and stretches straight pieces uniformly. See Srivastava, Klassen, Joshi
and Jermyn, "Shape Analysis of Elastic Curves in Euclidean Spaces", 2011.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import PRECISION_METRES, SLOW_FRACTION

_MAX_CELLS = 150
_PAUSE_WEIGHT = 0.05
_SHAPE_GAINS = 1.5, 3.0
"""The ratios of variance at which matching by shape begins to count, and counts alone."""

_MOVES = np.array([(a, b) for a in range(1, 6) for b in range(1, 6) if math.gcd(a, b) == 1])
"""The steps of the dynamic program: how many cells of each curve one linear piece may span."""


def srvf_times(trajs: Sequence[Trajectory], edges: Array, cells: int = _MAX_CELLS) -> Array:
    """Times (M, cells + 1) at which trajectories correspond. An `alignment.Matcher`.

    They are compared in the axes of the frame that makes them most alike, and warped onto the one
    that is closest to their mean.

    Args:
        trajs: the M trajectories.
        edges: (M, 2) the first and last sample to match.
        cells: the resolution of the warp, at most 150.
    """
    cells = min(cells, _MAX_CELLS)
    rows, views = [], []
    for traj, (first, last) in zip(trajs, edges, strict=True):
        cuts, points = _by_arc_length(traj.curve[first : last + 1], cells)
        axes = rotations(traj.frames[::-1, 3:])
        clock = np.broadcast_to(points[:, 6:], (len(axes), cells + 1, 1))
        views.append(np.concatenate([points[:, :3] @ axes, points[:, 3:6] @ axes, clock], axis=2))
        rows.append(first + cuts)
    curves = np.swapaxes(views, 0, 1)
    srvfs = _srvf(curves).reshape(*curves.shape[:2], -1)
    dissimilarity = np.round(np.sum((srvfs - srvfs.mean(axis=1, keepdims=True)) ** 2, axis=2), 9)
    frame = dissimilarity.sum(axis=1).argmin()
    reference = dissimilarity[frame].argmin()
    warps = np.tile(np.arange(cells + 1.0), (len(trajs), 1))
    if others := [index for index in range(len(trajs)) if index != reference]:
        warps[others] = _warps(curves[frame, reference], curves[frame, others])
    matched = (np.interp(w, np.arange(cells + 1), r) for w, r in zip(warps, rows, strict=True))
    return np.array([t.time[0] + t.period * m for t, m in zip(trajs, matched, strict=True)])


def steady_or_srvf_times(trajs: Sequence[Trajectory], edges: Array, cells: int) -> Array:
    """Times (M, N) at which trajectories correspond. An `alignment.Matcher`.

    Paths from different directions have no shape in common, and matching their shapes only distorts
    their timing. So they are matched by the time spent moving, unless `srvf_times` leaves a much
    smaller variance between them.

    Args:
        trajs: the M trajectories.
        edges: (M, 2) the first and last sample to match.
        cells: the resolution of the warp, at most 150.
    """
    by_shape = srvf_times(trajs, edges, cells)
    steady = np.empty(by_shape.shape)
    for row, traj, (first, last) in zip(steady, trajs, edges, strict=True):
        moving = np.minimum(
            2 * traj.speed[first : last + 1] / traj.typical_speed / SLOW_FRACTION, 1
        )
        clock = np.cumsum(moving + _PAUSE_WEIGHT)
        row[:] = np.interp(
            np.linspace(clock[0], clock[-1], len(row)), clock, traj.time[first : last + 1]
        )
    gain = np.max(_log_variances(trajs, steady) - _log_variances(trajs, by_shape))
    return steady + np.interp(gain, np.log(_SHAPE_GAINS), [0, 1]) * (by_shape - steady)


def _log_variances(trajs: Sequence[Trajectory], times: Array) -> Array:
    """(F,) how well the paths agree at these times (M, N), in two ways.

    For each task frame, it is their variance where they pass closest to it, as around an obstacle.
    The last is their mean variance about their own chords, in the best frame's axes.
    """
    curves = np.array(
        [
            [np.interp(when, traj.time, axis) for axis in traj.curve.T[:6]]
            for traj, when in zip(trajs, times, strict=True)
        ]
    ).swapaxes(1, 2)
    frames = np.array([traj.frames for traj in trajs])
    offsets = curves[:, :, None, :3] - frames[:, None, :-1, :3]
    closest = np.linalg.norm(offsets, axis=3).mean(axis=0).argmin(axis=0)
    passing = offsets.var(axis=0).sum(axis=2)[closest, np.arange(len(closest))]

    lengths = np.linalg.norm(np.diff(curves, axis=1, prepend=curves[:, :1]), axis=2).sum(axis=0)
    done = (np.cumsum(lengths) / (lengths.sum() + 1e-12))[:, None]
    bows = curves - (1 - done) * curves[:, :1] - done * curves[:, -1:]
    views = bows.reshape(len(trajs), 1, -1, 3) @ rotations(frames[..., 3:])
    bowing = views.var(axis=0).sum(axis=(1, 2)).min() / len(done)
    return np.log(np.append(passing, bowing) + PRECISION_METRES**2)


def _by_arc_length(curve: Array, cells: int) -> tuple[Array, Array]:
    """Resample a curve (N, D) by arc length: the fractional rows (cells + 1,), and the points."""
    rows = np.arange(len(curve))
    lengths = np.cumsum(np.append(0.0, np.linalg.norm(np.diff(curve, axis=0), axis=1) + 1e-12))
    cuts = np.interp(np.linspace(0, lengths[-1], cells + 1), lengths, rows)
    return cuts, np.column_stack([np.interp(cuts, rows, column) for column in curve.T])


def _srvf(curves: Array, span: int = 1) -> Array:
    """q (..., N, D) of the chords that reach each point of curves (..., N, D) from `span` back."""
    chords = curves - curves[..., np.maximum(np.arange(curves.shape[-2]) - span, 0), :]
    return chords / np.sqrt(np.linalg.norm(chords, axis=-1, keepdims=True) + 1e-12)


def _warps(reference: Array, curves: Array) -> Array:
    """(M, N) the fractional index in each of the curves (M, N, D) of each reference point (N, D).

    All are sampled by arc length, and their ends correspond.
    """
    count, size, reach = len(curves), len(reference), _MOVES.max()
    both = np.concatenate([reference[None], curves])
    srvfs = np.array([_srvf(both, span) for span in range(1, reach + 1)])
    ours = srvfs[_MOVES[:, 0] - 1, 0]
    theirs = srvfs[_MOVES[:, 1] - 1, 1:].reshape(len(_MOVES), count * size, -1)
    best = np.full((reach + size, count, reach + size), -np.inf)
    best[reach, :, reach] = 0.0
    shifted = sliding_window_view(best, size, axis=2)
    rows, columns = (reach - _MOVES).T
    moves = np.zeros((count, size, size), dtype=np.int8)
    for row in range(1, size):
        options = shifted[rows + row, :, columns]
        options += (theirs @ ours[:, row, :, None]).reshape(options.shape)
        best[reach + row, :, reach:] = top = options.max(axis=0)
        # Ties, as along a straight line, go to the first move and not to rounding errors.
        moves[:, row] = (options >= top - 1e-9).argmax(axis=0)
    return np.array([_backtrack(table) for table in moves])


def _backtrack(moves: Array) -> Array:
    """(N,) the best whole warp, from a table (N, N) of the best move to each cell."""
    corners, strides = [(len(moves) - 1, len(moves) - 1)], _MOVES.tolist()
    while any(corner := corners[-1]):
        down, across = strides[moves[corner]]
        corners.append((corner[0] - down, corner[1] - across))
    return np.interp(np.arange(len(moves)), *np.transpose(corners[::-1]))

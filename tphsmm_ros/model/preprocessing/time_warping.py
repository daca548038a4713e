"""Curves matched by their whole shape, wherever they lie and however fast they were drawn.

A warp γ of one curve onto another is scored by ∫ ⟨q₁(s), q₂(γ(s))⟩ √γ' ds, with q = ẋ / √|ẋ|, the
square-root velocity. The best one puts corner on corner, and stretches a straight piece evenly.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.preprocessing.trajectories import Trajectory

_MOST_CELLS = 150
_MOVES = np.array([(a, b) for a in range(1, 6) for b in range(1, 6) if math.gcd(a, b) == 1])
"""The cells of each curve that one piece of a warp may span."""


def matched_times(tracks: Sequence[Trajectory], edges: Array, cells: int = _MOST_CELLS) -> Array:
    """Times (M, cells + 1) at which tracks are at like places, between their samples (M, 2).

    They are compared in the axes of whichever frame makes them most alike, and warped onto the one
    that is most like the rest.
    """
    cells = min(cells, _MOST_CELLS)
    rows, views = [], []
    for track, (first, last) in zip(tracks, edges, strict=True):
        cuts, points = _evenly_spaced(track.curve[first : last + 1], cells)
        turns = rotations(track.frames[::-1, 3:])
        clock = np.broadcast_to(points[:, 6:], (len(turns), cells + 1, 1))
        views.append(np.concatenate([points[:, :3] @ turns, points[:, 3:6] @ turns, clock], axis=2))
        rows.append(first + cuts)
    curves = np.swapaxes(views, 0, 1)
    roots = _root_velocities(curves).reshape(*curves.shape[:2], -1)
    unlike = np.round(np.sum((roots - roots.mean(axis=1, keepdims=True)) ** 2, axis=2), 9)
    frame = unlike.sum(axis=1).argmin()
    guide = unlike[frame].argmin()
    warps = np.tile(np.arange(cells + 1.0), (len(tracks), 1))
    if others := [index for index in range(len(tracks)) if index != guide]:
        warps[others] = _warps(curves[frame, guide], curves[frame, others])
    return np.array(
        [
            track.time[0] + track.period * np.interp(warp, np.arange(cells + 1), cuts)
            for track, warp, cuts in zip(tracks, warps, rows, strict=True)
        ]
    )


def _evenly_spaced(curve: Array, cells: int) -> tuple[Array, Array]:
    """The fractional rows (cells + 1,) that cut a curve (N, D) equally, and the points there."""
    rows = np.arange(len(curve))
    lengths = np.cumsum(np.append(0.0, np.linalg.norm(np.diff(curve, axis=0), axis=1) + 1e-12))
    cuts = np.interp(np.linspace(0, lengths[-1], cells + 1), lengths, rows)
    return cuts, np.column_stack([np.interp(cuts, rows, column) for column in curve.T])


def _root_velocities(curves: Array, span: int = 1) -> Array:
    """q (..., N, D) of the chords that reach each point of curves (..., N, D) from `span` back."""
    chords = curves - curves[..., np.maximum(np.arange(curves.shape[-2]) - span, 0), :]
    return chords / np.sqrt(np.linalg.norm(chords, axis=-1, keepdims=True) + 1e-12)


def _warps(guide: Array, curves: Array) -> Array:
    """(M, N) the fractional point of each of the curves (M, N, D) at each point of a guide (N, D).

    All are evenly spaced, and their ends correspond.
    """
    count, size, reach = len(curves), len(guide), _MOVES.max()
    both = np.concatenate([guide[None], curves])
    roots = np.array([_root_velocities(both, span) for span in range(1, reach + 1)])
    ours = roots[_MOVES[:, 0] - 1, 0]
    theirs = roots[_MOVES[:, 1] - 1, 1:].reshape(len(_MOVES), count * size, -1)
    best = np.full((reach + size, count, reach + size), -np.inf)
    best[reach, :, reach] = 0.0
    shifted = sliding_window_view(best, size, axis=2)
    rows, columns = (reach - _MOVES).T
    moves = np.zeros((count, size, size), dtype=np.int8)
    for row in range(1, size):
        options = shifted[rows + row, :, columns]
        options += (theirs @ ours[:, row, :, None]).reshape(options.shape)
        best[reach + row, :, reach:] = top = options.max(axis=0)
        # Rounding must not choose between equals, as along a straight line: the plainest move wins.
        moves[:, row] = (options >= top - 1e-9).argmax(axis=0)
    return np.array([_traced_back(table) for table in moves])


def _traced_back(moves: Array) -> Array:
    """(N,) the best whole warp, from a table (N, N) of the best move to each cell."""
    corners, strides = [(len(moves) - 1, len(moves) - 1)], _MOVES.tolist()
    while any(corner := corners[-1]):
        down, across = strides[moves[corner]]
        corners.append((corner[0] - down, corner[1] - across))
    return np.interp(np.arange(len(moves)), *np.transpose(corners[::-1]))

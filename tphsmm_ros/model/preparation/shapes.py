"""Curves matched by their whole shape, wherever they lie and however fast they were drawn.

A warp γ of one curve onto another is scored by ∫ ⟨q₁(s), q₂(γ(s))⟩ √γ' ds, with q = ẋ / √|ẋ|, the
square-root velocity. The best one puts corner on corner, and stretches a straight piece evenly.
"""

import math
from collections.abc import Sequence

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.preparation.tracks import Track

_MOST_CELLS = 150
_MOVES = np.array([(a, b) for a in range(1, 6) for b in range(1, 6) if math.gcd(a, b) == 1])
"""The cells of each curve that one piece of a warp may span."""


def matched_times(tracks: Sequence[Track], edges: Array, cells: int = _MOST_CELLS) -> Array:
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
    warps = _warps(curves[frame, unlike[frame].argmin()], curves[frame])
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
    spans = range(1, reach + 1)
    ours = np.array([_root_velocities(guide, span) for span in spans])[_MOVES[:, 0] - 1]
    theirs = np.array([_root_velocities(curves, span) for span in spans])[_MOVES[:, 1] - 1]
    theirs = theirs.swapaxes(1, 2).reshape(len(_MOVES), size * count, -1)
    best = np.full((reach + size, reach + size, count), -np.inf)
    best[reach, reach] = 0.0
    moves = np.zeros((size, size, count), dtype=int)
    columns = reach + np.arange(size) - _MOVES[:, 1:]
    for row in range(1, size):
        gains = (theirs @ ours[:, row, :, None]).reshape(-1, size, count)
        options = best[reach + row - _MOVES[:, :1], columns] + gains
        # Rounding must not choose between equals, as along a straight line: the plainest move wins.
        moves[row] = np.round(options, 9).argmax(axis=0)
        best[reach + row, reach:] = options.max(axis=0)

    matched = np.empty((count, size))
    for curve in range(count):
        corners = [np.array([size - 1, size - 1])]
        while corners[-1].any():
            corners.append(corners[-1] - _MOVES[moves[corners[-1][0], corners[-1][1], curve]])
        matched[curve] = np.interp(np.arange(size), *np.transpose(corners[::-1]))
    return matched

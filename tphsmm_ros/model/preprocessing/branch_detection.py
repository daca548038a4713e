"""Detect where a task branches, such as left and right of an obstacle, by clustering."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.ndimage import find_objects, label
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.scales import REPEATABILITY_METRES

_MIN_GAP_METRES = 0.08
_MAX_BRANCHES = 4
_MIN_CONTRAST = 4.0
# The ratio of gap to spread is held higher where the groups do not rejoin: people start and stop
# anywhere, which forms groups by chance.
_MIN_CONTRAST_AT_ENDS = 10.0
_STILL_APART = 0.7
_REJOINED = 0.4
_WIDEST_PART = 0.6


def detect_branches(local: Array, poses: Array, phases: Array) -> Array:
    """(M, P) the branch that each demonstration takes in each phase; 0 where there is only one.

    A task branches where its demonstrations form tight groups that are far apart across the
    direction of travel, and the poses of the task frames do not explain the gap.

    Args:
        local: (M, T, F, 16) aligned samples in each frame.
        poses: (M, F, 7) the frames.
        phases: (T,) the phase of each step, rising from 0 to P - 1.
    """
    count = phases[-1] + 1
    if len(local) == 1:
        return np.zeros((1, count), dtype=int)
    frame_rotations = rotations(poses[..., 3:])
    offsets = [_lateral_offsets(local[:, phases == phase]) for phase in range(count)]
    blends = [_best_blend(offset, frame_rotations) for offset in offsets]
    together = np.zeros(len(local), dtype=int)
    unexplained = np.array([_pooled_spread(blend, together)[0] for blend in blends])
    views = [np.concatenate(pair, axis=1) for pair in zip(offsets, blends, strict=True)]
    splits = [_best_split(*pair) for pair in zip(views, unexplained, strict=True)]

    branches = np.zeros((len(local), count), dtype=int)
    for phase in sorted(range(count), key=lambda phase: -splits[phase][0]):
        contrast, groups = splits[phase]
        tight = unexplained < _REJOINED * unexplained[phase]
        rejoins = tight[:phase].any() and tight[phase:].any()
        if (
            contrast < (_MIN_CONTRAST if rejoins else _MIN_CONTRAST_AT_ENDS)
            or branches[:, phase].any()
        ):
            continue
        apart = [_pooled_spread(view, groups).min() for view in views] < _STILL_APART * unexplained
        joined = np.flatnonzero(~apart | branches.any(axis=0))
        first = np.max(joined[joined < phase] + 1, initial=0)
        branches[:, first : np.min(joined[joined > phase], initial=count)] = groups[:, None]
    return branches


def widest_parts(local: Array, paths: Array) -> Array:
    """(M, T) a label for each branch of `paths` (M, T) where they are farthest apart; else 0."""
    labels = np.zeros_like(paths)
    for (span,) in find_objects(label(np.ptp(paths, axis=0) > 0)[0]):
        spreads = local[:, span, :, layout.POSITION].std(axis=0)
        widths = np.linalg.norm(spreads, axis=2).min(axis=1)
        wide = span.start + np.flatnonzero(widths >= _WIDEST_PART * widths.max())
        labels[:, wide[0] : wide[-1] + 1] = 1 + paths[:, span.start + widths.argmax(), None]
    return labels


def _lateral_offsets(samples: Array) -> Array:
    """(M, F, 3) each demonstration's offset from the mean, across the direction of travel."""
    positions = samples[..., layout.POSITION].mean(axis=1)
    offsets = positions - positions.mean(axis=0)
    travel = (samples[:, -1] - samples[:, 0])[..., layout.POSITION]
    headings = travel / np.hypot(np.linalg.norm(travel, axis=2, keepdims=True), 0.002)
    return offsets - np.sum(offsets * headings, axis=2, keepdims=True) * headings


def _best_blend(offsets: Array, frame_rotations: Array) -> Array:
    """(M, 1, 3) the smallest convex combination of the frames' offsets, in the base's axes."""
    in_base = (frame_rotations @ offsets[..., None])[..., 0]
    columns = np.moveaxis(in_base, 1, 2).reshape(-1, in_base.shape[1])
    # The last row asks for a sum of 1; any shortfall is a common scale, which is divided out.
    system = np.vstack([columns, np.ones(columns.shape[1])])
    weights, _ = nnls(system, np.append(np.zeros(len(columns)), 1.0), maxiter=1000)
    return np.einsum("mfi,f->mi", in_base, weights / weights.sum())[:, None]


def _pooled_spread(views: Array, groups: Array) -> Array:
    """(V,) the pooled standard deviation of offsets (M, V, 3) within groups (M,), metres."""
    centres = np.array([views[groups == group].mean(axis=0) for group in range(groups.max() + 1)])
    squares = np.sum((views - centres[groups]) ** 2, axis=(0, 2))
    return np.hypot(np.sqrt(squares / max(len(groups) - len(centres), 1)), REPEATABILITY_METRES)


def _best_split(views: Array, unexplained: float) -> tuple[float, Array]:
    """The single-linkage groups (M,) with the best ratio of gap to spread, and that ratio first."""
    best = 0.0, np.zeros(len(views), dtype=int)
    if 2 * unexplained <= _MIN_GAP_METRES:
        return best
    for view in views.swapaxes(0, 1):
        tree = linkage(pdist(view), "single")
        for count in range(2, int(np.clip(len(views) // 2, 2, _MAX_BRANCHES)) + 1):
            # A gap as observed from one frame may be explained by the other frames.
            gap = min(tree[1 - count, 2], 2 * unexplained)
            if gap > _MIN_GAP_METRES:
                groups = fcluster(tree, tree[1 - count, 2] - 1e-9, "distance") - 1
                contrast = gap / _pooled_spread(view[:, None], groups)[0]
                if contrast > best[0]:
                    best = contrast, groups
    return best

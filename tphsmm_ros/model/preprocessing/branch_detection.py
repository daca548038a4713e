"""Where a task was shown in more than one way, such as left and right of an obstacle."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.ndimage import find_objects, label
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from tphsmm_ros.arrays import Array
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.scales import SLOP_METRES

_LEAST_GAP_METRES = 0.08
_MOST_BRANCHES = 4
_CONTRAST = 4.0
# A teacher takes hold and lets go anywhere, which looks like a fork by chance.
_OPEN_END_CONTRAST = 10.0
_STILL_APART = 0.7
_REJOINED = 0.4
_WIDEST_PART = 0.6


def branches_taken(local: Array, poses: Array, phases: Array) -> Array:
    """(M, phases) the branch that each demonstration takes in each phase; 0 where all go alike.

    A task forks where its demonstrations fall into tight groups, far apart across the direction
    of travel, and the frames' places do not account for it.

    Args:
        local: (M, T, F, 16) aligned samples. poses: (M, F, 7) the frames. phases: (T,) rising.
    """
    count = phases[-1] + 1
    if len(local) == 1:
        return np.zeros((1, count), dtype=int)
    turns = rotations(poses[..., 3:])
    offsets = [_sideways(local[:, phases == phase]) for phase in range(count)]
    blends = [_best_blend(offset, turns) for offset in offsets]
    together = np.zeros(len(local), dtype=int)
    unexplained = np.array([_within(blend, together)[0] for blend in blends])
    views = [np.concatenate(pair, axis=1) for pair in zip(offsets, blends, strict=True)]
    forks = [_clearest_fork(*pair) for pair in zip(views, unexplained, strict=True)]

    ways = np.zeros((len(local), count), dtype=int)
    for phase in sorted(range(count), key=lambda phase: -forks[phase][0]):
        contrast, groups = forks[phase]
        tight = unexplained < _REJOINED * unexplained[phase]
        rejoins = tight[:phase].any() and tight[phase:].any()
        if contrast < (_CONTRAST if rejoins else _OPEN_END_CONTRAST) or ways[:, phase].any():
            continue
        apart = [_within(view, groups).min() for view in views] < _STILL_APART * unexplained
        joined = np.flatnonzero(~apart | ways.any(axis=0))
        first = np.max(joined[joined < phase] + 1, initial=0)
        ways[:, first : np.min(joined[joined > phase], initial=count)] = groups[:, None]
    return ways


def branch_labels(local: Array, paths: Array) -> Array:
    """(M, T) 0, but over the widest part of each fork of `paths` (M, T) a label for each branch."""
    labels = np.zeros_like(paths)
    for (fork,) in find_objects(label(np.ptp(paths, axis=0) > 0)[0]):
        spreads = local[:, fork, :, layout.POSITION].std(axis=0)
        widths = np.linalg.norm(spreads, axis=2).min(axis=1)
        wide = fork.start + np.flatnonzero(widths >= _WIDEST_PART * widths.max())
        labels[:, wide[0] : wide[-1] + 1] = 1 + paths[:, fork.start + widths.argmax(), None]
    return labels


def _sideways(samples: Array) -> Array:
    """(M, F, 3) each demonstration's offset from their mean, less its part along the travel."""
    places = samples[..., layout.POSITION].mean(axis=1)
    offsets = places - places.mean(axis=0)
    travel = (samples[:, -1] - samples[:, 0])[..., layout.POSITION]
    headings = travel / np.hypot(np.linalg.norm(travel, axis=2, keepdims=True), 0.002)
    return offsets - np.sum(offsets * headings, axis=2, keepdims=True) * headings


def _best_blend(offsets: Array, turns: Array) -> Array:
    """(M, 1, 3) the offsets from the weighted mean of the frames that leaves the least."""
    placed = (turns @ offsets[..., None])[..., 0]
    columns = np.moveaxis(placed, 1, 2).reshape(-1, placed.shape[1])
    # The last row asks for a sum of 1; any shortfall is a common scale, which is divided out.
    system = np.vstack([columns, np.ones(columns.shape[1])])
    weights, _ = nnls(system, np.append(np.zeros(len(columns)), 1.0), maxiter=1000)
    return np.einsum("mfi,f->mi", placed, weights / weights.sum())[:, None]


def _within(views: Array, groups: Array) -> Array:
    """(V,) metres: the pooled spread of offsets (M, V, 3) within groups (M,)."""
    centres = np.array([views[groups == group].mean(axis=0) for group in range(groups.max() + 1)])
    squares = np.sum((views - centres[groups]) ** 2, axis=(0, 2))
    return np.hypot(np.sqrt(squares / max(len(groups) - len(centres), 1)), SLOP_METRES)


def _clearest_fork(views: Array, unexplained: float) -> tuple[float, Array]:
    """The best ratio of the gap between groups to the spread within them, and the groups (M,)."""
    best = 0.0, np.zeros(len(views), dtype=int)
    if 2 * unexplained <= _LEAST_GAP_METRES:
        return best
    for view in views.swapaxes(0, 1):
        tree = linkage(pdist(view), "single")
        for count in range(2, int(np.clip(len(views) // 2, 2, _MOST_BRANCHES)) + 1):
            # One frame's view can show a gap that the other frames account for.
            gap = min(tree[1 - count, 2], 2 * unexplained)
            if gap > _LEAST_GAP_METRES:
                groups = fcluster(tree, tree[1 - count, 2] - 1e-9, "distance") - 1
                contrast = gap / _within(view[:, None], groups)[0]
                if contrast > best[0]:
                    best = contrast, groups
    return best

"""A direct approach from starts that vary widely.

Seen from a rotated object, the mean start swings far to one side, and blending that with the
start's own frame gives an S-curve. People instead head straight for a point near the object, and
follow its axes only from there. So up to the step c at which they reach that point p,

    x(t) = (1 − s(t)) x(0) + s(t) p + the mean deviation from that line,

with s the fraction of the path covered. Two frames with the base's axes express this: one at the
start, with weight 1 − s, and one at p, with weight s.
"""

from dataclasses import replace

import numpy as np

from tphsmm_ros.model import layout
from tphsmm_ros.model.derived import DerivedFrame
from tphsmm_ros.model.maths.frames import rotations
from tphsmm_ros.model.preprocessing.frame_selection import with_frames
from tphsmm_ros.model.preprocessing.training_set import TrainingSet
from tphsmm_ros.model.scales import NEAR_METRES

_CANDIDATES = 12
_TOLERANCE = 1.1
"""Of the steps that fit within this factor of the best, the earliest gives the safest approach."""

_OVERFIT = 1.5
"""How much worse than weights that were fitted at each step the line may fit, and still be used."""


def add_direct_approach(data: TrainingSet) -> TrainingSet:
    """Use a direct approach to the first keypose, if the starts vary and that explains them."""
    segments = data.aligned.segments
    end = int(np.sum(segments == 0)) - 1
    if len(data.trajs) == 1 or end < _CANDIDATES:
        return data
    weights, residuals = data.fit_frame_weights()
    target = int(weights.dominant[0] if data.keyposes else weights.values[-1, :, 0].argmax())
    if len(data.frames) <= target < len(data.oriented) - 1:
        return data
    paths, poses = data.aligned.states[:, : end + 1, layout.POSITION], data.poses[:, target]
    local = data.observed[:, : end + 1, target, layout.POSITION].mean(axis=0)
    predicted = local @ rotations(poses[:, 3:]).swapaxes(1, 2) + poses[:, None, :3]
    if np.linalg.norm((paths - predicted)[:, 0].std(axis=0, ddof=1)) < NEAR_METRES:
        return data

    lengths = np.cumsum(np.linalg.norm(np.diff(paths, axis=1, prepend=paths[:, :1]), axis=2), 1)
    steps, fractions, squares = np.linspace(end // 4, end, _CANDIDATES).astype(int), [], []
    for step in steps:
        done = np.minimum(lengths / (lengths[:, step, None] + 1e-12), 1).mean(axis=0)[:, None]
        goals = predicted[:, np.maximum(np.arange(end + 1), step)]
        fractions.append(done[:step, 0])
        squares.append(np.var(paths - (1 - done) * paths[:, :1] - done * goals, axis=0).sum())
    if min(squares) > _OVERFIT * residuals[:, : end + 1, layout.POSITION].var(axis=0).sum():
        return data
    best = int(np.argmax(np.array(squares) <= _TOLERANCE * min(squares)))
    step, start, goal = steps[best], len(data.frames), target
    if data.oriented[target]:
        frame = DerivedFrame("approach", (target,), offset=tuple(local[step].tolist()))
        data, goal = with_frames(data, [*data.derived, frame]), len(data.oriented) - 1
    approach = np.zeros((end + 1, len(data.oriented)))
    approach[:step, start], approach[:step, goal] = 1 - fractions[best], fractions[best]
    approach[step:, target] = 1.0
    return replace(data, approach=approach)

"""Infer the symmetries that a teacher used, and fold the demonstrations by them.

People grasp a cube by whichever side is nearest, and hold a parallel gripper either way round. The
mean of such grasps is no grasp. So a task frame is rotated about its z axis by a multiple of 2π/n,
and the hand about its own by π, in those demonstrations where that makes the grasps and releases
agree far better than chance would.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths.frames import about_z, rotations
from tphsmm_ros.model.preprocessing.frame_weights import (
    STRONG_EVIDENCE,
    log_likelihoods,
    log_priors,
)
from tphsmm_ros.model.preprocessing.gripper_events import find_events
from tphsmm_ros.model.preprocessing.training_set import SkillFields, TrainingSet
from tphsmm_ros.model.preprocessing.trajectories import Trajectory, canonical_order
from tphsmm_ros.model.scales import POSE_WEIGHTS
from tphsmm_ros.model.storage import MAX_EXAMPLES

_ORDERS = (2, 3, 4, 6)
_MIN_DEMONSTRATIONS = 3
_MAX_CHANCE = 0.02
_STORED_ORIENTATIONS = 16
_FLIP = layout.FLIPPED_HAND[layout.POSE, layout.POSE]


class _Folding(NamedTuple):
    """The hand (M, C, 7) at the gripper events and the frames (M, N, 7), after folding."""

    hands: Array
    frames: Array
    flips: Array
    orders: dict[int, int]

    @property
    def local(self) -> Array:
        """(M, C, N, 7) the hand in each frame."""
        offsets = self.hands[:, :, None, None, :3] - self.frames[:, None, :, None, :3]
        positions = (offsets @ rotations(self.frames[:, None, :, 3:]))[..., 0, :]
        inverses = quaternions.conjugate(self.frames[:, None, :, 3:])
        return np.concatenate(
            [positions, quaternions.multiply(inverses, self.hands[:, :, None, 3:])], axis=3
        )

    @property
    def score(self) -> float:
        """The log odds of all events, each in its best frame, less a price for each symmetry."""
        local, dof = self.local, len(self.hands) - 1
        unrotated = self.hands[:, :, None, :3] - self.frames[:, None, :, :3]
        positions = np.concatenate([local[..., :3], unrotated], axis=2).var(axis=0).sum(axis=2)
        # A distant object may be rotated like the hand by chance, so it counts for less than the
        # nearest one. The base does not: the hand may keep its orientation over a round object.
        priors = log_priors(np.linalg.norm(local[..., :3], axis=3).mean(axis=0))
        priors -= priors.max(axis=1, keepdims=True)
        priors[:, -1] = 0.0
        arcs = priors + log_likelihoods((dof + 1) * _arc_variances(local[..., 3:]), dof)
        fit = np.sum(log_likelihoods((dof + 1) * positions.min(axis=1), dof) + arcs.max(axis=1))
        return float(fit - STRONG_EVIDENCE * (len(self.orders) + 3 * self.flips.any()))


def fold(trajs: Sequence[Trajectory]) -> tuple[list[Trajectory], dict[int, int]]:
    """The folded trajectories, and the order of each symmetric task frame, by its index."""
    ordered = canonical_order(trajs)
    if len(trajs) < _MIN_DEMONSTRATIONS or any(t.source.orientation is None for t in trajs):
        return list(trajs), {}
    if not (events := find_events(ordered)):
        return list(trajs), {}
    samples = np.transpose([event.samples for event in events])
    hands = np.array([t.values[at, layout.POSE] for t, at in zip(ordered, samples, strict=True)])
    plain = _Folding(hands, np.array([t.frames for t in ordered]), np.zeros(len(trajs), bool), {})
    candidates = [plain, *(_flip_hands(plain, frame) for frame in range(plain.frames.shape[1]))]
    distinct = {c.flips.tobytes(): c for c in candidates}.values()
    best = max(map(_fold_frames, distinct), key=lambda folding: folding.score)
    if not best.orders and not best.flips.any():
        return list(trajs), {}
    folded = {}
    for traj, frames, flip in zip(ordered, best.frames, best.flips.tolist(), strict=True):
        values = traj.values @ layout.FLIPPED_HAND[:8, :8] if flip else traj.values
        folded[traj] = replace(traj, values=values, frames=frames, flipped=flip)
    return [folded[traj] for traj in trajs], best.orders


def _flip_hands(plain: _Folding, frame: int) -> _Folding:
    """Flip the fewest hands so that all agree in one frame at the first event, if they then do."""
    local = plain.local[:, 0, frame]
    flips = np.abs((local @ _FLIP)[:, 3:] @ local[0, 3:]) > np.abs(local[:, 3:] @ local[0, 3:])
    flips ^= flips.mean() > 0.5
    hands = np.where(flips[:, None, None], plain.hands @ _FLIP, plain.hands)
    flipped = plain._replace(hands=hands, flips=flips)
    return flipped if _beats_chance(flipped.local[:, 0, frame], 2) else plain


def _fold_frames(folding: _Folding) -> _Folding:
    """Give each task frame in turn the order that scores best, at the event nearest to it."""
    for frame in range(folding.frames.shape[1] - 1):
        event = np.linalg.norm(folding.local[:, :, frame, :3], axis=2).mean(axis=0).argmin()
        candidates = [folding]
        for order in _ORDERS:
            sides = np.repeat(folding.frames[None], order, axis=0)
            for side, frames in enumerate(sides):
                turn = about_z(2 * np.pi * side / order)
                frames[:, frame, 3:] = quaternions.multiply(frames[:, frame, 3:], turn)
            local = np.array([folding._replace(frames=f).local[:, event, frame] for f in sides])
            picks = np.abs(local[..., 3:] @ local[0, 0, 3:]).argmax(axis=0)
            demos = np.arange(len(picks))
            if picks.any() and _beats_chance(local[picks, demos], order):
                frames = sides[(picks - np.bincount(picks).argmax()) % order, demos]
                candidates.append(
                    folding._replace(frames=frames, orders=folding.orders | {frame: order})
                )
        folding = max(candidates, key=lambda candidate: round(candidate.score, 6))
    return folding


def _beats_chance(local: Array, order: int) -> bool:
    """Whether folded poses (M, 7) agree better than any angles would, folded by this order."""
    arc = np.sqrt(_arc_variances(local[:, 3:]) * len(local) / (len(local) - 1))
    width = 3 * 2 * arc / POSE_WEIGHTS[-1]  # radians that hold most of them
    return bool((width * order / (2 * np.pi)) ** (len(local) - 1) < _MAX_CHANCE)


def _arc_variances(quats: Array) -> Array:
    """(...) the variance of quaternions (M, ..., 4) of either sign, as arcs in m²."""
    scatter = np.einsum("m...i,m...j->...ij", quats, quats) / len(quats)
    return np.maximum(1 - np.linalg.eigvalsh(scatter)[..., -1], 0.0) * POSE_WEIGHTS[-1] ** 2


def symmetry_fields(data: TrainingSet, orders: dict[int, int]) -> SkillFields:
    """The fields of a `Skill` that describe its symmetries, given the `orders` from `fold`."""
    symmetry = {data.frames[frame]: n for frame, n in orders.items() if data.oriented[frame]}
    reversible = any(traj.flipped for traj in data.trajs)
    if not symmetry and not reversible:
        return {}
    shown = []
    for traj in data.trajs[-MAX_EXAMPLES:]:
        poses = traj.at(np.linspace(traj.time[0], traj.time[-1], _STORED_ORIENTATIONS))[
            :, layout.POSE
        ]
        shown.append((poses @ _FLIP if traj.flipped else poses)[:, layout.QUATERNION])
    signs = quaternions.agreeing_signs(np.array(shown)[:, 0])
    flips = np.array([traj.flipped for traj in data.trajs])
    fields: SkillFields = {}
    if 0 < flips.mean() < 1:
        ways = [data.poses[flips == flip, :, 3:].mean(axis=0) for flip in (False, True)]
        fields["frame_orientations"] = np.array(ways)
    return fields | {
        "symmetry": symmetry,
        "reversible_hand": reversible,
        "hand_orientations": np.vstack(shown * signs[:, None, None]),
    }

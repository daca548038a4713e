"""Derived frames: task frames that are computed from the tracked ones and the hand's start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.quaternions import IDENTITY, conjugate, multiply, normalised, signs
from tphsmm_ros.model.maths.frames import rotations

LABELS = {
    "start": "(start)",
    "hand": "(starting hand)",
    "toward": "({} toward {})",
    "halfway": "(halfway from {} to {})",
    "approach": "(approach to {})",
}


class DerivedFrame(NamedTuple):
    """The definition of a derived frame.

    Attributes:
        kind: "start" is the hand's initial position, with the base's axes. "hand" is its initial
            pose. "toward" is at one task frame, z up, with its x axis toward another, as for a
            push. "halfway" is midway along the screw motion from one to another, as for a hinge.
            "approach" is at a point that is fixed in one task frame, with the base's axes.
        sources: the indices of those task frames.
        turn: the typical quaternion of the second in the first. It selects the sense of rotation.
        offset: that point, in metres.
    """

    kind: str
    sources: tuple[int, ...] = ()
    turn: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def is_oriented(self) -> bool:
        """Whether it has axes of its own."""
        return self.kind not in ("start", "approach")

    def label(self, frames: Sequence[str]) -> str:
        """Its name in reports, given the task frames' names."""
        return LABELS[self.kind].format(*(frames[source] for source in self.sources))

    def pose(self, start: Pose, frames: Array) -> Pose:
        """Its pose (7,), given the hand's initial pose (7,) and the task frames' poses (F, 7)."""
        if self.kind == "start":
            return np.concatenate([start[:3], IDENTITY])
        if self.kind == "hand":
            return start
        if self.kind == "approach":
            source = frames[self.sources[0]]
            return np.concatenate([source[:3] + rotations(source[3:]) @ self.offset, IDENTITY])
        first, second = frames[list(self.sources)]
        offset = second[:3] - first[:3]
        if self.kind == "toward":
            half = np.arctan2(offset[1], offset[0]) / 2
            return np.array([*first[:3], 0.0, 0.0, np.sin(half), np.cos(half)])
        sign = signs(multiply(conjugate(first[3:]), second[3:]) @ self.turn)
        middle = normalised(first[3:] + sign * second[3:] + 1e-9)
        # The screw's second half is its first half u rotated by H, so the offset is (I + H) u.
        rotation = rotations(multiply(middle, conjugate(first[3:])))
        half_offset = np.linalg.solve((1 + 1e-9) * np.eye(3) + rotation, offset)
        return np.concatenate([first[:3] + half_offset, middle])


def halfway(first: int, second: int, poses: Array) -> DerivedFrame:
    """Define the frame halfway between two task frames.

    Args:
        first, second: their indices.
        poses: (M, F, 7) the task frames in each demonstration.
    """
    relative = multiply(conjugate(poses[:, first, 3:]), poses[:, second, 3:])
    typical = np.linalg.svd(relative)[2][0]
    return DerivedFrame("halfway", (first, second), tuple((typical * signs(typical[3])).tolist()))

"""Frames that nobody tracks, because they follow from the hand's start and the task frames."""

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
}


class Derived(NamedTuple):
    """How to make a frame.

    Attributes:
        kind: "start" is where the hand began, with the base's axes, and "hand" is its whole pose
            there. "toward" stands upright at one task frame with its x axis toward another, as a
            push does. "halfway" is on the screw that takes one to the other, as a hinge does.
        sources: the indices of those two task frames.
        turn: the usual quaternion of the second in the first, which says which way round to go.
    """

    kind: str
    sources: tuple[int, ...] = ()
    turn: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)

    def label(self, frames: Sequence[str]) -> str:
        """Its name for people, given the task frames' names."""
        return LABELS[self.kind].format(*(frames[source] for source in self.sources))

    def pose(self, start: Pose, frames: Array) -> Pose:
        """Its pose, given the hand's at the start and the task frames' (F, 7)."""
        if self.kind == "start":
            return np.concatenate([start[:3], IDENTITY])
        if self.kind == "hand":
            return start
        first, second = frames[list(self.sources)]
        stride = second[:3] - first[:3]
        if self.kind == "toward":
            half = np.arctan2(stride[1], stride[0]) / 2
            return np.array([*first[:3], 0.0, 0.0, np.sin(half), np.cos(half)])
        sign = signs(multiply(conjugate(first[3:]), second[3:]) @ self.turn)
        middle = normalised(first[3:] + sign * second[3:] + 1e-9)
        # The screw's second half is its first half turned by H, so the stride is (I + H) u.
        turn = rotations(multiply(middle, conjugate(first[3:])))
        half_stride = np.linalg.solve((1 + 1e-9) * np.eye(3) + turn, stride)
        return np.concatenate([first[:3] + half_stride, middle])


def halfway(first: int, second: int, taught: Array) -> Derived:
    """The frame between two of the task frames (M, F, 7) of the demonstrations."""
    turns = multiply(conjugate(taught[:, first, 3:]), taught[:, second, 3:])
    usual = np.linalg.svd(turns)[2][0]
    return Derived("halfway", (first, second), tuple((usual * signs(usual[3])).tolist()))

"""The samples of a recording, and their conversion to a demonstration."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.io.demonstrations.rates import from_poses
from tphsmm_ros.model.demonstration import Demonstration

_SHORTEST_GAP_SECONDS = 0.1
_GAP_IN_MEDIAN_STEPS = 5


class Sample(NamedTuple):
    """The state at one instant, in plain numbers that JSON can store.

    Attributes:
        time: seconds on any clock.
        pose: the tip in the base frame: metres, then a quaternion.
        gripper: 0 open to 1 closed.
        frames: the poses of the task frames that are visible.
        joints: joint positions by name, rad.
    """

    time: float
    pose: Sequence[float]
    gripper: float
    frames: dict[str, Sequence[float]]
    joints: dict[str, float]


class Gap(NamedTuple):
    """An interval without samples. Both fields are in seconds, `start` from the first sample."""

    start: float
    duration: float


def assemble(samples: Sequence[Sample], frames: Iterable[str], name: str) -> Demonstration:
    """Build a demonstration that starts at time zero, with velocities.

    Args:
        samples: in order of time. Only the joints that every sample has are kept.
        frames: the task frames. A frame's pose is NaN in the samples that lack it.
        name: names the demonstration in messages.
    """
    time = np.array([sample.time for sample in samples])
    poses = np.array([sample.pose for sample in samples])
    occluded = [math.nan] * 7
    joints = [name for name in samples[0].joints if all(name in s.joints for s in samples)]
    gripper = np.array([sample.gripper for sample in samples])
    frame_poses = {key: np.array([s.frames.get(key, occluded) for s in samples]) for key in frames}
    angles = {key: np.array([s.joints[key] for s in samples]) for key in joints}
    return from_poses(time, poses, gripper, frames=frame_poses, joints=angles, name=name)


def find_gaps(time: Array) -> tuple[Gap, ...]:
    """The steps of `time` (T,) that are long, both in seconds and relative to the median."""
    steps = np.diff(time)
    if not len(steps):
        return ()
    threshold = max(_SHORTEST_GAP_SECONDS, _GAP_IN_MEDIAN_STEPS * float(np.median(steps)))
    return tuple(Gap(float(time[n]), float(steps[n])) for n in np.flatnonzero(steps > threshold))


def visible_fractions(demo: Demonstration) -> dict[str, float]:
    """For each task frame, the fraction of the samples in which it was visible."""
    return {name: float(np.isfinite(poses[:, 0]).mean()) for name, poses in demo.frames.items()}

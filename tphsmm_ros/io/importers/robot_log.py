"""What another program recorded of a Baxter, and the demonstration that is in it."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Frames, Pose
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.io.demonstrations.rates import derived_rates
from tphsmm_ros.io.limits import MAX_SECONDS
from tphsmm_ros.io.recording.samples import is_plausible
from tphsmm_ros.model.demonstration import Demonstration

_log = logging.getLogger(__name__)

Arms = Mapping[str, tuple[str, ...]]
"""Each arm's joint names, from shoulder to wrist."""

_STILL_METRES = 0.01
_IDLE_SHARE = 0.25
_METRES_PER_RADIAN = 0.3
_FRESH_SECONDS = 0.5
_SHORTEST_STEP_SECONDS = 1e-6


class Stream(NamedTuple):
    """Values (N, D) at times (N,) that do not fall, in seconds."""

    time: Array
    values: Array

    def latest(self, times: Array) -> Array:
        """(T, D) the last value at each time, or the first before there is one."""
        return self.values[np.maximum(np.searchsorted(self.time, times, side="right") - 1, 0)]


@dataclass
class Recording:
    """Streams on one clock. All but the frames are keyed by the arm's side.

    Attributes:
        joints: 7 angles, radians.
        tips: the pose that the robot itself reported.
        grippers: one value, 0 open to 1 closed.
        frames: a pose in the base frame, then when its detection arrived.
    """

    name: str
    joints: dict[str, Stream] = field(default_factory=dict)
    tips: dict[str, Stream] = field(default_factory=dict)
    grippers: dict[str, Stream] = field(default_factory=dict)
    frames: dict[str, Stream] = field(default_factory=dict)

    def moving_arm(self) -> str:
        """The side that moves, where the other clearly does not."""
        travel = {side: np.ptp(tip.values[:, :3], axis=0).sum() for side, tip in self.tips.items()}
        for side, joints in self.joints.items():
            travel[side] = _METRES_PER_RADIAN * np.ptp(joints.values, axis=0).sum()
        most = max(travel.values())
        moving = [side for side in travel if travel[side] > max(_STILL_METRES, _IDLE_SHARE * most)]
        if len(moving) != 1:
            cause = "both arms move" if moving else "neither arm moves"
            raise InputError(f"{self.name}: {cause}. Choose one with --arm.")
        return moving[0]

    def demonstration(
        self, side: str, arms: Arms, forward: Callable[[Array], Pose], fixed: Frames
    ) -> Demonstration:
        """One arm's 16 dimensions, with the recorded frames and the `fixed` ones.

        `forward` gives the tip's pose from joint angles, for a recording that lacks it.
        """
        if side not in self.tips and side not in self.joints:
            raise InputError(f"{self.name} has nothing of the {side} arm. Check --arm.")
        time, values = self.tips[side] if side in self.tips else self.joints[side]
        kept = np.diff(time, prepend=-np.inf) >= _SHORTEST_STEP_SECONDS
        time, values = time[kept], values[kept]
        if len(time) < 2 or time[-1] - time[0] > MAX_SECONDS:
            raise InputError(
                f"{self.name} has {len(time)} samples over {time[-1] - time[0]:g} s. "
                f"A demonstration needs at least 2, within {MAX_SECONDS:g} s."
            )
        poses = values if side in self.tips else np.array([forward(angles) for angles in values])
        joints = {}
        if side in self.joints:
            joints = dict(zip(arms[side], self.joints[side].latest(time).T, strict=True))
        frames = {name: _in_view(stream, time) for name, stream in self.frames.items()}
        frames |= {name: np.tile(pose, (len(time), 1)) for name, pose in fixed.items()}
        demo = Demonstration(
            time=time - time[0],
            position=poses[:, :3],
            orientation=quaternions.continuous(quaternions.normalised(poses[:, 3:])),
            gripper=self._gripper(side, time),
            frames=frames,
            joints=joints,
            name=self.name,
        )
        return replace(demo, rates=derived_rates(demo))

    def _gripper(self, side: str, time: Array) -> Array | None:
        if side not in self.grippers:
            _log.warning("%s has nothing of the %s gripper.", self.name, side)
            return None
        return np.clip(self.grippers[side].latest(time)[:, 0], 0, 1)


def closure(position: Array) -> Array:
    """0 open to 1 closed, from Baxter's finger position: 100 open to 0 closed."""
    return 1 - position / 100


def _in_view(frame: Stream, time: Array) -> Array:
    """(T, 7), NaN wherever the nearest earlier observation is old."""
    latest = frame.latest(time)
    poses, heard = latest[:, :7], latest[:, 7]
    fresh = np.isinf(heard) | (np.abs(time - heard) <= _FRESH_SECONDS)
    poses[~(fresh & [is_plausible(pose) for pose in poses.tolist()])] = np.nan
    return poses

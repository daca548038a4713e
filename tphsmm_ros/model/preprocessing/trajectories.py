"""Validate, despike, trim, resample and smooth a demonstration."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.model.maths.frames import BASE_POSE
from tphsmm_ros.model.preprocessing.resting_poses import resting_pose
from tphsmm_ros.model.scales import NEAR_METRES, POSE_WEIGHTS, REPEATABILITY_METRES, SLOW_FRACTION
from tphsmm_ros.model.situation import observations

_CHANNELS: dict[str, slice | int] = {
    "position": layout.POSITION,
    "orientation": layout.QUATERNION,
    "gripper": layout.GRIPPER,
}
_PERIOD = 0.02
_SAMPLES = (200, 20_000)
_SMOOTHING_SECONDS = 0.03
_TREMOR_SECONDS = 0.1
_MAX_IDLE_SECONDS = 2.0
_IDLE_FRACTION = 0.03
_IMPOSSIBLE_SPEED = 3.0
_MAX_METRES = 1e3

Switches = list[tuple[str, int]]
"""Each "close" or "open" of the gripper, with its sample."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A demonstration at a uniform rate, with one pose for each task frame.

    Attributes:
        source: the demonstration that it was made from.
        time: (N,) seconds on the demonstration's clock.
        values: (N, 8) position, quaternion without jumps of sign, and gripper.
        frames: (F, 7) the task frames before anything moved them, then the base.
        switches: the gripper's, if they are not to be found by `gripper_signal`.
        flipped: its hand is the source's, turned by 180° about the z axis. See `folding`.
    """

    source: Demonstration
    time: Array
    values: Array
    frames: Array
    switches: Switches | None = None
    flipped: bool = False

    @property
    def period(self) -> float:
        """Seconds between samples."""
        return float(self.time[1] - self.time[0])

    @property
    def duration(self) -> float:
        """Seconds from first to last."""
        return float(self.time[-1] - self.time[0])

    @cached_property
    def speed(self) -> Array:
        """(N,) the smoothed speed in m/s. Rotation counts, by `POSE_WEIGHTS`."""
        width = min(_TREMOR_SECONDS, self.duration / 100) / self.period
        steady = gaussian_filter1d(self.values[:, layout.POSE], width, axis=0, mode="nearest")
        return np.linalg.norm(np.gradient(steady * POSE_WEIGHTS, self.period, axis=0), axis=1)

    @cached_property
    def typical_speed(self) -> float:
        """The speed averaged over path length, m/s. Pauses do not lower it."""
        return float(np.sum(self.speed**2) / (np.sum(self.speed) + 1e-12)) + 1e-9

    @cached_property
    def curve(self) -> Array:
        """(N, 7) the curve for time warping, in metres: position, cumulative rotation, and time.

        Time is scaled down, so that a pause is a short piece with a direction of its own.
        """
        quats = self.values[:, layout.QUATERNION]
        twists = quaternions.multiply(quats[1:], quaternions.conjugate(quats[:-1]))[:, :3]
        rotation = np.cumsum(np.vstack([np.zeros(3), twists]), axis=0) * POSE_WEIGHTS[-1]
        waited = (self.time - self.time[0]) * SLOW_FRACTION * self.typical_speed
        return np.column_stack([self.values[:, layout.POSITION], rotation, waited])

    def distances_from(self, sample: int) -> Array:
        """(N,) metres from the pose at one sample. Rotation counts, by `POSE_WEIGHTS`."""
        poses = self.values[:, layout.POSE]
        return np.linalg.norm((poses - poses[sample]) * POSE_WEIGHTS, axis=1)

    def at(self, times: Array) -> Array:
        """The values (T, 8) at any times."""
        return _interpolate(times, self.time, self.values)


def resample_trajectory(demo: Demonstration, frames: tuple[str, ...]) -> Trajectory:
    """Clean a demonstration, and estimate the resting poses of the named task frames."""
    time, values = _checked_values(demo)
    valid = ~_spikes(time, values)
    if valid.sum() >= 2:
        time, values = time[valid], values[valid]
    values[:, layout.QUATERNION] = quaternions.continuous(values[:, layout.QUATERNION])
    if np.abs(values[:, layout.POSITION]).max() > _MAX_METRES:
        raise InputError(f"{demo.name}: the hand is kilometres away. Give it in metres")

    first, last = _active_span(time, values)
    grid = np.linspace(first, last, int(np.clip(round((last - first) / _PERIOD) + 1, *_SAMPLES)))
    even = _interpolate(grid, time, values)
    width = min(_SMOOTHING_SECONDS, (last - first) / 300) / (grid[1] - grid[0])
    even[:, layout.POSE] = gaussian_filter1d(even[:, layout.POSE], width, axis=0, mode="nearest")
    poses = [_frame_pose(demo, name) for name in frames]
    return Trajectory(demo, grid, even, np.array([*poses, BASE_POSE]))


def canonical_order(trajs: Iterable[Trajectory]) -> list[Trajectory]:
    """Sort by duration, so that results do not depend on file names or on the scene's position."""
    return sorted(trajs, key=lambda traj: (round(traj.duration, 5), float(np.sum(traj.speed))))


def with_rates(values: Array, dt: float) -> Array:
    """States (..., T, 16) from values (..., T, 8) that are `dt` seconds apart."""
    return np.concatenate([values, np.gradient(values, dt, axis=-2)], axis=-1)


def _interpolate(wanted: Array, time: Array, values: Array) -> Array:
    result = np.column_stack([np.interp(wanted, time, column) for column in values.T])
    result[:, layout.QUATERNION] = quaternions.normalised(result[:, layout.QUATERNION])
    return result


def _checked_values(demo: Demonstration) -> tuple[Array, Array]:
    def refuse(cause: str) -> InputError:
        return InputError(f"{demo.name}: {cause}. Fix it or record it again")

    time = np.asarray(demo.time, dtype=float)
    if time.ndim != 1 or len(time) < 2:
        raise refuse("a demonstration needs at least 2 samples")
    if not (np.isfinite(time).all() and np.all(np.diff(time) > 0)):
        raise refuse("its time does not rise from each sample to the next")
    values = np.zeros((len(time), 8))
    values[:, layout.QUATERNION] = quaternions.IDENTITY
    for name, columns in _CHANNELS.items():
        channel, shape = getattr(demo, name), values[:, columns].shape
        if channel is None:
            continue
        if np.shape(channel) != shape:
            raise refuse(f"its {name} has shape {np.shape(channel)}, not {shape}")
        if not np.isfinite(channel).all():
            raise refuse(f"its {name} is not a number everywhere")
        values[:, columns] = channel
    if np.linalg.norm(values[:, layout.QUATERNION], axis=1).min() < 0.5:
        raise refuse("its orientation is not a unit quaternion everywhere")
    values[:, layout.QUATERNION] = quaternions.normalised(values[:, layout.QUATERNION])
    return time, values


def _spikes(time: Array, values: Array) -> Array:
    """(T,) single samples that no arm could have reached and come back from."""
    poses = values[:, layout.POSE].copy()
    if len(poses) < 4:
        return np.zeros(len(poses), dtype=bool)
    poses[:, layout.QUATERNION] = quaternions.continuous(poses[:, layout.QUATERNION])
    lengths = np.linalg.norm(np.diff(poses * POSE_WEIGHTS, axis=0), axis=1)
    reach = np.minimum(_IMPOSSIBLE_SPEED * np.diff(time), 30 * np.percentile(lengths, 90))
    jumps = lengths > np.maximum(reach, NEAR_METRES)
    return np.concatenate([jumps[:1] & ~jumps[1], jumps[:-1] & jumps[1:], jumps[-1:] & ~jumps[-2]])


def _active_span(time: Array, values: Array) -> tuple[float, float]:
    """The first and last time of any motion, with a short wait kept on either side."""
    weighted = values * np.append(POSE_WEIGHTS, 0.1)
    from_start = np.linalg.norm(weighted - weighted[0], axis=1)
    from_end = np.linalg.norm(weighted - weighted[-1], axis=1)
    still = min(_IDLE_FRACTION * from_start.max(), REPEATABILITY_METRES)
    begins = max(int(np.argmax(from_start > still)) - 1, 0)
    ends = len(time) - max(int(np.argmax(from_end[::-1] > still)), 1)
    first, last = time[begins] - _MAX_IDLE_SECONDS, time[ends] + _MAX_IDLE_SECONDS
    return max(time[0], first), min(time[-1], last)


def _frame_pose(demo: Demonstration, name: str) -> Array:
    poses, shape = demo.frames.get(name), (len(demo.time), 7)
    if poses is not None and np.shape(poses) != shape:
        raise InputError(f"{demo.name}: frame '{name}' has shape {np.shape(poses)}, not {shape}")
    if poses is None or not len(observations(poses)[0]):
        raise InputError(
            f"{demo.name} never saw frame '{name}'. Record it again with the frame in "
            "view, or name the frames to use with --frames"
        )
    pose = resting_pose(demo, name)
    if not np.all(np.abs(pose) < _MAX_METRES):
        raise InputError(
            f"{demo.name}: frame '{name}' is at {pose}. Give metres and a unit quaternion"
        )
    return pose

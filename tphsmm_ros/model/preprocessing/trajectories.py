"""A demonstration made even: one rate, no spikes, no long wait at either end."""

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
from tphsmm_ros.model.scales import NEAR_METRES, POSE_WEIGHTS, SLOP_METRES, SLOW
from tphsmm_ros.model.situation import observations

_PERIOD = 0.02
_SAMPLES = (200, 20_000)
_SMOOTHING_SECONDS = 0.03
_TREMOR_SECONDS = 0.1
_LONGEST_IDLE_SECONDS = 2.0
_IDLE_SHARE_OF_REACH = 0.03
_IMPOSSIBLE_SPEED = 3.0
_FARTHEST_METRES = 1e3


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A hand's path at an even rate, with the frames at rest.

    Attributes:
        time: (N,) seconds on the demonstration's clock.
        values: (N, 8) position, quaternion without jumps of sign, and gripper.
        frames: (F, 7) the named frames before anything moved them, then the base.
    """

    source: Demonstration
    time: Array
    values: Array
    frames: Array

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
        """(N,) m/s, turning included and tremor left out."""
        width = min(_TREMOR_SECONDS, self.duration / 100) / self.period
        steady = gaussian_filter1d(self.values[:, layout.POSE], width, axis=0, mode="nearest")
        return np.linalg.norm(np.gradient(steady * POSE_WEIGHTS, self.period, axis=0), axis=1)

    @cached_property
    def usual_speed(self) -> float:
        """m/s, averaged over the path's length, so that waiting does not lower it."""
        return float(np.sum(self.speed**2) / (np.sum(self.speed) + 1e-12)) + 1e-9

    @cached_property
    def curve(self) -> Array:
        """(N, 7) the path's shape, in metres: position, the sum of its turns so far, and time.

        Time passes at a crawl, so that a pause is a short piece with a direction of its own.
        """
        turns = self.values[:, layout.QUATERNION]
        twists = quaternions.multiply(turns[1:], quaternions.conjugate(turns[:-1]))[:, :3]
        turned = np.cumsum(np.vstack([np.zeros(3), twists]), axis=0) * POSE_WEIGHTS[-1]
        waited = (self.time - self.time[0]) * SLOW * self.usual_speed
        return np.column_stack([self.values[:, layout.POSITION], turned, waited])

    def distances_from(self, sample: int) -> Array:
        """(N,) metres from the pose at one sample, turning included."""
        poses = self.values[:, layout.POSE]
        return np.linalg.norm((poses - poses[sample]) * POSE_WEIGHTS, axis=1)

    def at(self, times: Array) -> Array:
        """The values (T, 8) at any times."""
        return _interpolate(times, self.time, self.values)


def resample_trajectory(demonstration: Demonstration, frames: tuple[str, ...]) -> Trajectory:
    """Check and even out a demonstration, and find where the named frames rested."""
    time, values = _checked_values(demonstration)
    sound = ~_spikes(time, values)
    if sound.sum() >= 2:
        time, values = time[sound], values[sound]
    values[:, layout.QUATERNION] = quaternions.continuous(values[:, layout.QUATERNION])
    if np.abs(values[:, layout.POSITION]).max() > _FARTHEST_METRES:
        raise InputError(f"{demonstration.name}: the hand is kilometres away. Give it in metres")

    first, last = _active_span(time, values)
    grid = np.linspace(first, last, int(np.clip(round((last - first) / _PERIOD) + 1, *_SAMPLES)))
    even = _interpolate(grid, time, values)
    width = min(_SMOOTHING_SECONDS, (last - first) / 300) / (grid[1] - grid[0])
    even[:, layout.POSE] = gaussian_filter1d(even[:, layout.POSE], width, axis=0, mode="nearest")
    poses = [_resting(demonstration, name) for name in frames]
    return Trajectory(demonstration, grid, even, np.array([*poses, BASE_POSE]))


def in_own_order(tracks: Iterable[Trajectory]) -> list[Trajectory]:
    """Sorted in a way that depends neither on their names nor on where the scene stands."""
    return sorted(tracks, key=lambda track: (round(track.duration, 5), float(np.sum(track.speed))))


def with_rates(values: Array, dt: float) -> Array:
    """States (..., T, 16) from values (..., T, 8) that are `dt` seconds apart."""
    return np.concatenate([values, np.gradient(values, dt, axis=-2)], axis=-1)


def _interpolate(wanted: Array, time: Array, values: Array) -> Array:
    result = np.column_stack([np.interp(wanted, time, column) for column in values.T])
    result[:, layout.QUATERNION] = quaternions.normalised(result[:, layout.QUATERNION])
    return result


def _checked_values(demonstration: Demonstration) -> tuple[Array, Array]:
    def refuse(cause: str) -> InputError:
        return InputError(f"{demonstration.name}: {cause}. Mend it or record it again")

    time = np.asarray(demonstration.time, dtype=float)
    if time.ndim != 1 or len(time) < 2:
        raise refuse("a demonstration needs at least 2 samples")
    if not (np.isfinite(time).all() and np.all(np.diff(time) > 0)):
        raise refuse("its time does not rise from each sample to the next")
    values = np.zeros((len(time), 8))
    values[:, layout.QUATERNION] = quaternions.IDENTITY
    for name, columns in (
        ("position", layout.POSITION),
        ("orientation", layout.QUATERNION),
        ("gripper", layout.GRIPPER),
    ):
        channel, shape = getattr(demonstration, name), values[:, columns].shape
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
    strides = np.linalg.norm(np.diff(poses * POSE_WEIGHTS, axis=0), axis=1)
    reach = np.minimum(_IMPOSSIBLE_SPEED * np.diff(time), 30 * np.percentile(strides, 90))
    leaps = strides > np.maximum(reach, NEAR_METRES)
    return np.concatenate([leaps[:1] & ~leaps[1], leaps[:-1] & leaps[1:], leaps[-1:] & ~leaps[-2]])


def _active_span(time: Array, values: Array) -> tuple[float, float]:
    """The times between which something happens, with a short wait kept on either side."""
    weighted = values * np.append(POSE_WEIGHTS, 0.1)
    from_start = np.linalg.norm(weighted - weighted[0], axis=1)
    from_end = np.linalg.norm(weighted - weighted[-1], axis=1)
    still = min(_IDLE_SHARE_OF_REACH * from_start.max(), SLOP_METRES)
    begins = max(int(np.argmax(from_start > still)) - 1, 0)
    ends = len(time) - max(int(np.argmax(from_end[::-1] > still)), 1)
    return (
        max(time[0], time[begins] - _LONGEST_IDLE_SECONDS),
        min(time[-1], time[ends] + _LONGEST_IDLE_SECONDS),
    )


def _resting(demonstration: Demonstration, name: str) -> Array:
    poses, shape = demonstration.frames.get(name), (len(demonstration.time), 7)
    if poses is not None and np.shape(poses) != shape:
        raise InputError(
            f"{demonstration.name}: frame '{name}' has shape {np.shape(poses)}, not {shape}"
        )
    if poses is None or not len(observations(poses)[0]):
        raise InputError(
            f"{demonstration.name} never saw frame '{name}'. Record it again with the frame in "
            "view, or name the frames to use with --frames"
        )
    pose = resting_pose(demonstration, name)
    if not np.all(np.abs(pose) < _FARTHEST_METRES):
        raise InputError(
            f"{demonstration.name}: frame '{name}' is at {pose}. Give metres and a unit quaternion"
        )
    return pose

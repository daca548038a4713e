"""Estimates one frame's pose, velocity and uncertainty from noisy, late or wrong observations.

The estimate is a mean, or for a moving frame a least-squares line. Its window is the longest one
whose estimate agrees with that of every shorter one (Lepski's method). The noise level is estimated
online. An observation that fails a χ² gate is an outlier until further ones confirm it.
"""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import displaced, length, object_distance, pose_error

CONFIRMATIONS = 3
"""The number of consecutive observations that confirm a pose."""

MISSED_IMAGES = 2.5
"""The periods without an observation after which a frame is lost."""

_CHI2_GATE = 36.0  # χ² over six axes that noise hardly ever reaches
_MEMORY = 4.0  # s
_PRIOR_NOISE = np.repeat([0.003, math.radians(1.5)], 3)  # m and rad, until it has been measured
_MIN_NOISE = _PRIOR_NOISE / 3
_NOISE_OBSERVATIONS = 45
_MIN_NOISE_SAMPLES = 15  # that count whatever their size, so that the noise estimate can grow
# averages over the position axes, and the rotation axes
_MEAN_OF_KIND = np.kron(np.eye(2), np.full((3, 3), 1 / 3))
_MEDIAN_DEVIATION = 0.6745  # of unit normal noise
_MEDIAN_SECOND_DIFFERENCE = _MEDIAN_DEVIATION * math.sqrt(6)
_ACCELERATION = np.repeat([5.0, 30.0], 3)  # m/s² and rad/s² that a hand gives an object
_MIN_CONFIRMATION = 0.06  # s, since a fast tracker's errors are correlated
_MAX_FLIP = 0.5  # s for which a planar marker's orientation may be flipped
_MIN_TRAVEL = 0.015  # m: trackers drift by less, so less is no evidence of motion
_STEADY_SPAN = 1.0  # s at one velocity, after which it is expected to last
_ERRATIC = 0.01  # m of unpredicted change within _RECENT
_RECENT = 0.3  # s
_NO_SLOPE = np.zeros(6)


class _Sample(NamedTuple):
    time: float
    pose: Pose


class _Fit(NamedTuple):
    """The current `value` (6,), its `slope` per second, and its variance over the noise's."""

    value: Array
    slope: Array
    leverage: float


class PoseEstimator:
    """The filter of one frame. Times are when each image was taken, in seconds.

    Attributes:
        time: that of the latest accepted observation.
        velocity: (3,) m/s; zero unless it has been constant for a while.
        is_moving: that velocity is not zero.
        period: the median time between observations, s.
        erratic: the frame has recently moved in a way that cannot be predicted.
    """

    time: float
    velocity: Array
    is_moving: bool
    _times: Array
    _values: Array
    _models: list[_Fit]

    def __init__(self, time: float, pose: Pose) -> None:
        self._latest = _Sample(time, pose)
        self._change: tuple[float, Array] | None = None
        self._changed_at = time
        self._noise_samples = np.tile(_PRIOR_NOISE, (2 * CONFIRMATIONS, 1))
        self._gaps: deque[float] = deque(maxlen=_NOISE_OBSERVATIONS)
        self._noise = _PRIOR_NOISE
        self._earlier: deque[_Sample] = deque()
        self._outliers: list[_Sample] = []
        self.period = math.inf
        self._restart([self._latest])

    @property
    def has_pending_jump(self) -> bool:
        """Whether the latest observations were rejected, but could be the start of a real move."""
        if not self._outliers:
            return False
        time, pose = self._outliers[-1]
        if self._is_flip(time, pose):
            return False
        plausible = self._explains(self._innovation(time, pose), time - self.time)
        return plausible or (len(self._outliers) > 1 and self._agree(self._outliers[-2:]))

    @property
    def steady(self) -> bool:
        """Whether the frame is at rest or at constant velocity, with no evidence against that."""
        return not (self.erratic or self.has_pending_jump)

    def at(self, time: float) -> Pose:
        """The predicted pose (7,) at `time`."""
        pose = self._pose.copy()
        if self.is_moving:
            pose[:3] += self.velocity * (time - self.time)
        return pose

    def uncertainty(self, time: float) -> float:
        """The standard deviation of that pose's position, along its worst axis, m."""
        return self._deviation + self._velocity_deviation * abs(time - self.time)

    def accepted_since(self, time: float) -> int:
        """The number of accepted observations after `time`."""
        return len(self._times) - int(self._times.searchsorted(time, side="right"))

    def varies_since(self, time: float) -> bool:
        """Whether the accepted observations after `time` differ at all, as measurements do."""
        values = self._values[self._times > time]
        return bool((values != values[:1]).any())

    def add(self, time: float, pose: Pose) -> None:
        """Process an observation of `pose` (7,)."""
        time = max(time, self._latest.time + 1e-4)
        if time - self._latest.time > max(MISSED_IMAGES * self.period, _RECENT / 2):
            self._outliers = []  # across a gap, any two poses lie on one path
        self._measure_noise(time, pose)
        value = pose_error(self._origin, pose)
        ahead = time - self.time if self.is_moving else min(time - self.time, _RECENT)
        if any(
            length((value - fit.value - fit.slope * ahead) / self._noise) ** 2
            < _CHI2_GATE * (1 + fit.leverage)
            for fit in self._models
        ):
            self._outliers = []
            first = self._times.searchsorted(time - _MEMORY, side="right")
            self._times = np.concatenate([self._times[first:], [time]])
            self._values = np.concatenate([self._values[first:], value[None]])
            self._fit()
            return
        outliers = [*self._outliers, _Sample(time, pose)]
        self._outliers = outliers if self._agree(outliers[-CONFIRMATIONS:]) else outliers[-2:]
        outvoted = len(self._outliers) > len(self._times)
        wait = _MAX_FLIP if self._is_flip(*self._outliers[0]) else _MIN_CONFIRMATION
        lasted = time - self._outliers[0].time >= wait
        if len(self._outliers) >= CONFIRMATIONS and (lasted or outvoted):
            self._restart(self._outliers)

    def _restart(self, samples: list[_Sample]) -> None:
        self._outliers, self._origin = [], samples[-1].pose
        self._times = np.array([sample.time for sample in samples])
        self._values = np.array([pose_error(self._origin, sample.pose) for sample in samples])
        self._fit()

    def _innovation(self, time: float, pose: Pose) -> Array:
        return pose_error(self.at(time), pose)

    def _explains(self, error: Array, seconds: float) -> bool:
        """Whether noise, and accelerating for `seconds`, can explain an `error` (6,)."""
        excess = np.maximum(np.abs(error) - _ACCELERATION * seconds**2 / 2, 0.0)
        return bool(np.sum((excess / self._noise) ** 2) < 2 * _CHI2_GATE)

    def _agree(self, samples: list[_Sample]) -> bool:
        """Whether three observations lie on one path, or two lie near enough to begin one."""
        if len(samples) < 2:
            return True
        before, last = samples[-2:]
        step, seconds = pose_error(before.pose, last.pose), last.time - before.time
        if len(samples) == 2:
            return self._explains(step, math.sqrt(seconds * (last.time - self.time)))
        first = samples[-3]
        predicted = pose_error(first.pose, before.pose) * seconds / (before.time - first.time)
        # Cap the interval, or any three outliers of a slow tracker would fit a path.
        return self._explains((step - predicted) / math.sqrt(3), min(seconds, _RECENT / 2))

    def _is_flip(self, time: float, pose: Pose) -> bool:
        """Whether the position is unchanged, but the orientation jumped impossibly fast."""
        innovation = self._innovation(time, pose)
        moved, rotated = innovation * np.repeat(np.eye(2), 3, axis=1)
        interval = min(self.period, _RECENT / 2)
        return self._explains(moved, 0.0) and not self._explains(rotated, interval)

    def _measure_noise(self, time: float, pose: Pose) -> None:
        """Estimate the noise from the median second difference, robust to motion and outliers."""
        seconds, step = time - self._latest.time, pose_error(self._latest.pose, pose)
        self._latest = _Sample(time, pose)
        self._gaps.append(seconds)
        self.period = sorted(self._gaps)[len(self._gaps) // 2]
        if length(step) > 1e-9:
            self._changed_at = time
        elif time - self._changed_at < _RECENT:
            return  # a tracker that repeats a detection is no more precise for it
        if self._change is not None:
            predicted = self._change[1] * min(seconds / self._change[0], 2.0)
            sample = np.abs(step - predicted) / _MEDIAN_SECOND_DIFFERENCE
            kept = self._noise_samples[: _NOISE_OBSERVATIONS - 1]
            self._noise_samples = np.concatenate([sample[None], kept])
            # An outlier spoils three second differences, so one in five would capture the median.
            chi2 = np.sum((_MEDIAN_DEVIATION * self._noise_samples / self._noise) ** 2, axis=1)
            count = max(np.count_nonzero(chi2 < _CHI2_GATE), _MIN_NOISE_SAMPLES)
            inliers = self._noise_samples[chi2.argsort()[:count]]
            middle = np.sort(inliers, axis=0)[len(inliers) // 2]
            # So few samples can make an axis look quiet by chance.
            self._noise = np.maximum(np.maximum(middle, middle @ _MEAN_OF_KIND), _MIN_NOISE)
        self._change = seconds, step

    def _fit(self) -> None:
        self.time = float(self._times[-1])
        ages, values = self._times[::-1] - self.time, self._values[::-1] / self._noise
        counts, weights = _windows(len(ages))
        means, worst = weights @ values, max(self._noise[:3].tolist())
        best = _longest_agreeing(means, 1 / counts)
        chosen = mean = _Fit(means[best] * self._noise, _NO_SLOPE, 1 / counts[best])
        self._models = [mean]
        self.velocity, self._velocity_deviation, self.is_moving = _NO_SLOPE[:3], 0.0, False
        if len(ages) >= CONFIRMATIONS:
            lines = slice(counts.searchsorted(CONFIRMATIONS), None)
            counts, weights, means = counts[lines], weights[lines], means[lines]
            age, by_age = weights @ ages, weights * ages
            scatter = by_age @ ages - age * age
            slopes = (by_age @ values - age[:, None] * means) / scatter[:, None]
            currents, leverages = means - slopes * age[:, None], (1 + age * age / scatter) / counts
            best = _longest_agreeing(currents, leverages)
            line = _Fit(currents[best] * self._noise, slopes[best] * self._noise, leverages[best])
            self._models.append(line)
            span, precision = -ages[counts[best] - 1], math.sqrt(counts[best] * scatter[best])
            significant = (length(slopes[best, :3]) * precision) ** 2 > _CHI2_GATE
            if significant and length(line.slope[:3]) * span > _MIN_TRAVEL:
                chosen = line
                if span >= _STEADY_SPAN:
                    self.velocity, self._velocity_deviation = line.slope[:3], worst / precision
                    self.is_moving = True
        self._deviation = worst * math.sqrt(chosen.leverage)
        self._pose = displaced(self._origin, chosen.value)
        self._update_erratic(unsteady=chosen is not mean and not self.is_moving)

    def _update_erratic(self, unsteady: bool) -> None:
        earlier = self._earlier
        earlier.append(_Sample(self.time, self._pose))
        while len(earlier) > CONFIRMATIONS and earlier[1].time < self.time - _RECENT:
            earlier.popleft()
        unpredicted = object_distance(self.at(earlier[0].time), earlier[0].pose)
        self.erratic = bool(unsteady or unpredicted > _ERRATIC + 2 * self._deviation)


@lru_cache(maxsize=32)
def _windows(count: int) -> tuple[Array, Array]:
    """Sizes (W,) that double up to `count`, and the weights (W, count) of a mean over each."""
    sizes = np.minimum(2 ** np.arange(count.bit_length() + 1), count)
    return sizes, (np.arange(count) < sizes[:, None]) / sizes[:, None]


def _longest_agreeing(estimates: Array, variances: Array) -> int:
    """The last of nested estimates (W, 6) before one that contradicts any earlier one."""
    rows, spreads = estimates.tolist(), variances.tolist()
    for later in range(1, len(rows)):
        for earlier in range(later):
            allowed = _CHI2_GATE * (spreads[earlier] - spreads[later])
            if 0 < allowed < math.dist(rows[earlier], rows[later]) ** 2:
                return later - 1
    return len(rows) - 1

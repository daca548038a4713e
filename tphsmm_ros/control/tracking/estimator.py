"""One frame's pose, velocity and uncertainty, from observations that are noisy, late or wrong.

The estimate is a mean, or for a moving frame a straight line, over the longest run of recent
observations that agrees with every shorter one (Lepski's rule). The noise is measured as it goes. A
observation far from the estimate is held back until further ones confirm it.
"""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.geometry.poses import displaced, length, object_distance, pose_error

CONFIRMING = 3
"""Observations in a row that make a pose believed."""

_UNLIKELY = 36.0  # χ² over six axes that noise hardly ever reaches
_MEMORY = 4.0  # s
_USUAL_NOISE = np.repeat([0.003, math.radians(1.5)], 3)  # m and rad, until it has been measured
_LEAST_NOISE = _USUAL_NOISE / 3
_NOISE_OBSERVATIONS = 45
_MEAN_OF_KIND = np.kron(np.eye(2), np.full((3, 3), 1 / 3))  # over the three places, or turns
_MEDIAN_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)  # of unit normal noise
_ACCELERATION = np.repeat([5.0, 30.0], 3)  # m/s² and rad/s² that a hand gives an object
_SHORTEST_CONFIRMATION = 0.06  # s, as a fast tracker repeats its errors
_LONGEST_FLIP = 0.5  # s for which a planar marker may be seen turned the wrong way
_LEAST_TRAVEL = 0.015  # m: trackers wander by less, so less is no sign of motion
_STEADY_SPAN = 1.0  # s at one velocity, after which it is expected to last
_RESTLESS = 0.01  # m of unforeseen change within _RECENT
_RECENT = 0.3  # s
_NO_SLOPE = np.zeros(6)


class _Sample(NamedTuple):
    time: float
    pose: Pose


class _Fit(NamedTuple):
    """The present `value` (6,), its `slope` per second, and its variance over the noise's."""

    value: Array
    slope: Array
    leverage: float


class Estimator:
    """Times are when each picture was taken, in seconds.

    Attributes:
        time: of the latest observation that was believed.
        velocity: (3,) m/s; zero unless the frame has kept it for a while.
        is_travelling: that velocity is not zero.
        period: the usual time between observations, s.
        restless: it has lately moved in a way that cannot be predicted.
    """

    time: float
    velocity: Array
    is_travelling: bool
    _times: Array
    _values: Array
    _models: list[_Fit]

    def __init__(self, time: float, pose: Pose) -> None:
        self._latest = _Sample(time, pose)
        self._change: tuple[float, Array] | None = None
        self._changed_at = time
        self._roughness = np.tile(_USUAL_NOISE, (2 * CONFIRMING, 1))
        self._gaps: deque[float] = deque(maxlen=_NOISE_OBSERVATIONS)
        self._noise = _USUAL_NOISE
        self._earlier: deque[_Sample] = deque()
        self._suspects: list[_Sample] = []
        self.period = math.inf
        self._begin([self._latest])

    @property
    def challenged(self) -> bool:
        """The latest observations are not believed, but could be the start of a real move."""
        if not self._suspects:
            return False
        time, pose = self._suspects[-1]
        if self._is_flip(time, pose):
            return False
        within_reach = self._explains(self._surprise(time, pose), time - self.time)
        return within_reach or (len(self._suspects) > 1 and self._agree(self._suspects[-2:]))

    @property
    def calm(self) -> bool:
        """It rests or moves steadily, and nothing says otherwise."""
        return not (self.restless or self.challenged)

    def at(self, time: float) -> Pose:
        """The pose that is expected at `time`."""
        pose = self._pose.copy()
        if self.is_travelling:
            pose[:3] += self.velocity * (time - self.time)
        return pose

    def uncertainty(self, time: float) -> float:
        """The standard deviation of that pose's position, along its worst axis, m."""
        return self._spread + self._velocity_spread * abs(time - self.time)

    def believed_since(self, time: float) -> int:
        """How many of the observations behind the estimate came after `time`."""
        return len(self._times) - int(self._times.searchsorted(time, side="right"))

    def add(self, time: float, pose: Pose) -> None:
        """Take in an observation."""
        time = max(time, self._latest.time + 1e-4)
        self._measure_noise(time, pose)
        value = pose_error(self._origin, pose)
        ahead = time - self.time if self.is_travelling else min(time - self.time, _RECENT)
        if any(
            length((value - fit.value - fit.slope * ahead) / self._noise) ** 2
            < _UNLIKELY * (1 + fit.leverage)
            for fit in self._models
        ):
            self._suspects = []
            first = self._times.searchsorted(time - _MEMORY, side="right")
            self._times = np.concatenate([self._times[first:], [time]])
            self._values = np.concatenate([self._values[first:], value[None]])
            self._fit()
            return
        suspects = [*self._suspects, _Sample(time, pose)]
        self._suspects = suspects if self._agree(suspects[-CONFIRMING:]) else suspects[-2:]
        outvoted = len(self._suspects) > len(self._times)
        wait = _LONGEST_FLIP if self._is_flip(*self._suspects[0]) else _SHORTEST_CONFIRMATION
        lasted = time - self._suspects[0].time >= wait
        if len(self._suspects) >= CONFIRMING and (lasted or outvoted):
            self._begin(self._suspects)

    def _begin(self, samples: list[_Sample]) -> None:
        self._suspects, self._origin = [], samples[-1].pose
        self._times = np.array([sample.time for sample in samples])
        self._values = np.array([pose_error(self._origin, sample.pose) for sample in samples])
        self._fit()

    def _surprise(self, time: float, pose: Pose) -> Array:
        return pose_error(self.at(time), pose)

    def _explains(self, error: Array, seconds: float) -> bool:
        """Whether noise, and speeding up for `seconds`, explain an `error` (6,)."""
        spare = np.maximum(np.abs(error) - _ACCELERATION * seconds**2 / 2, 0.0)
        return bool(np.sum((spare / self._noise) ** 2) < 2 * _UNLIKELY)

    def _agree(self, samples: list[_Sample]) -> bool:
        """Whether three observations lie on one path, or two lie near enough to begin one."""
        if len(samples) < 2:
            return True
        before, last = samples[-2:]
        step, seconds = pose_error(before.pose, last.pose), last.time - before.time
        if len(samples) == 2:
            return self._explains(step, math.sqrt(seconds * (last.time - self.time)))
        first = samples[-3]
        foreseen = pose_error(first.pose, before.pose) * seconds / (before.time - first.time)
        # A slow tracker could otherwise pass off any three outliers as a path.
        return self._explains((step - foreseen) / math.sqrt(3), min(seconds, _RECENT / 2))

    def _is_flip(self, time: float, pose: Pose) -> bool:
        """It stays in place, but has turned faster than anything could."""
        surprise = self._surprise(time, pose)
        moved, turned = surprise * np.repeat(np.eye(2), 3, axis=1)
        return self._explains(moved, 0.0) and not self._explains(
            turned, min(self.period, _RECENT / 2)
        )

    def _measure_noise(self, time: float, pose: Pose) -> None:
        """From the median second difference, which neither motion nor outliers reach."""
        seconds, step = time - self._latest.time, pose_error(self._latest.pose, pose)
        self._latest = _Sample(time, pose)
        self._gaps.append(seconds)
        self.period = sorted(self._gaps)[len(self._gaps) // 2]
        if length(step) > 1e-9:
            self._changed_at = time
        elif time - self._changed_at < _RECENT:
            return  # a tracker that repeats a detection is no more precise for it
        if self._change is not None:
            foreseen = self._change[1] * min(seconds / self._change[0], 2.0)
            rough = np.abs(step - foreseen) / _MEDIAN_SECOND_DIFFERENCE
            self._roughness = np.concatenate(
                [rough[None], self._roughness[: _NOISE_OBSERVATIONS - 1]]
            )
            middle = np.sort(self._roughness, axis=0)[len(self._roughness) // 2]
            # So few samples can make an axis look quiet by chance.
            self._noise = np.maximum(np.maximum(middle, middle @ _MEAN_OF_KIND), _LEAST_NOISE)
        self._change = seconds, step

    def _fit(self) -> None:
        self.time = float(self._times[-1])
        ages, values = self._times[::-1] - self.time, self._values[::-1] / self._noise
        counts, weights = _windows(len(ages))
        means, worst = weights @ values, max(self._noise[:3].tolist())
        best = _longest_agreeing(means, 1 / counts)
        chosen = mean = _Fit(means[best] * self._noise, _NO_SLOPE, 1 / counts[best])
        self._models = [mean]
        self.velocity, self._velocity_spread, self.is_travelling = _NO_SLOPE[:3], 0.0, False
        if len(ages) >= CONFIRMING:
            lines = slice(counts.searchsorted(CONFIRMING), None)
            counts, weights, means = counts[lines], weights[lines], means[lines]
            age, by_age = weights @ ages, weights * ages
            scatter = by_age @ ages - age * age
            slopes = (by_age @ values - age[:, None] * means) / scatter[:, None]
            presents, leverages = means - slopes * age[:, None], (1 + age * age / scatter) / counts
            best = _longest_agreeing(presents, leverages)
            line = _Fit(presents[best] * self._noise, slopes[best] * self._noise, leverages[best])
            self._models.append(line)
            span, precision = -ages[counts[best] - 1], math.sqrt(counts[best] * scatter[best])
            significant = (length(slopes[best, :3]) * precision) ** 2 > _UNLIKELY
            if significant and length(line.slope[:3]) * span > _LEAST_TRAVEL:
                chosen = line
                if span >= _STEADY_SPAN:
                    self.velocity, self._velocity_spread = line.slope[:3], worst / precision
                    self.is_travelling = True
        self._spread = worst * math.sqrt(chosen.leverage)
        self._pose = displaced(self._origin, chosen.value)
        self._judge_rest(unsteady=chosen is not mean and not self.is_travelling)

    def _judge_rest(self, unsteady: bool) -> None:
        earlier = self._earlier
        earlier.append(_Sample(self.time, self._pose))
        while len(earlier) > CONFIRMING and earlier[1].time < self.time - _RECENT:
            earlier.popleft()
        unforeseen = object_distance(self.at(earlier[0].time), earlier[0].pose)
        self.restless = bool(unsteady or unforeseen > _RESTLESS + 2 * self._spread)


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
            allowed = _UNLIKELY * (spreads[earlier] - spreads[later])
            if 0 < allowed < math.dist(rows[earlier], rows[later]) ** 2:
                return later - 1
    return len(rows) - 1

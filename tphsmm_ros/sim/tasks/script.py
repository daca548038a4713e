"""The path of a synthetic teacher, who is as sloppy as a person."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from tphsmm_ros.arrays import Array
from tphsmm_ros.sim.world import scene
from tphsmm_ros.sim.world.scene import STEP, Situation

FREE_ERROR = (0.010, 0.030)  # m
CONTACT_ERROR = (0.002, 0.003)  # m
TIMING_ERROR = 0.2
_HOVER = 0.12  # m above what the hand approaches or crosses
_SPEED = 0.2  # m/s, on average over a stroke
_HESITATION_CHANCE = 0.4
_TREMOR = 0.0004  # m
_WOBBLE = 0.015  # rad


@dataclass(frozen=True, eq=False)
class Script:
    """What the teacher does at each simulation step.

    Attributes:
        poses: (T, 7) of the tip.
        closed: (T,) the teacher wants the gripper closed.
    """

    poses: Array
    closed: Array


def write_script(situation: Situation, rng: np.random.Generator, gripper: str) -> Script:
    """Reach for the plate, carry it over the obstacle, set it on the mark, and retreat."""
    plate, obstacle = situation.frames["plate"], situation.frames["obstacle"]
    height = scene.GRASP_HEIGHTS[gripper]
    # A waypoint is x, y, z and yaw.
    start = np.array([*situation.start[:3], scene.yaw_of(situation.start)])
    grasp = np.array([*plate[:2], plate[2] + height, scene.yaw_of(plate)])
    place = np.array([*scene.mark(situation.arm)[:2], grasp[2], 0.0])
    crossing = np.array([*obstacle[:2], obstacle[2] + height + _HOVER, grasp[3] / 2])
    lift = 0.75 * (crossing[2] - grasp[2])

    def roughly(waypoint: Array, above: float = 0.0) -> Array:
        error = rng.uniform(*FREE_ERROR) * _direction(rng, 3)
        return waypoint + np.append(error + (0.0, 0.0, above), rng.normal(0, 0.06))

    def carefully(waypoint: Array) -> Array:
        # The teacher feels the surface, so the error lies mostly along it.
        direction = np.append(_direction(rng, 2), rng.uniform(-0.4, 0.0))
        error = rng.uniform(*CONTACT_ERROR) * direction / np.linalg.norm(direction)
        return waypoint + np.append(error, rng.normal(0, 0.02))

    def pause(waypoint: Array, seconds: float) -> Array:
        return np.tile(waypoint, (round(seconds * rng.uniform(0.8, 1.4) / STEP), 1))

    taken, left = carefully(grasp), carefully(place)
    carry = [taken, roughly(grasp, lift), roughly(crossing), roughly(place, lift), left]
    end = roughly(place, 1.3 * _HOVER)
    parts = [
        (pause(start, 0.2), False),
        (_stroke([start, roughly(grasp, _HOVER), taken], rng), False),
        (pause(taken, 0.4), False),
        (pause(taken, 0.6), True),
        (_stroke(carry, rng), True),
        (pause(left, 0.4), True),
        (pause(left, 0.6), False),
        (_stroke([left, left + (0.0, 0.0, _HOVER / 3, 0.0), end], rng), False),
        (pause(end, 0.3), False),
    ]
    path = np.concatenate([rows for rows, _ in parts])
    closed = np.concatenate([np.full(len(rows), wanted) for rows, wanted in parts])
    position = path[:, :3] + _TREMOR * _shiver(rng, len(path), 0.03)
    poses = scene.pointing_down(position, path[:, 3])
    poses[:, 3:] = turned(poses[:, 3:], _WOBBLE * _shiver(rng, len(path), 0.5))
    return Script(poses, closed)


def turned(quaternions: Array, turns: Array) -> Array:
    """Quaternions (..., 4) turned by small rotation vectors (..., 3), rad, keeping their sign."""
    vector, scalar = quaternions[..., :3], quaternions[..., 3:]
    along = np.sum(turns * vector, axis=-1, keepdims=True)
    change = np.concatenate([scalar * turns + np.cross(turns, vector), -along], axis=-1)
    result = quaternions + change / 2
    return result / np.linalg.norm(result, axis=-1, keepdims=True)


def _stroke(waypoints: list[Array], rng: np.random.Generator) -> Array:
    """(T, 4): one movement from rest to rest, at an uneven pace and perhaps with a hesitation."""
    points = np.array(waypoints)
    lengths = np.linalg.norm(np.diff(points[:, :3], axis=0), axis=1)
    along = np.concatenate([[0.0], np.cumsum(lengths)]) / lengths.sum()
    seconds = (0.6 + lengths.sum() / _SPEED) * (1 + TIMING_ERROR * rng.uniform(-1, 1))
    hesitation = rng.uniform(0.3, 0.8) if rng.random() < _HESITATION_CHANCE else 0.0
    time = np.arange(0.0, seconds + hesitation, STEP)
    pace = np.abs(np.sin(np.pi * time / time[-1])) ** 1.5
    pace *= np.exp(TIMING_ERROR / 2 * _shiver(rng, len(time), 0.4)[:, 0])
    if hesitation:
        moment = rng.uniform(0.3, 0.7) * time[-1]
        pace *= 1 - np.exp(-(((time - moment) / (0.55 * hesitation)) ** 4))
    return np.array(PchipInterpolator(along, points)(np.cumsum(pace) / pace.sum()))


def _direction(rng: np.random.Generator, dimensions: int) -> Array:
    vector = rng.normal(size=dimensions)
    return vector / np.linalg.norm(vector)


def _shiver(rng: np.random.Generator, count: int, seconds: float) -> Array:
    """(count, 3): noise of unit variance that changes over about `seconds`, and starts at zero."""
    width = seconds / STEP
    noise = gaussian_filter1d(rng.normal(size=(count, 3)), width, axis=0, mode="wrap")
    onset = np.minimum(np.arange(count) / width, 1.0)[:, None]
    return np.array(noise * np.sqrt(2 * np.sqrt(np.pi) * width) * onset)

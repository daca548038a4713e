"""The offsets by which a person moves things in a random episode."""

import numpy as np

from tphsmm_ros.arrays import Array

UP = np.array([0.0, 0.0, 1.0])


def sideways(rng: np.random.Generator, shortest: float, longest: float) -> Array:
    """A level offset (3,) in any direction, of log-uniform length, m."""
    heading, length = rng.uniform(0, 2 * np.pi), shortest * (longest / shortest) ** rng.random()
    return length * np.array([np.cos(heading), np.sin(heading), 0.0])


def in_mm(offset: Array) -> str:
    """The length of an offset (3,), m, in words."""
    return f"{1000 * np.linalg.norm(offset):.0f} mm"

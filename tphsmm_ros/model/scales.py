"""The length and speed scales of kinesthetic teaching, which all thresholds refer to."""

import numpy as np

PRECISION_METRES = 0.003
"""The best precision of a person and a camera. Smaller differences are noise."""

REPEATABILITY_METRES = 0.01
"""How closely a person repeats a path between keyposes."""

DISTINCT_METRES = 0.02
"""Positions that differ by more are distinct."""

NEAR_METRES = 0.05
"""Within this distance, the hand is at an object."""

SLOW_FRACTION = 0.25
"""The fraction of its typical speed under which the hand counts as stopped."""

POSE_WEIGHTS = np.array([1.0, 1, 1, 0.2, 0.2, 0.2, 0.2])
"""Metres per unit of each pose coordinate. A rotation counts as its arc at a radius of 0.1 m."""

"""The few sizes by which a hand-guided movement is judged."""

import numpy as np

AIM_METRES = 0.003
"""A teacher's and a camera's best: a smaller difference says nothing."""

SLOP_METRES = 0.01
"""How loosely a teacher repeats a path between contacts."""

APART_METRES = 0.02
"""Places that differ by more are distinct."""

NEAR_METRES = 0.05
"""A hand that is nearer has come to a thing."""

SLOW = 0.25
"""The share of its usual speed under which a hand has all but stopped."""

POSE_WEIGHTS = np.array([1.0, 1, 1, 0.2, 0.2, 0.2, 0.2])
"""Metres per unit of each pose coordinate: a turn counts as the arc of a point 0.1 m away."""

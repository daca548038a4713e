"""The simulated world as plain data, and the disturbances that act on it.

Lengths are metres, and poses are in the robot's base frame unless they say otherwise.
"""

STEP = 0.01
"""Seconds of one simulation step."""

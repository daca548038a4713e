"""What stands around the robot, as plain data, and what bystanders do to it.

Lengths are metres, and poses are in the robot's base frame unless they say otherwise.
"""

STEP = 0.01
"""Seconds of one simulation step."""

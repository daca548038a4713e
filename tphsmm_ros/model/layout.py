"""The layout of the hand's 16-D state ξ: position, quaternion, gripper, then their rates."""

import numpy as np

POSITION = slice(0, 3)
QUATERNION = slice(3, 7)
GRIPPER = 7
VELOCITY = slice(8, 11)
QUATERNION_RATE = slice(11, 15)
GRIPPER_RATE = 15

POSE = slice(0, 7)
VALUES = slice(0, 8)
RATES = slice(8, 16)
DIMENSIONS = 16

BLOCK_SIZES = (3, 4, 1, 3, 4, 1)
"""The runs of coordinates that share a unit, in order."""

FLIPPED_HAND = np.eye(DIMENSIONS)
"""Multiply a state by this, from the right, to turn the hand by 180° about its own z axis."""
FLIPPED_HAND[QUATERNION, QUATERNION] = FLIPPED_HAND[QUATERNION_RATE, QUATERNION_RATE] = np.kron(
    np.eye(2), [[0, -1], [1, 0]]
)

NEGATED_QUATERNION = np.repeat([1.0, -1, 1, 1, -1, 1], BLOCK_SIZES)
"""Multiply a state by this to negate its quaternion, which leaves its rotation the same."""

"""Array types shared by every layer."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Pose = Array
"""Shape (7,): x, y, z in metres, then a unit quaternion x, y, z, w, in the robot's base frame."""

Frames = Mapping[str, Pose]
"""Task frames by name."""

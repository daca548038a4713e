"""Size limits on input files, each far above real use. A model's limits are in `model.storage`."""

import math
from collections.abc import Sequence

from tphsmm_ros.geometry.quaternions import NORM_TOLERANCE

MAX_DEMONSTRATION_BYTES = 128 * 2**20
MAX_MODEL_BYTES = 64 * 2**20
MAX_SETTINGS_BYTES = 2**18

MAX_DEMONSTRATIONS = 1000
MAX_SAMPLES = 200_000
MAX_SECONDS = 3600.0
MIN_STEP_SECONDS = 1e-6
MAX_NAME_LENGTH = 200

MAX_METRES = 20.0
"""The largest plausible coordinate in the base frame. A larger one is in another unit."""


def is_plausible(pose: Sequence[float]) -> bool:
    """Whether a pose (7,) is near enough to the base to be in metres, with a unit quaternion."""
    near = all(abs(coordinate) <= MAX_METRES for coordinate in pose[:3])
    return near and abs(math.hypot(*pose[3:]) - 1) <= NORM_TOLERANCE

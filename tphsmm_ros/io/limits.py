"""Size limits on input files, each far above real use. A model's limits are in `model.storage`."""

MAX_DEMONSTRATION_BYTES = 128 * 2**20
MAX_MODEL_BYTES = 64 * 2**20
MAX_SETTINGS_BYTES = 2**18

MAX_DEMONSTRATIONS = 1000
MAX_SAMPLES = 200_000
MAX_SECONDS = 3600.0
MAX_NAME_LENGTH = 200

MAX_METRES = 20.0
"""The largest plausible coordinate in the base frame. A larger one is in another unit."""

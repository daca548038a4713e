"""From observations to the frames that a plan can rely on."""

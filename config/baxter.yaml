# A real Baxter starts slow. Raise both once a skill has run cleanly.
/**/controller:
  ros__parameters:
    speed: 0.3
    speed_ratio: 0.3

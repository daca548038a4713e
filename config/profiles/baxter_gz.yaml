# A Baxter that has only joint states and joint commands, as in the baxter_gz simulator.
extends: baxter
parameters: config/baxter_gz.yaml

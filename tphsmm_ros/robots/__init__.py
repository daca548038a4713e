"""The driver interface, robot profiles, and the driver of each robot."""

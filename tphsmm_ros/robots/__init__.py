"""The driver interface, and the driver of each robot."""

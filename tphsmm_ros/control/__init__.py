"""Kinematics, guards and the executor, with no clock, thread or I/O."""

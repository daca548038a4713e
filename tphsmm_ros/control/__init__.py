"""Runs a skill on any serial arm: kinematics, collision checks, frame tracking and execution.

Nothing here has a clock, a thread or I/O of its own, or knows a particular robot.
"""

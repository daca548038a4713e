"""Distances to the keep-outs and to the robot itself, allowed contacts, and obstacle avoidance."""

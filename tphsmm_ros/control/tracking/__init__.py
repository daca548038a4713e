"""Estimates the task frames from observations, and decides when a plan can rely on them."""

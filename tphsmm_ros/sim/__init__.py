"""Simulation: robots, physics engines, tasks, a scripted teacher, a judge and trials."""

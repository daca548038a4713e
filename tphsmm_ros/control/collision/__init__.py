"""Keeping clear: distances, bent plans, and postures and ways that are free."""

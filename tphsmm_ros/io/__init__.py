"""Demonstrations, models and settings on disk."""

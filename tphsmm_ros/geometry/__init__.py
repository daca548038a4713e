"""Poses and quaternions. Every other layer takes its pose algebra from here."""

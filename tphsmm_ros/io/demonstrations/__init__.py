"""The demonstration file format: one CSV file for each demonstration."""

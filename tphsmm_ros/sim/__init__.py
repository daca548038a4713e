"""A simulated Baxter, its scenes, its scripted teacher and its judge."""

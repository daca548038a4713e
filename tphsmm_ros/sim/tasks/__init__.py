"""What the simulated robot is taught."""

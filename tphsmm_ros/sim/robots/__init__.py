"""The simulated robots: one subpackage for each, with a subclass of `Simulation`."""

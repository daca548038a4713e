"""The parts of a simulated robot: what all robots share, and one subpackage for each robot."""

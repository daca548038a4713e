"""The arm's model, its forward and inverse kinematics, and the tool."""

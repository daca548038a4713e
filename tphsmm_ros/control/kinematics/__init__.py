"""One arm: its model, kinematics and tool, and the servo that gives its setpoints."""

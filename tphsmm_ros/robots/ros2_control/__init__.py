"""The driver of any arm under ros2_control, such as a UR, a Franka, a Kinova or an xArm."""

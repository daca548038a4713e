"""The driver of Rethink Robotics' Baxter, and the bridge to its ROS 1 master."""

"""Makes ROS 2 and our message types importable before a node starts."""

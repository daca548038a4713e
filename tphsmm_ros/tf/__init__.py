"""The tree of coordinate frames that ROS publishes on /tf, without ROS."""

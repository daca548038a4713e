"""Other programs' recordings of a robot: ROS bags and joint logs."""

"""A client of the ROS 1 graph on board a Baxter. It needs neither ROS 1 nor ROS 2 installed."""

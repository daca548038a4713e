"""The page: watch, teach and run from a browser. It knows ROS only by duck-typed messages."""

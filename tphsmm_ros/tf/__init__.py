"""The TF tree of coordinate frames, in plain Python that needs no ROS."""

"""Baxter's arms, grippers and topics, and the link to its ROS 1 master."""

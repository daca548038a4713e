"""The ROS 2 nodes: thin rclpy shells around the other layers."""

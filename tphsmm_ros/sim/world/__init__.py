"""What stands around the robot, as plain data, and what bystanders do to it."""

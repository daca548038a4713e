"""Importers for logs that other programs recorded: ROS bags and tables of joint positions."""

"""Which nodes run with which parameters, for `ros2 launch` and `tphsmm up`."""

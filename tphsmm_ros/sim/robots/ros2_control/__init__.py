"""A UR5 and a Panda, simulated behind the controllers and topics of their ros2_control drivers."""

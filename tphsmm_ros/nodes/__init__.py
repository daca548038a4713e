"""The ROS 2 nodes: thin shells around the other layers."""

NAMESPACE = "/tphsmm"
NODES = ("link", "simulator", "recorder", "learner", "controller")
DATA_FOLDER = "~/tphsmm"

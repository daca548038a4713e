"""The ROS 2 nodes, with their runtime, launch descriptions and visualization."""

NAMESPACE = "/tphsmm"
NODES = ("link", "simulator", "recorder", "learner", "controller", "web")
DATA_FOLDER = "~/tphsmm"
PAGE_NOTICE = "The page is at"
"""What the node `web` prints before its address."""

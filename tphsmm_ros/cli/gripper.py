"""`tphsmm gripper`: opens or closes the gripper through the controller."""

import argparse

from tphsmm_ros.cli.outcome import Outcome

NEEDS_ROS = True
GRIPPER_TIMEOUT = 60.0  # s: more than the longest `gripper_timeout`


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("action", choices=("open", "close"), help="open drops what it holds")


def run(args: argparse.Namespace) -> Outcome:
    """Call the controller's `gripper`."""
    from tphsmm_ros.ros.runtime.client import INTERFACES, connect

    close = args.action == "close"
    with connect() as client:
        response = client.call(INTERFACES["gripper"], "gripper", GRIPPER_TIMEOUT, data=close)
    return Outcome.of_response(response)

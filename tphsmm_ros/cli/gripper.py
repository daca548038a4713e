"""`tphsmm gripper`: opens or closes the gripper, by way of the controller, which then knows."""

import argparse

from tphsmm_ros.cli.outcome import Outcome

NEEDS_ROS = True
_SECONDS = 60.0  # beyond the longest `gripper_timeout`


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("action", choices=("open", "close"), help="open drops what it holds")


def run(args: argparse.Namespace) -> Outcome:
    """Call the controller's `gripper`."""
    from std_srvs.srv import SetBool

    from tphsmm_ros.ros.runtime.client import connect

    with connect() as client:
        answer = client.call(SetBool, "gripper", _SECONDS, data=args.action == "close")
    summary = {"success": answer.success, "message": answer.message}
    return Outcome(summary, answer.message, answer.success)

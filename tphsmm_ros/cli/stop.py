"""`tphsmm stop`: ends any goal. The arm holds its position and its grip."""

import argparse

from tphsmm_ros.cli.outcome import Outcome

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(args: argparse.Namespace) -> Outcome:
    """Call the controller's `stop`."""
    from std_srvs.srv import Trigger

    from tphsmm_ros.ros.runtime.client import connect

    with connect() as client:
        answer = client.call_urgently(Trigger, "stop")
    return Outcome(
        {"success": answer.success, "message": answer.message}, answer.message, answer.success
    )

"""`tphsmm stop`: ends any goal. The arm holds its position and its grip."""

import argparse

from tphsmm_ros.cli.outcome import Outcome

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(args: argparse.Namespace) -> Outcome:
    """Call the controller's `stop`."""
    from tphsmm_ros.ros.runtime.client import INTERFACES, connect

    with connect() as client:
        response = client.call_urgently(INTERFACES["stop"], "stop")
    return Outcome.of_response(response)

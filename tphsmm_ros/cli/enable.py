"""`tphsmm enable`: switches the robot's motors on or off. No other part of the package does."""

import argparse

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.robots.driver import open_maintenance
from tphsmm_ros.robots.profile import ARMS, load_profile

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--reset", action="store_true", help="first clear an emergency stop")
    choice.add_argument("--off", action="store_true", help="disable the robot; its arms sink")


def run(args: argparse.Namespace) -> Outcome:
    """Switch the motors, and wait until the robot's state confirms it."""
    from tphsmm_ros.ros.runtime.client import connect

    enabled = not args.off
    with connect() as client:
        open_maintenance(client, load_profile(), ARMS[0]).set_enabled(enabled, args.reset)
    return Outcome({"enabled": enabled}, f"The robot is {'enabled' if enabled else 'disabled'}.")

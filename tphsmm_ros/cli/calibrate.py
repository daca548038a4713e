"""`tphsmm calibrate`: calibrates a parallel gripper, which opens and closes fully."""

import argparse

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.robots.driver import open_maintenance
from tphsmm_ros.robots.profile import ARMS, load_profile

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("--arm", choices=ARMS, default=ARMS[0], help="default: %(default)s")


def run(args: argparse.Namespace) -> Outcome:
    """Calibrate the gripper, unless it would drop an object."""
    from tphsmm_ros.ros.runtime.client import connect

    with connect() as client:
        kind, needed = open_maintenance(client, load_profile(), args.arm).calibrate_gripper()
    done = f"The {args.arm} gripper is calibrated."
    return Outcome({"gripper": kind}, done if needed else f"A {kind} gripper needs no calibration.")

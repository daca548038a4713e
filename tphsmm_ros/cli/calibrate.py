"""`tphsmm calibrate`: has an electric gripper find its travel. It opens and closes fully."""

import argparse
import time

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.baxter.arm import SIDES
from tphsmm_ros.robots.baxter.gripper import SUCTION

NEEDS_ROS = True
_CALIBRATION_SECONDS = 20.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("--arm", choices=SIDES, default="left", help="default: left")


def run(args: argparse.Namespace) -> Outcome:
    """Calibrate, unless the gripper would drop something."""
    from tphsmm_ros.robots.baxter.driver import BaxterDriver
    from tphsmm_ros.ros.runtime.client import connect

    with connect() as client:
        arm = BaxterDriver(client.node, args.arm, time.monotonic, commands=False)
        gripper = arm.gripper
        state = client.wait_for(
            lambda: gripper.state() if gripper.kind and arm.is_gripper_connected() else None,
            f"the {args.arm} gripper. Run `tphsmm doctor`",
        )
        if gripper.kind == SUCTION:
            return Outcome({"gripper": SUCTION}, "A suction gripper needs no calibration.")
        if state.holding:
            raise TaskError("The gripper holds something and would drop it. Empty it first.")
        gripper.calibrate()
        client.wait_for(
            lambda: (now := gripper.state()) is not None and now.settled,
            "the gripper to calibrate. Free its fingers, and run `tphsmm doctor`",
            _CALIBRATION_SECONDS,
        )
        if gripper.diagnosis()[0]:
            raise TaskError(f"Calibration failed. {' '.join(gripper.diagnosis())}")
    return Outcome({"gripper": gripper.kind}, f"The {args.arm} gripper is calibrated.")

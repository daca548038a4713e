"""`tphsmm doctor`: listens to a robot for a few seconds and says what to fix. Nothing moves."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.driver import FAULT, Finding, open_maintenance
from tphsmm_ros.robots.profile import ARMS, BASE_FRAME, load_profile

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("--robot", metavar="HOST", help="ask this robot's ROS 1 master, and not the ROS 2 graph")
    add("--arm", choices=ARMS, default=ARMS[0], help="default: %(default)s")
    add("--frames", metavar="A,B", default="", help="task frames that TF must have")
    add("--base-frame", metavar="NAME", default=BASE_FRAME, help="default: %(default)s")
    add("--tip", metavar="METRES", type=float, help="the tool length to expect")
    add("--seconds", type=float, default=3.0, help="time to listen; default: 3")


def run(args: argparse.Namespace) -> Outcome:
    """Check the robot. The command fails on a fault, but not on a warning."""
    from tphsmm_ros.ros.runtime.client import connect

    if not 1 <= args.seconds <= 600:
        raise InputError(f"--seconds is {args.seconds:g}. Give a number from 1 to 600.")
    frames = [name.strip() for name in args.frames.split(",") if name.strip()]
    with connect() as client:
        robot = open_maintenance(client, load_profile(), args.arm)
        findings = robot.diagnose(args.seconds, frames, args.base_frame, args.tip, args.robot)
    faults = sum(finding.level == FAULT for finding in findings)
    summary = {"faults": faults, "findings": [asdict(finding) for finding in findings]}
    return Outcome(summary, _table(findings), ok=not faults)


def _table(findings: Sequence[Finding]) -> str:
    lines = []
    for finding in findings:
        lines.append(f"{finding.level:<8}{finding.check:<13}{finding.message}")
        if finding.remedy:
            lines.append(f"{'':<21}{finding.remedy}")
    return "\n".join(lines)

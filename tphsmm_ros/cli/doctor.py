"""`tphsmm doctor`: listens to a robot for a few seconds and says what to fix. Nothing moves."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.robots.driver import FAULT, Finding, open_maintenance
from tphsmm_ros.robots.profile import DEFAULT_PROFILE, load_profile

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("--profile", default=DEFAULT_PROFILE, help="a name or a file; default: %(default)s")
    add("--robot", metavar="HOST", help="ask this robot's ROS 1 master, and not the ROS 2 graph")
    add("--arm", default="", help="default: the profile's first")
    add("--frames", metavar="A,B", default="", help="task frames that TF must have")
    add("--base-frame", metavar="NAME", help="default: the profile's")
    add("--tip", metavar="METRES", type=float, help="the tool length to expect")
    add("--seconds", type=float, default=3.0, help="time to listen; default: 3")
    add(
        "--write-profile",
        metavar="FILE",
        type=Path,
        help="draft one for a ros2_control arm instead",
    )


def run(args: argparse.Namespace) -> Outcome:
    """Check the robot. The command fails on a fault, but not on a warning."""
    from tphsmm_ros.ros.bootstrap.environment import provide
    from tphsmm_ros.ros.runtime.client import connect

    if not 1 <= args.seconds <= 600:
        raise InputError(f"--seconds is {args.seconds:g}. Give a number from 1 to 600.")
    if args.write_profile:
        return _write_profile(args.write_profile, args.seconds)
    frames = [name.strip() for name in args.frames.split(",") if name.strip()]
    profile = load_profile(args.profile)
    arm, base = profile.arm(args.arm).name, args.base_frame or profile.base_frame
    provide(profile.message_packages)
    with connect() as client:
        robot = open_maintenance(client, profile, arm)
        findings = robot.diagnose(args.seconds, frames, base, args.tip, args.robot)
    faults = sum(finding.level == FAULT for finding in findings)
    summary = {"faults": faults, "findings": [asdict(finding) for finding in findings]}
    return Outcome(summary, _table(findings), ok=not faults)


def _write_profile(path: Path, seconds: float) -> Outcome:
    from tphsmm_ros.ros.bootstrap.environment import provide
    from tphsmm_ros.ros.runtime.client import connect

    if path.exists():
        raise InputError(f"{path} exists. Delete it, or name another file.")
    provide(["controller_manager_msgs"])
    from tphsmm_ros.robots.ros2_control.discovery import discover
    from tphsmm_ros.robots.ros2_control.draft import draft_profile

    with connect() as client:
        text, guesses = draft_profile(discover(client, seconds))
    write_atomically(path, text.encode())
    lines = [f"Wrote {path}. Check these, then run `tphsmm doctor --profile {path}`:", *guesses]
    return Outcome({"file": str(path), "guesses": guesses}, "\n- ".join(lines))


def _table(findings: Sequence[Finding]) -> str:
    lines = []
    for finding in findings:
        lines.append(f"{finding.level:<8}{finding.check:<13}{finding.message}")
        if finding.remedy:
            lines.append(f"{'':<21}{finding.remedy}")
    return "\n".join(lines)

"""`tphsmm execute`: has the running controller do the task. Ctrl-C stops the arm."""

import argparse
import signal
from pathlib import Path

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.data.models import load_model
from tphsmm_ros.data.settings import from_mapping

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("skill", nargs="?", default="", metavar="SKILL", help="first load this skill's model")
    add("--model", type=Path, metavar="FILE", help="first load this model file")
    add("--speed", type=float, help="1 is the teacher's pace (default: the controller's `speed`)")
    add("--dry-run", action="store_true", help="plan and check, but do not move")


def run(args: argparse.Namespace) -> Outcome:
    """Wait for the goal's end, and report it."""
    from tphsmm_ros.cli import calls
    from tphsmm_ros.nodes.client import connect
    from tphsmm_ros.srv import LoadModel

    if args.speed is not None:
        from_mapping(ControlSettings, {"speed": args.speed}, "--speed")
    skill, file = args.skill, ""
    if args.model:
        load_model(args.model)  # a bad file is bad input, and is reported as that
        skill, file = skill or args.model.stem, str(args.model.absolute())
    # However this command is told to end, the goal is cancelled first.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with connect() as client:
        if skill:
            calls.succeeded(client.call(LoadModel, "load_model", skill=skill, file=file))
        result = calls.execute(client, skill=skill, speed=args.speed or 0.0, dry_run=args.dry_run)
    verdict = "Done." if result.success else f"Failed ({result.reason_name})."
    return Outcome(calls.fields_of(result), f"{verdict} {result.message}".strip(), result.success)

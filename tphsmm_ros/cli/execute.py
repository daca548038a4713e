"""`tphsmm execute`: has the running controller do the task. Ctrl-C stops the arm."""

import argparse
import signal
from pathlib import Path

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.config.settings import from_mapping
from tphsmm_ros.control.goal import frame_substitutes, repeat_field
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.models import load_model

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("skills", nargs="*", metavar="SKILL", help="first load this skill; do several in turn")
    add("--model", type=Path, metavar="FILE", help="first load this model file")
    add("--speed", type=float, help="1 is the teacher's pace (default: the controller's `speed`)")
    add("--repeat", type=int, metavar="N", help="cycles of a repeated motion (default: as shown)")
    add("--dry-run", action="store_true", help="plan and check, but do not move")
    add(
        "--frame",
        action="append",
        default=[],
        metavar="TAUGHT=ACTUAL",
        help="use the frame ACTUAL in place of TAUGHT; repeatable",
    )
    add("--approach", action="store_true", help="first bring the arm to where the task begins")
    add("--resume", action="store_true", help="continue the last goal from where it ended")


def run(args: argparse.Namespace) -> Outcome:
    """Wait for the goal's end, and report it."""
    from tphsmm_ros.cli import calls
    from tphsmm_ros.ros.runtime.client import connect

    if args.speed is not None:
        from_mapping(ControlSettings, {"speed": args.speed}, "--speed")
    frame_substitutes(args.frame)
    repeat = repeat_field(args.repeat)
    if args.model and (len(args.skills) > 1 or args.resume):
        raise InputError("--model names one new skill. Leave it out of a sequence or a --resume.")
    sequence = args.skills if len(args.skills) > 1 else []
    skill, file = "" if sequence else "".join(args.skills), ""
    if args.model:
        load_model(args.model)  # here, so that a bad file exits as bad input
        skill, file = skill or args.model.stem, str(args.model.absolute())
    # Treat these signals like Ctrl-C, which cancels the goal before the command exits.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with connect() as client:
        if skill and not args.resume:
            client.request("load_model", skill=skill, file=file)
        result = calls.execute(
            client,
            skill=skill,
            skills=sequence,
            speed=args.speed or 0.0,
            dry_run=args.dry_run,
            frames=args.frame,
            approach=args.approach,
            resume=args.resume,
            repeat=repeat,
        )
    verdict = "Done." if result.success else f"Failed ({result.reason_name})."
    return Outcome(calls.fields_of(result), f"{verdict} {result.message}".strip(), result.success)

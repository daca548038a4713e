"""`tphsmm record`: records one demonstration through the running recorder."""

import argparse
import math
import sys
import time
from typing import TYPE_CHECKING, Any

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError

if TYPE_CHECKING:
    from tphsmm_ros.ros.runtime.client import Client

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("skill", metavar="SKILL", help="the name of the task, and of its folder")
    ending = parser.add_mutually_exclusive_group()
    ending.add_argument("--seconds", type=float, help="stop after this long, and not on Enter")
    ending.add_argument(
        "--synthetic",
        type=int,
        metavar="SEED",
        help="in the simulator: let its scripted teacher show the task in this situation",
    )
    parser.add_argument(
        "--learn", action="store_true", help="then learn from all of the skill's demonstrations"
    )


def run(args: argparse.Namespace) -> Outcome:
    """Record, and report the file."""
    from tphsmm_ros.cli import calls
    from tphsmm_ros.io.store import SkillStore
    from tphsmm_ros.ros.runtime.client import connect

    SkillStore(".").folder(args.skill)  # refuses a bad name
    if args.seconds is not None and not 0 < args.seconds < math.inf:
        raise InputError(f"--seconds must be a number above 0, not {args.seconds}.")
    if not 0 <= (args.synthetic or 0) < 2**31:
        raise InputError(f"--synthetic must be from 0 to {2**31 - 1}, not {args.synthetic}.")
    with connect() as client:
        if args.synthetic is None:
            take = _record_person(client, args.skill, args.seconds)
        else:
            take = calls.record_scripted_teacher(client, args.skill, args.synthetic)
        if not args.learn:
            return Outcome(calls.fields_of(take), take.message)
        print(take.message)
        model = calls.learn(client, skill=args.skill)
        return Outcome(calls.fields_of(take) | {"model": model.file}, model.message)


def _record_person(client: "Client", skill: str, seconds: float | None) -> Any:
    from std_srvs.srv import Trigger

    from tphsmm_ros.cli.calls import succeeded
    from tphsmm_ros.srv import StartRecording, StopRecording

    started = succeeded(client.call(StartRecording, "start_recording", skill=skill))
    try:
        ending = f"It stops in {seconds:g} s" if seconds else "Enter saves the take"
        print(f"{started.message} {ending}; Ctrl-C discards it.", file=sys.stderr, flush=True)
        if seconds:
            time.sleep(seconds)
        else:
            sys.stdin.readline()
    except KeyboardInterrupt:
        client.call(Trigger, "discard_recording")
        raise
    return succeeded(client.call(StopRecording, "stop_recording"))

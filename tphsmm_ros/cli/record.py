"""`tphsmm record`: records one demonstration through the running recorder."""

import argparse
import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from tphsmm_ros.cli.gripper import GRIPPER_TIMEOUT
from tphsmm_ros.cli.keyboard import has_keyboard, keys
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError, TaskError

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
        help="in the simulator: record the scripted teacher, in the situation with this seed",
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
    with connect() as client, _ending_like_ctrl_c():
        if args.synthetic is None:
            saved = calls.record(
                client, args.skill, partial(_wait_for_teacher, client, args.seconds)
            )
        else:
            saved = calls.record_scripted_teacher(client, args.skill, args.synthetic)
        if not args.learn:
            return Outcome(calls.fields_of(saved), saved.message)
        print(saved.message)
        model = calls.learn(client, skill=args.skill)
        return Outcome(calls.fields_of(saved) | {"model": model.file}, model.message)


@contextmanager
def _ending_like_ctrl_c() -> Iterator[None]:
    """Otherwise a closed terminal would leave the recording open, and the arm in freedrive."""
    numbers = [n for n in (signal.SIGHUP, signal.SIGTERM) if signal.getsignal(n) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _wait_for_teacher(client: Any, seconds: float | None, message: str) -> None:
    ending = f"It stops in {seconds:g} s" if seconds else "Enter saves the recording"
    _say(f"{message} {ending}; Ctrl-C discards it.")
    if has_keyboard():
        _say("The key c closes the gripper, and o opens it.")
        with closing(keys(seconds or math.inf)) as pressed:
            for key in pressed:
                if key in "\r\n\x04" and not seconds:
                    break
                if key.lower() in ("c", "o"):
                    _work_gripper(client, close=key.lower() == "c")
    elif seconds:
        time.sleep(seconds)
    else:
        sys.stdin.readline()


def _work_gripper(client: Any, close: bool) -> None:
    try:
        _say(client.request("gripper", GRIPPER_TIMEOUT, data=close).message)
    except TaskError as error:  # the recording goes on
        _say(str(error))


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)

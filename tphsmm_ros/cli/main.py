"""The `tphsmm` command: finds the subcommand, prints its outcome and sets the exit code.

A subcommand is a module with `add_arguments(parser)` and `run(args) -> Outcome`. Only the chosen
one is imported. If it sets `NEEDS_ROS`, ROS is made ready before `run`.
"""

import argparse
import importlib
import json
import logging
import math
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib.util import find_spec
from typing import Any, NamedTuple, NoReturn

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.ros import NAMESPACE_VARIABLE
from tphsmm_ros.version import VERSION

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


class Subcommand(NamedTuple):
    """A subcommand's module in `cli`, its one line of help, and the pip extra that it needs."""

    module: str
    help: str
    extra: str = ""


COMMANDS = {
    "demo": Subcommand("demo", "Teach, learn and execute on a simulated robot.", "sim"),
    "learn": Subcommand("learn", "Fit a model to demonstrations."),
    "info": Subcommand("info", "Describe a model."),
    "reproduce": Subcommand("reproduce", "Plan from the first row of each file."),
    "evaluate": Subcommand("evaluate", "Compare covariance structures on your data."),
    "report": Subcommand("report", "Draw what was learned, as one HTML page."),
    "import": Subcommand("importing", "Convert bags, joint logs and exports.", "robot"),
    "trials": Subcommand("trials", "Count successes over simulated trials.", "sim"),
    "up": Subcommand("up", "Start the nodes without `ros2 launch`.", "robot"),
    "doctor": Subcommand("doctor", "Check a robot without moving it.", "robot"),
    "enable": Subcommand("enable", "Switch the robot's motors on or off.", "robot"),
    "calibrate": Subcommand("calibrate", "Calibrate the electric gripper.", "robot"),
    "mark": Subcommand("mark", "Set a task frame where the tip is.", "robot"),
    "record": Subcommand("record", "Record a demonstration.", "robot"),
    "execute": Subcommand("execute", "Have the robot do the task.", "robot"),
    "stop": Subcommand("stop", "Stop the arm and hold it still.", "robot"),
    "gripper": Subcommand("gripper", "Open or close the gripper.", "robot"),
}

_EXTRA_OF_MODULE = {
    **dict.fromkeys(("pinocchio", "daqp", "rosbags", "rclpy"), "robot"),
    **dict.fromkeys(("mujoco", "trimesh", "collada"), "sim"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in words
    # The matrices are small, so several BLAS threads are slower than one.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="tphsmm: %(message)s")
    try:
        outcome = _run([word for word in words if word != "--json"], as_json)
    except TphsmmError as error:
        return _fail(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED, as_json)
    except MemoryError:
        return _fail("Out of memory. Give fewer or shorter files, or free some.", FAILED, as_json)
    except KeyboardInterrupt as interrupt:
        return _fail(f"Interrupted. {interrupt}".strip(), INTERRUPTED, as_json)
    _print(_json(outcome.summary) if as_json else outcome.text)
    return DONE if outcome.ok else FAILED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _run(words: list[str], as_json: bool) -> Outcome:
    parser = _Parser(prog="tphsmm", description="Teach a robot arm by demonstration.")
    parser.add_argument("--version", action="store_true", help="print the version")
    choices = parser.add_subparsers(dest="command", metavar="COMMAND")
    parsers = {
        name: choices.add_parser(name, help=entry.help, description=entry.help, allow_abbrev=False)
        for name, entry in COMMANDS.items()
    }
    if not words or words[0] not in COMMANDS:
        if parser.parse_args(words).version:
            return Outcome({"version": VERSION}, f"tphsmm {VERSION}")
        raise InputError(f"Name a command.\n\n{parser.format_help()}")
    name, command = words[0], COMMANDS[words[0]]
    try:
        module = importlib.import_module(f"tphsmm_ros.cli.{command.module}")
        module.add_arguments(parsers[name])
        parsers[name].add_argument("--json", action="store_true", help="print one JSON document")
        needs_ros, starts_nodes = getattr(module, "NEEDS_ROS", False), name in ("up", "demo")
        if needs_ros and not starts_nodes:
            parsers[name].add_argument("--namespace", help="the one that the nodes were given")
        args = parsers[name].parse_args(words[1:], argparse.Namespace(json=as_json))
        if needs_ros:
            if namespace := getattr(args, "namespace", None):
                os.environ[NAMESPACE_VARIABLE] = namespace
            _prepare_ros(starts_nodes)
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            return module.run(args)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        if missing not in _EXTRA_OF_MODULE:
            raise
        extra = "sim" if command.extra == "sim" else _EXTRA_OF_MODULE[missing]
        raise TaskError(
            f"`{name}` needs {missing}, which is not installed. Install this package with its "
            f"[{extra}] extra: in a checkout, pip install '.[{extra}]'. If you have a ROS 2 of "
            "your own, source it and follow docs/guides/install.md instead."
        ) from error


def _prepare_ros(starts_nodes: bool) -> None:
    if find_spec("rclpy") is None:
        raise ModuleNotFoundError(name="rclpy")
    importlib.import_module("tphsmm_ros.ros.bootstrap.environment").prepare()
    if not starts_nodes:
        importlib.import_module("tphsmm_ros.ros.bootstrap.isolation").join_hidden_nodes()


def _fail(message: str, code: int, as_json: bool) -> int:
    print(f"tphsmm: {message}", file=sys.stderr)
    if as_json:
        _print(_json({"error": message}))
    return code


def _print(text: str) -> None:
    if not text:
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The pipe was closed, as by `head`. Keep Python from failing again in its flush at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _json(summary: dict[str, Any]) -> str:
    return json.dumps(_json_compatible(summary), indent=2, default=str)


def _json_compatible(value: Any) -> Any:
    """Turn arrays into lists, and NaN and infinity into null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _json_compatible(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_json_compatible(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

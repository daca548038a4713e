"""`tphsmm demo`: record, learn and execute through the real nodes, on a simulated robot."""

import argparse
import signal
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.config.settings import from_mapping
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.demonstrations.csv_files import demonstration_files, read_demonstrations
from tphsmm_ros.robots.profile import DEFAULT_PROFILE, load_profile
from tphsmm_ros.ros import PAGE_NOTICE
from tphsmm_ros.ros.launch.bringup import Nodes, SimulatorOptions, check_installed, simulator_nodes
from tphsmm_ros.sim import choices
from tphsmm_ros.sim.engines.gazebo.install import prepare_gazebo

NEEDS_ROS = True

DEMONSTRATIONS = 4
TRIALS = 3
_TIMEOUT = 120.0
_LONGEST_TOOL = 0.6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("--sim", choices=choices.BACKENDS, default="mujoco", help="the physics (default: mujoco)")
    add("--profile", default=DEFAULT_PROFILE, help="the robot: baxter (default), ur or franka")
    add("--task", choices=choices.TASKS, default=choices.DEFAULT_TASK, help="default: %(default)s")
    add("--camera", choices=choices.CAMERAS, default="clean", help="the tracker (default: clean)")
    add(
        "--demos",
        type=Path,
        metavar="DIR",
        help=f"learn from all but the last {TRIALS} files here, and execute in their situations",
    )
    add("--arm", default="", help="Baxter's left (default) or right")
    add(
        "--tip",
        type=float,
        default=choices.TIP_LENGTH,
        metavar="METRES",
        help=f"the tool's length beyond the hand (default: {choices.TIP_LENGTH})",
    )
    add("--seed", type=int, default=0, metavar="N", help="chooses the situations (default: 0)")
    add("--animation", type=Path, metavar="FILE.gif", help="save an animation of the executions")
    add("--web", action="store_true", help="serve a page on which to watch, in real time")
    add("--real-time", action="store_true", help="keep to the clock, rather than run ahead of it")


def run(args: argparse.Namespace) -> Outcome:
    """Everything happens in a temporary folder, and on a ROS graph of its own."""
    from tphsmm_ros.cli import demo_steps as steps
    from tphsmm_ros.ros.bootstrap.environment import provide
    from tphsmm_ros.ros.bootstrap.isolation import private_domain
    from tphsmm_ros.ros.launch.processes import Processes
    from tphsmm_ros.ros.runtime.client import connect

    files = _recordings(args.demos) if args.demos else []
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        tempfile.TemporaryDirectory(prefix="tphsmm-demo-") as folder,
        private_domain(),
        Processes(Path(folder)) as processes,
    ):
        nodes = _nodes(args, folder)
        # Here their progress shows, and no deadline runs out.
        provide(load_profile(args.profile).message_packages)
        if args.sim == "gazebo":
            prepare_gazebo()
        print(f"Starting on {args.sim}: {', '.join(nodes)}.", file=sys.stderr)
        for name, parameters in nodes.items():
            processes.start_node(name, parameters)
        with connect(_TIMEOUT, processes.check) as client:
            if args.web:
                print(f"{PAGE_NOTICE} {steps.page_address(client, processes)}", file=sys.stderr)
                del processes.running["web"]  # the demo goes on without it
            if files:
                steps.learn(client, files[:-TRIALS])
                situations = [{"demonstration": file} for file in files[-TRIALS:]]
            else:
                rng = np.random.default_rng(args.seed)
                seeds = rng.choice(2**31, DEMONSTRATIONS + TRIALS, replace=False).tolist()
                steps.teach(client, seeds[:DEMONSTRATIONS])
                steps.learn(client)
                situations = [{"seed": seed} for seed in seeds[DEMONSTRATIONS:]]
            results = steps.try_out(client, situations)
            if args.animation:
                steps.save_animation(client)
    return _outcome(args, results)


def _recordings(folder: Path) -> list[str]:
    files = demonstration_files([folder])
    read_demonstrations(files)  # a bad file is reported before any node starts
    if len(files) < TRIALS + 2:
        raise InputError(
            f"{folder} has {len(files)} demonstrations. The demo needs at least {TRIALS + 2}: "
            f"2 to learn from, and {TRIALS} to try."
        )
    return [str(file.absolute()) for file in files]


def _nodes(args: argparse.Namespace, data_folder: str) -> Nodes:
    if not 0 <= args.tip <= _LONGEST_TOOL:
        raise InputError(f"--tip is in metres, from 0 to {_LONGEST_TOOL}, so not {args.tip}.")
    if args.demos and (args.task, args.camera) != (choices.DEFAULT_TASK, "clean"):
        raise InputError("--demos brings its own task and frames. Leave out --task and --camera.")
    given = {name: vars(args)[name] for name in ("profile", "arm", "seed", "task", "camera", "web")}
    options = from_mapping(SimulatorOptions, given | {"data_folder": data_folder}, "options")
    nodes = simulator_nodes(options, args.sim, fast=not (args.real_time or args.web))
    for name in nodes.keys() - {"learner"}:
        nodes[name]["tip_length"] = args.tip
    if args.animation:
        if args.animation.suffix.lower() != ".gif" or not args.animation.parent.is_dir():
            raise InputError(f"--animation {args.animation}: name a .gif in an existing folder.")
        nodes["simulator"]["animation"] = str(args.animation.absolute())
    if args.demos:
        nodes["simulator"]["scene"] = choices.EMPTY
        del nodes["recorder"], nodes["controller"]["scene_file"]
    if args.web:
        nodes["web"] |= {"skill": choices.DEMO_SKILL, "watch_only": True}
        if args.demos:
            del nodes["web"]["scene_file"], nodes["web"]["frames"]
    check_installed(nodes)
    return nodes


def _outcome(args: argparse.Namespace, results: list[dict[str, Any]]) -> Outcome:
    successes = sum(result["success"] for result in results)
    summary = {
        "trials": len(results),
        "successes": successes,
        "sim": args.sim,
        "profile": args.profile,
        "task": None if args.demos else args.task,
        "camera": args.camera,
        "seed": args.seed,
        "synthetic": not args.demos,
        "results": results,
    }
    source = f"the files of {args.demos}" if args.demos else "synthetic demonstrations"
    lines = [f"Trial {number}: {result['account']}" for number, result in enumerate(results, 1)]
    lines.append(f"Succeeded in {successes} of {len(results)} unseen situations, from {source}.")
    return Outcome(summary, "\n".join(lines), successes == len(results))

"""`tphsmm up`: starts the nodes as the launch files do, and runs until Ctrl-C."""

import argparse
import os
import signal
import time
from contextlib import suppress
from dataclasses import fields

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.config.settings import from_mapping
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.ros.launch import bringup
from tphsmm_ros.ros.launch.bringup import ArmOptions, SimulatorOptions
from tphsmm_ros.sim.choices import BACKENDS
from tphsmm_ros.sim.engines.gazebo.install import prepare_gazebo

NEEDS_ROS = True

_OPTIONS = {field.name: field for field in fields(ArmOptions) + fields(SimulatorOptions)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare a flag for each launch argument."""
    parser.add_argument("--sim", choices=BACKENDS, help="Start a simulated robot too.")
    for name, field in _OPTIONS.items():
        about, choices = field.metadata["description"], field.metadata["choices"]
        if field.type is bool:
            parser.add_argument(_flag(name), action="store_true", default=None, help=about)
        else:
            parser.add_argument(_flag(name), choices=choices, help=about)


def run(args: argparse.Namespace) -> Outcome:
    """Run the nodes until Ctrl-C, or until one that is not optional exits."""
    from tphsmm_ros.ros.bootstrap.environment import provide
    from tphsmm_ros.ros.bootstrap.isolation import THIS_MACHINE
    from tphsmm_ros.ros.launch.processes import Processes

    nodes = _nodes(args)
    provide(load_profile(nodes["controller"]["profile"]).message_packages)
    bringup.check_installed(nodes)
    if args.sim == "gazebo":
        prepare_gazebo()
    if args.sim:
        os.environ.update(THIS_MACHINE)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Processes() as processes:
        for name, parameters in nodes.items():
            processes.start_node(name, parameters)
        print(f"Started: {', '.join(nodes)}. Ctrl-C stops them.", flush=True)
        for name in bringup.OPTIONAL_NODES:
            processes.running.pop(name, None)
        while True:
            processes.check()
            time.sleep(0.1)
    return Outcome({"nodes": list(nodes)}, "Stopped.")


def _nodes(args: argparse.Namespace) -> bringup.Nodes:
    given = {name: vars(args)[name] for name in _OPTIONS if vars(args)[name] is not None}
    usable = {field.name for field in fields(SimulatorOptions if args.sim else ArmOptions)}
    if misplaced := sorted(set(given) - usable):
        relation = "cannot go with" if args.sim else "needs"
        raise InputError(f"{_flag(misplaced[0])} {relation} --sim.")
    if args.sim:
        return bringup.simulator_nodes(from_mapping(SimulatorOptions, given, "options"), args.sim)
    return bringup.robot_nodes(from_mapping(ArmOptions, given, "options"))


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"

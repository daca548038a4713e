"""Which nodes run with which parameters: the one source of the launch files and `tphsmm up`.

Each node's parameters are layered. From the bottom: its own defaults, the set-up's, the profile's,
the user's `params_file`, and the options.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tphsmm_ros.config.resources import resource
from tphsmm_ros.config.settings import setting, suggestion
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.yaml_files import read_yaml
from tphsmm_ros.robots.baxter.arm import SIDES
from tphsmm_ros.ros import DATA_FOLDER, NODES
from tphsmm_ros.sim.choices import (
    AUTO,
    CAMERAS,
    DEFAULT_TASK,
    GRIPPERS,
    SETUPS,
    TIP_LENGTH,
    gripper_for,
)

Nodes = dict[str, dict[str, Any]]
"""Each node's parameters by its name, in the order of starting."""

DISPENSABLE = ("learner", "web")
"""A motion or a recording goes on without these. If any other ends, all are stopped."""
_SHOWN = ("arm", "base_frame", "frames", "data_folder", "scene_file", "skill")
"""The parameters that the page takes from the recorder and the controller."""


@dataclass(frozen=True)
class Options:
    """The options of every set-up. An empty one leaves the parameters as they are."""

    arm: str = setting("left", "The arm to teach and drive.", choices=SIDES)
    frames: str = setting("", "The task frames to record from TF, as A,B.")
    data_folder: str = setting("", f"Holds a folder for each skill; by default {DATA_FOLDER}.")
    scene_file: str = setting("", "A YAML file of keep-out shapes.")
    speed: float = setting(0.0, "Pace of a goal, 1 being the teacher's; 0 for the usual.", "", 0, 2)
    profile: str = setting(
        "baxter", "Which of Baxter's topics the robot has.", choices=("baxter", "baxter_gz")
    )
    params_file: str = setting("", "A ROS parameters file for any of the nodes.")
    web: bool = setting(False, "Serve the page on which to watch, teach and run.")


@dataclass(frozen=True)
class RobotOptions(Options):
    """For a robot that is already there."""

    robot: str = setting("", "Its ROS 1 master, as HOST or HOST:PORT; empty behind a bridge.")
    use_sim_time: bool = setting(False, "Follow /clock, for another package's simulator.")
    web_motion: bool = setting(False, "Serve the page, and let it start the arm.")


@dataclass(frozen=True)
class SimulatorOptions(Options):
    """For our simulated Baxter."""

    task: str = setting(DEFAULT_TASK, "What stands before the robot.", choices=tuple(SETUPS))
    camera: str = setting("clean", "What tracks the frames.", choices=CAMERAS)
    gripper: str = setting(
        AUTO, "The simulated gripper; auto is the task's own.", choices=(AUTO, *GRIPPERS)
    )
    seed: int = setting(0, "Chooses the simulated robot's flaws and noise.", "", 0, 2**31 - 1)
    gui: bool = setting(False, "Show the simulator's window.")


def robot_nodes(options: RobotOptions) -> Nodes:
    """The three nodes, and the link if a robot is named."""
    nodes: Nodes = {"link": {"robot": options.robot, "arm": options.arm}} if options.robot else {}
    nodes |= _three_nodes(options.arm, options.use_sim_time)
    _overlay(nodes, resource("config/baxter.yaml"))
    if options.web or options.web_motion:
        nodes["web"] = {"allow_motion": options.web_motion}
    return _with_options(nodes, options)


def simulator_nodes(options: SimulatorOptions, backend: str, fast: bool = False) -> Nodes:
    """The simulator, on `mujoco` or `gazebo`, and the three nodes; `fast`, ahead of real time."""
    shared = {name: vars(options)[name] for name in ("arm", "camera", "profile", "seed", "gui")}
    setup, gripper = SETUPS[options.task], gripper_for(options.task, options.gripper)
    nodes: Nodes = {
        "simulator": {"backend": backend, "scene": options.task, "gripper": gripper, **shared},
        **_three_nodes(options.arm, simulated_time=fast or backend == "gazebo"),
    }
    if fast:
        nodes["simulator"]["fast"] = True
    nodes["recorder"] |= {"frames": list(setup.frames), "tip_length": TIP_LENGTH}
    nodes["controller"] |= {
        "scene_file": str(resource(setup.scene_file)),
        "tip_length": TIP_LENGTH,
    }
    if options.web:
        nodes["web"] = {"allow_motion": True}
    return _with_options(nodes, options)


def check_installed(nodes: Nodes) -> None:
    """Raise, before anything starts, if the page is wanted and cannot be served."""
    if "web" in nodes and find_spec("viser") is None:
        raise InputError("The page needs viser. Install it with `pip install 'tphsmm_ros[web]'`.")


def _three_nodes(arm: str, simulated_time: bool) -> Nodes:
    driving = {"arm": arm, "use_sim_time": simulated_time}
    return {"recorder": dict(driving), "learner": {}, "controller": dict(driving)}


def _with_options(nodes: Nodes, options: Options) -> Nodes:
    if options.profile != "baxter":
        _overlay(nodes, resource(f"config/{options.profile}.yaml"))
    if options.params_file:
        _overlay(nodes, Path(options.params_file).expanduser())
    frames = [name.strip() for name in options.frames.split(",") if name.strip()]
    for node, name, value in (
        ("recorder", "frames", frames),
        ("recorder", "data_folder", options.data_folder),
        ("learner", "data_folder", options.data_folder),
        ("controller", "scene_file", options.scene_file),
        ("controller", "speed", options.speed),
    ):
        if value:
            nodes[node][name] = value
    if "web" in nodes:
        others = nodes["controller"] | nodes["recorder"]
        nodes["web"] = {name: others[name] for name in _SHOWN if name in others} | nodes["web"]
    for node, parameters in nodes.items():
        if parameters.get("arm", options.arm) != options.arm:
            raise InputError(
                f"{options.params_file} gives the {node} another arm than '{options.arm}'. "
                "Take it out, and use the `arm` option, which sets it for every node."
            )
    # ROS cannot pass an empty list, and ours are all empty by default.
    return {
        node: {name: value for name, value in parameters.items() if value != []}
        for node, parameters in nodes.items()
    }


def _overlay(nodes: Nodes, path: Path) -> None:
    """Apply a ROS parameters file, whose sections are named `NODE`, `/**/NODE` or `/**`."""
    for section, content in read_yaml(path).items():
        node = str(section).rpartition("/")[2]
        if node not in (*NODES, "**"):
            raise InputError(f"{path}: there is no node '{node}'. {suggestion(node, NODES)}")
        if not _is_section(content):
            raise InputError(
                f"{path}: under '{section}', put `ros__parameters:`, and under that, lines of the "
                "form `name: value`."
            )
        for name in nodes:
            if node in (name, "**"):
                nodes[name] |= content["ros__parameters"]


def _is_section(content: Any) -> bool:
    if not isinstance(content, Mapping) or list(content) != ["ros__parameters"]:
        return False
    parameters = content["ros__parameters"]
    return isinstance(parameters, Mapping) and all(
        isinstance(name, str) and isinstance(entry, bool | int | float | str)
        for name, value in parameters.items()
        for entry in (value if isinstance(value, list) else [value])
    )

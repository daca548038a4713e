"""Which nodes run with which parameters: the one source of the launch files and `tphsmm up`.

A node's parameters come from these sources, of which the later override the earlier: its own
defaults, the launch file, the profile, the user's `params_file`, and the launch arguments.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tphsmm_ros.config.resources import resource
from tphsmm_ros.config.settings import setting, suggestion
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.yaml_files import read_yaml
from tphsmm_ros.robots.profile import DEFAULT_PROFILE, ROS2_CONTROL, load_profile
from tphsmm_ros.ros import DATA_FOLDER, NODES
from tphsmm_ros.sim import choices as sim

Nodes = dict[str, dict[str, Any]]
"""Each node's parameters by its name, in the order of starting."""

OPTIONAL_NODES = ("learner", "web")
"""A motion or a recording continues without these. If any other node exits, all are stopped."""
_WEB_PARAMETERS = (
    *("profile", "arm", "base_frame", "tip_length"),
    *("frames", "data_folder", "scene_file", "skill"),
)
"""The parameters that the page takes from the recorder and the controller."""


@dataclass(frozen=True)
class Options:
    """The arguments of every launch file. An empty one leaves the parameters as they are."""

    arm: str = setting("", "The arm to teach and drive; by default the profile's first.")
    frames: str = setting("", "The task frames to record from TF, as A,B.")
    data_folder: str = setting("", f"Holds a folder for each skill; by default {DATA_FOLDER}.")
    scene_file: str = setting("", "A YAML file of keep-out shapes.")
    speed: float = setting(0.0, "Relative to the demonstrations; 0 for the default.", "", 0, 2)
    profile: str = setting(DEFAULT_PROFILE, "The robot's profile: a name, or a file.")
    params_file: str = setting("", "A ROS parameters file for any of the nodes.")
    web: bool = setting(False, "Serve the web page for teaching and running.")


@dataclass(frozen=True)
class RobotOptions(Options):
    """The arguments for a real robot, or another package's simulator."""

    robot: str = setting("", "Its ROS 1 master, as HOST or HOST:PORT; empty if already bridged.")
    use_sim_time: bool = setting(False, "Follow /clock, for another package's simulator.")
    web_motion: bool = setting(False, "Serve the page, and let it start the arm.")


@dataclass(frozen=True)
class ArmOptions(RobotOptions):
    """The arguments for a ros2_control arm."""

    namespace: str = setting("", "The namespace of the robot's driver. Ours is `tphsmm` under it.")


@dataclass(frozen=True)
class SimulatorOptions(Options):
    """The arguments for our own simulator."""

    task: str = setting(sim.DEFAULT_TASK, "The task to simulate.", choices=tuple(sim.TASK_CONFIGS))
    camera: str = setting("clean", "The simulated tracker.", choices=sim.CAMERAS)
    gripper: str = setting(
        sim.AUTO,
        "The simulated gripper; auto is the task's own.",
        choices=(sim.AUTO, *sim.GRIPPERS),
    )
    seed: int = setting(0, "Seeds the robot's model errors and sensor noise.", "", 0, 2**31 - 1)
    gui: bool = setting(False, "Show the simulator's window.")


def robot_nodes(options: RobotOptions) -> Nodes:
    """The recorder, learner and controller, and the ROS 1 bridge if `options.robot` is given."""
    profile = load_profile(options.profile)
    options = replace(options, arm=profile.arm(options.arm).name)
    if options.robot and profile.driver == ROS2_CONTROL:
        raise InputError("`robot` names a Baxter's ROS 1 master. Leave it out for this profile.")
    nodes: Nodes = {"link": {"robot": options.robot, "arm": options.arm}} if options.robot else {}
    nodes |= _core_nodes(options, options.use_sim_time)
    if hardware := profile.hardware_parameters:
        _overlay(nodes, resource(hardware))
    if options.web or options.web_motion:
        nodes["web"] = {"allow_motion": options.web_motion}
    return _with_options(nodes, options)


def simulator_nodes(options: SimulatorOptions, backend: str, fast: bool = False) -> Nodes:
    """The simulator, recorder, learner and controller.

    Args:
        options: the launch arguments.
        backend: the physics engine, `mujoco` or `gazebo`.
        fast: run on simulated time, as fast as the nodes can follow.
    """
    profile = load_profile(options.profile)
    options = replace(options, arm=profile.arm(options.arm).name)
    shared = {name: vars(options)[name] for name in ("arm", "camera", "profile", "seed", "gui")}
    setup = sim.TASK_CONFIGS[options.task]
    gripper = sim.gripper_for(options.task, options.gripper, profile.robot)
    nodes: Nodes = {
        "simulator": {"backend": backend, "scene": options.task, "gripper": gripper, **shared},
        **_core_nodes(options, simulated_time=fast or backend == "gazebo"),
    }
    if fast:
        nodes["simulator"]["fast"] = True
    nodes["recorder"] |= {"frames": list(setup.frames), "tip_length": sim.TIP_LENGTH}
    scene_file = str(resource(setup.scene_file))
    nodes["controller"] |= {"scene_file": scene_file, "tip_length": sim.TIP_LENGTH}
    if options.web:
        nodes["web"] = {"allow_motion": True}
    return _with_options(nodes, options)


def check_installed(nodes: Nodes) -> None:
    """Raise, before anything starts, if the page is wanted and cannot be served."""
    if "web" in nodes and find_spec("viser") is None:
        raise InputError("The page needs viser. Install it with `pip install 'tphsmm_ros[web]'`.")


def _core_nodes(options: Options, simulated_time: bool) -> Nodes:
    shared = {"profile": options.profile, "arm": options.arm, "use_sim_time": simulated_time}
    return {"recorder": dict(shared), "learner": {}, "controller": dict(shared)}


def _with_options(nodes: Nodes, options: Options) -> Nodes:
    if file := load_profile(options.profile).parameters:
        _overlay(nodes, resource(file))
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
        copied = {name: others[name] for name in _WEB_PARAMETERS if name in others}
        nodes["web"] = copied | nodes["web"]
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

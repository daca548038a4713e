"""Turns the node lists of `bringup` into ROS 2 launch descriptions."""

import atexit
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import Field, fields
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from tphsmm_ros.config.settings import from_mapping
from tphsmm_ros.ros import NAMESPACE_VARIABLE, nodes_namespace
from tphsmm_ros.ros.bootstrap.isolation import THIS_MACHINE
from tphsmm_ros.ros.launch.bringup import OPTIONAL_NODES, Nodes, Options
from tphsmm_ros.ros.launch.processes import parameters_file


def launch_description(
    options: type[Options], describe: Callable[[Any], Nodes], required: Collection[str] = ()
) -> LaunchDescription:
    """An argument for each field of `options`, and the nodes that `describe` makes of them.

    Args:
        options: the dataclass of the launch arguments.
        describe: gives the nodes for an instance of it.
        required: the arguments that have no default.
    """

    def start(context: LaunchContext) -> list[Node]:
        given = context.launch_configurations
        arguments = {
            field.name: given[field.name] == "true" if field.type is bool else given[field.name]
            for field in fields(options)
        }
        nodes = describe(from_mapping(options, arguments, "the launch arguments"))
        robot_namespace = str(arguments.get("namespace", ""))
        environment = dict(THIS_MACHINE) if "simulator" in nodes else {}
        if robot_namespace:
            environment[NAMESPACE_VARIABLE] = robot_namespace  # for the page's client
        files = ExitStack()
        atexit.register(files.close)
        return [
            Node(
                package="tphsmm_ros",
                executable=name,
                namespace=nodes_namespace(robot_namespace),
                parameters=[files.enter_context(parameters_file(values))] if values else None,
                additional_env=environment or None,
                output="screen",
                on_exit=None if name in OPTIONAL_NODES else Shutdown(reason=f"the {name} ended"),
            )
            for name, values in nodes.items()
        ]

    declared = [_argument(field, field.name in required) for field in fields(options)]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _argument(field: Field[Any], is_required: bool) -> DeclareLaunchArgument:
    is_flag = field.type is bool
    choices = ("true", "false") if is_flag else field.metadata["choices"]
    default = str(field.default).lower() if is_flag else str(field.default)
    return DeclareLaunchArgument(
        field.name,
        default_value=None if is_required else default,
        description=field.metadata["description"],
        choices=list(choices) if choices else None,
    )

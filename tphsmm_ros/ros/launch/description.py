"""Turns the node lists of `bringup` into ROS 2 launch descriptions."""

import atexit
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import Field, fields
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from tphsmm_ros.config.settings import from_mapping
from tphsmm_ros.ros import NAMESPACE
from tphsmm_ros.ros.bootstrap.isolation import THIS_MACHINE
from tphsmm_ros.ros.launch.bringup import OPTIONAL_NODES, Nodes, Options
from tphsmm_ros.ros.launch.processes import parameters_file


def launch_description(
    options: type[Options], describe: Callable[[Any], Nodes]
) -> LaunchDescription:
    """An argument for each field of `options`, and the nodes that `describe` makes of them."""

    def start(context: LaunchContext) -> list[Node]:
        given = context.launch_configurations
        arguments = {
            field.name: given[field.name] == "true" if field.type is bool else given[field.name]
            for field in fields(options)
        }
        nodes = describe(from_mapping(options, arguments, "the launch arguments"))
        files = ExitStack()
        atexit.register(files.close)
        return [
            Node(
                package="tphsmm_ros",
                executable=name,
                namespace=NAMESPACE,
                parameters=[files.enter_context(parameters_file(values))] if values else None,
                additional_env=THIS_MACHINE if "simulator" in nodes else None,
                output="screen",
                on_exit=None if name in OPTIONAL_NODES else Shutdown(reason=f"the {name} ended"),
            )
            for name, values in nodes.items()
        ]

    return LaunchDescription([*map(_argument, fields(options)), OpaqueFunction(function=start)])


def _argument(field: Field[Any]) -> DeclareLaunchArgument:
    is_flag = field.type is bool
    choices = ("true", "false") if is_flag else field.metadata["choices"]
    return DeclareLaunchArgument(
        field.name,
        default_value=str(field.default).lower() if is_flag else str(field.default),
        description=field.metadata["description"],
        choices=list(choices) if choices else None,
    )

"""A node's parameters are the fields of a dataclass of `setting`s, fixed when the node starts."""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import InvalidParameterValueException
from rclpy.node import Node

from tphsmm_ros.config.settings import from_mapping, suggestion
from tphsmm_ros.errors import InputError

Settings = TypeVar("Settings")


def declare(
    node: Node, settings: type[Settings], defaults: Mapping[str, Any] | None = None
) -> Settings:
    """Declare each field as a read-only parameter, and return the checked values.

    Args:
        node: the node that has the parameters.
        settings: their dataclass.
        defaults: replace the defaults of the fields with these names.
    """
    source = f"the {node.get_name()}'s parameters"
    values = {}
    for field in fields(settings):  # type: ignore[arg-type]
        default = list(field.default) if isinstance(field.default, tuple) else field.default
        default = (defaults or {}).get(field.name, default)
        try:
            value = node.declare_parameter(field.name, default, _descriptor(field)).value
        except InvalidParameterValueException as error:
            low, high, unit = (field.metadata[key] for key in ("low", "high", "unit"))
            allowed = f"{low} to {high} {unit}".strip()
            raise InputError(f"{source}: {field.name} must be from {allowed}.") from error
        values[field.name] = default if value is None else value
    return from_mapping(settings, values, source)


def overrides(node: Node) -> dict[str, Any]:
    """The parameters that the node was started with. rclpy has no public list of them."""
    return {name: given.value for name, given in node._parameter_overrides.items()}


def refuse_unknown(node: Node) -> None:
    """Raise for a parameter that is given but not declared: ROS would ignore a misspelt limit."""
    declared = list(node.get_parameters_by_prefix(""))
    for name in sorted(set(overrides(node)) - set(declared)):
        if not name.startswith("qos_overrides."):
            remedy = suggestion(name, declared)
            raise InputError(f"The {node.get_name()} has no parameter '{name}'. {remedy}")


def _descriptor(field: Field[Any]) -> ParameterDescriptor:
    metadata = field.metadata
    unit = f" Unit: {metadata['unit']}." if metadata["unit"] else ""
    # Dynamic typing lets `1` stand for `1.0`; `from_mapping` checks the type.
    descriptor = ParameterDescriptor(
        description=metadata["description"] + unit, read_only=True, dynamic_typing=True
    )
    low, high = metadata["low"], metadata["high"]
    if metadata["choices"]:
        descriptor.additional_constraints = f"One of: {', '.join(map(str, metadata['choices']))}."
    elif None not in (low, high) and isinstance(field.default, float):
        limits = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [limits]
    elif None not in (low, high) and isinstance(field.default, int):
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor

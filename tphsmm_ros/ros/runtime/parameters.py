"""A node's parameters are the fields of a dataclass of `setting`s, fixed when the node starts."""

from dataclasses import Field, fields
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import InvalidParameterValueException
from rclpy.node import Node

from tphsmm_ros.config.settings import from_mapping, suggestion
from tphsmm_ros.errors import InputError

Settings = TypeVar("Settings")


def declare(node: Node, settings: type[Settings]) -> Settings:
    """Declare each field as a read-only parameter, and return the checked values."""
    source = f"the {node.get_name()}'s parameters"
    values = {}
    for field in fields(settings):  # type: ignore[arg-type]
        default = list(field.default) if isinstance(field.default, tuple) else field.default
        try:
            value = node.declare_parameter(field.name, default, _descriptor(field)).value
        except InvalidParameterValueException as error:
            low, high, unit = (field.metadata[key] for key in ("low", "high", "unit"))
            allowed = f"{low} to {high} {unit}".strip()
            raise InputError(f"{source}: {field.name} must be from {allowed}.") from error
        values[field.name] = default if value is None else value
    return from_mapping(settings, values, source)


def refuse_unknown(node: Node) -> None:
    """Raise for a parameter that is given but not declared: ROS would ignore a misspelt limit."""
    declared = list(node.get_parameters_by_prefix(""))
    # rclpy has no public list of the overrides.
    for name in sorted(set(node._parameter_overrides) - set(declared)):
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

"""Settings declared once as dataclass fields, and validated alike from YAML, ROS and options."""

import dataclasses
import difflib
import math
import re
import typing
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, TypeVar

from tphsmm_ros.errors import InputError

Settings = TypeVar("Settings")

_EXPECTED = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}


def setting(
    default: Any,
    description: str,
    unit: str = "",
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[Any] | None = None,
) -> Any:
    """Declare a dataclass field that `from_mapping` validates.

    Args:
        default: the value when none is given.
        description: what the setting does, as `ros2 param describe` shows it.
        unit: its unit, such as "m/s".
        low: the smallest value allowed, inclusive. For a list, it applies to each entry.
        high: the largest value allowed, inclusive.
        choices: the only values allowed, matched without regard to letter case.
    """
    metadata = {"description": description, "unit": unit, "low": low, "high": high}
    return dataclasses.field(default=default, metadata={**metadata, "choices": choices})


def from_mapping(cls: type[Settings], mapping: Mapping[str, Any], source: str) -> Settings:
    """Build a settings dataclass from plain values, checking names, types and ranges.

    Args:
        cls: the dataclass. Its fields are scalars, dataclasses, or tuples of either.
        mapping: values by field name. A field that is left out keeps its default.
        source: names the file or option in error messages.

    Raises:
        InputError: names the setting, its line if known, and the cause.
    """
    return _parse_dataclass(cls, mapping, _Location(source))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence for an error message: the closest known word, or else a list of them all."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."


class MappingWithLines(dict):
    """A mapping read from a file, with the line number of each key for messages."""

    lines: dict[Any, int]


@dataclasses.dataclass(frozen=True)
class _Location:
    """Where a value came from: its file or option, its dotted key and its line."""

    source: str
    key: str = ""
    line: int | None = None

    def inside(self, mapping: Mapping[Any, Any], key: Any) -> "_Location":
        line = (
            mapping.lines.get(key, self.line)
            if isinstance(mapping, MappingWithLines)
            else self.line
        )
        return _Location(self.source, f"{self.key}.{key}" if self.key else str(key), line)

    def error(self, cause: str) -> InputError:
        line = f", line {self.line}" if self.line else ""
        key = f"'{self.key}' " if self.key else ""
        return InputError(f"{self.source}{line}: {key}{cause}")

    def mismatch(self, expected: str, value: Any) -> InputError:
        kinds = {
            list: "a list",
            dict: "a mapping",
            MappingWithLines: "a mapping",
            type(None): "nothing",
        }
        return self.error(f"must be {expected}, not {kinds.get(type(value)) or repr(value)[:60]}.")


def _parse_dataclass(cls: Any, mapping: Any, location: _Location) -> Any:
    mapping = {} if mapping is None else mapping
    if not isinstance(mapping, Mapping):
        raise location.mismatch("lines of the form `name: value`", mapping)
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    kinds = typing.get_type_hints(cls)
    values = {}
    for key, value in mapping.items():
        key_location, name = location.inside(mapping, key), str(key).strip().lower()
        if name not in fields:
            raise key_location.error(f"is not a setting. {suggestion(name, fields)}")
        if name in values:
            raise key_location.error("is set twice. Keep one.")
        values[name] = _parse_value(kinds[name], value, fields[name].metadata, key_location)
    for name, field in fields.items():
        if name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise location.inside(mapping, name).error("is missing. Add it.")
    try:
        return cls(**values)
    except InputError as error:
        first = location.inside(mapping, next(iter(mapping), "")).line
        raise _Location(location.source, line=first).error(str(error)) from error


def _parse_value(kind: Any, value: Any, metadata: Mapping[str, Any], location: _Location) -> Any:
    if dataclasses.is_dataclass(kind):
        return _parse_dataclass(kind, value, location)
    if typing.get_origin(kind) is tuple:
        value = () if value is None else value
        if isinstance(value, str | bytes) or not isinstance(value, Sequence):
            raise location.mismatch("a list such as [a, b]", value)
        member = typing.get_args(kind)[0]
        return tuple(
            _parse_value(
                member,
                entry,
                metadata,
                dataclasses.replace(location, key=f"{location.key}[{index}]"),
            )
            for index, entry in enumerate(value)
        )
    return _check_range(_parse_scalar(kind, value, location), metadata, location)


def _parse_scalar(kind: type, value: Any, location: _Location) -> Any:
    if kind in (bool, str):
        if isinstance(value, kind):
            return value
    elif isinstance(value, Real | str) and not isinstance(value, bool):
        # Text is accepted too, because YAML 1.1 parses 1e-3 as text.
        with suppress(ValueError, OverflowError):
            number = float(value)
            if math.isfinite(number) and (kind is float or number.is_integer()):
                return kind(value if isinstance(value, int) else number)
    comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value)
    raise location.mismatch("written with a decimal point" if comma else _EXPECTED[kind], value)


def _check_range(value: Any, metadata: Mapping[str, Any], location: _Location) -> Any:
    choices, low, high = metadata.get("choices"), metadata.get("low"), metadata.get("high")
    if choices is not None and value not in choices:
        by_lower_case = {str(choice).lower(): choice for choice in choices}
        if str(value).lower() not in by_lower_case:
            raise location.error(f"cannot be '{value}'. {suggestion(str(value), by_lower_case)}")
        return by_lower_case[str(value).lower()]
    unit = f" {metadata['unit']}" if metadata.get("unit") else ""
    if low is not None and value < low:
        raise location.mismatch(f"at least {low:g}{unit}", value)
    if high is not None and value > high:
        raise location.mismatch(f"at most {high:g}{unit}", value)
    return value

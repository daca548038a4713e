"""Settings as dataclasses: each is declared once, and checked alike from YAML and from ROS."""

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
    """A dataclass field that knows its meaning, unit and range. Bounds are inclusive."""
    metadata = {"description": description, "unit": unit, "low": low, "high": high}
    return dataclasses.field(default=default, metadata={**metadata, "choices": choices})


def from_mapping(cls: type[Settings], mapping: Mapping[str, Any], source: str) -> Settings:
    """Build a dataclass from plain values. `source` names their origin in messages."""
    return _section(cls, mapping, _Place(source))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or else lists them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."


class MappingWithLines(dict):
    """A mapping that remembers the line of each key."""

    lines: dict[Any, int]


@dataclasses.dataclass(frozen=True)
class _Place:
    source: str
    key: str = ""
    line: int | None = None

    def inside(self, mapping: Mapping[Any, Any], key: Any) -> "_Place":
        line = (
            mapping.lines.get(key, self.line)
            if isinstance(mapping, MappingWithLines)
            else self.line
        )
        return _Place(self.source, f"{self.key}.{key}" if self.key else str(key), line)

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


def _section(cls: Any, mapping: Any, place: _Place) -> Any:
    if mapping is None:
        mapping = {}
    if not isinstance(mapping, Mapping):
        raise place.mismatch("lines of the form `name: value`", mapping)
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    kinds = typing.get_type_hints(cls)
    values = {}
    for key, value in mapping.items():
        here, name = place.inside(mapping, key), str(key).strip().lower()
        if name not in fields:
            raise here.error(f"is not a setting. {suggestion(name, fields)}")
        if name in values:
            raise here.error("is set twice. Keep one.")
        values[name] = _value(kinds[name], value, fields[name].metadata, here)
    for name, field in fields.items():
        if name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise place.inside(mapping, name).error("is missing. Add it.")
    try:
        return cls(**values)
    except InputError as error:
        first = place.inside(mapping, next(iter(mapping), "")).line
        raise _Place(place.source, line=first).error(str(error)) from error


def _value(kind: Any, value: Any, rules: Mapping[str, Any], place: _Place) -> Any:
    if dataclasses.is_dataclass(kind):
        return _section(kind, value, place)
    if typing.get_origin(kind) is tuple:
        value = () if value is None else value
        if isinstance(value, str | bytes) or not isinstance(value, Sequence):
            raise place.mismatch("a list such as [a, b]", value)
        member = typing.get_args(kind)[0]
        return tuple(
            _value(member, entry, rules, dataclasses.replace(place, key=f"{place.key}[{index}]"))
            for index, entry in enumerate(value)
        )
    return _allowed(_scalar(kind, value, place), rules, place)


def _scalar(kind: type, value: Any, place: _Place) -> Any:
    if kind in (bool, str):
        if isinstance(value, kind):
            return value
    elif isinstance(value, Real | str) and not isinstance(value, bool):
        # YAML 1.1 takes 1e-3 for text.
        with suppress(ValueError, OverflowError):
            number = float(value)
            if math.isfinite(number) and (kind is float or number.is_integer()):
                return kind(value if isinstance(value, int) else number)
    comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value)
    raise place.mismatch("written with a decimal point" if comma else _EXPECTED[kind], value)


def _allowed(value: Any, rules: Mapping[str, Any], place: _Place) -> Any:
    choices, low, high = rules.get("choices"), rules.get("low"), rules.get("high")
    if choices is not None and value not in choices:
        folded = {str(choice).lower(): choice for choice in choices}
        if str(value).lower() not in folded:
            raise place.error(f"cannot be '{value}'. {suggestion(str(value), folded)}")
        return folded[str(value).lower()]
    unit = f" {rules['unit']}" if rules.get("unit") else ""
    if low is not None and value < low:
        raise place.mismatch(f"at least {low:g}{unit}", value)
    if high is not None and value > high:
        raise place.mismatch(f"at most {high:g}{unit}", value)
    return value

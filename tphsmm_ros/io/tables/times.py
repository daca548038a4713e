"""Reads a table's time column: seconds, Unix stamps, dates with a time of day, or row numbers."""

import logging
import re

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.io.limits import MAX_SECONDS
from tphsmm_ros.io.tables.column_mapping import SECONDS, Source
from tphsmm_ros.io.tables.layouts import time_columns
from tphsmm_ros.io.tables.table import Table

_log = logging.getLogger(__name__)

_EPOCH_SECONDS = (1e9, 4e9)
"""Unix time from 2001 to 2096. A stamp 1e3, 1e6 or 1e9 times this is in ms, µs or ns."""
_SPREADSHEET_DAYS = (36_500, 73_000)
"""About the same years, in the days since 1900 that spreadsheets count."""

_MAX_MEDIAN_STEP = 5.0  # s
_MAX_ROWS_PER_STAMP = 20
_MIN_AMBIGUOUS_ROWS, _MAX_TYPED_ROWS = 5, 30
_WHOLE_SECONDS = re.compile(r"(.*?)(seconds|secs?)")
_FRACTIONS = {
    "ns": "nanoseconds|nanosecs?|nanos|nsecs?|ns",
    "us": "microseconds|microsecs?|micros|usecs?|us",
    "ms": "milliseconds|millisecs?|millis|msecs?|ms",
}
"""By unit, the names of the second part of a time stamp."""
_CLOCK = re.compile(
    r"(?P<date>[^:]*[ t/_-])??(?:(?P<hour>\d\d?):)?(?P<minute>\d\d?):(?P<second>\d\d(?:[.,]\d+)?)"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
)


def time_source(table: Table, given: Source | None) -> Source:
    """Find the time column, unless `--column` gave it, and its unit if the header shows one."""
    if given is None:
        name, *others = time_columns(table.names)
        if others:
            options = " or ".join(f"--column t={each}" for each in [name, *others])
            raise table.error(None, f"several columns could be the time. Choose with {options}.")
        given = Source(name)
    if given.fraction or (given := _with_fraction(table, given)).fraction:
        return given._replace(scale=given.scale or _fraction_scale(table, given.fraction))
    if given.scale:
        return given
    if not given.name:
        raise table.error(None, "without a column of time, give the rate: --column t=:100Hz.")
    suffix = given.name.rpartition("_")[2]
    scale = SECONDS.get(table.unit(given.name)) or SECONDS.get(suffix)
    # `rostopic echo -p` writes nanoseconds, which in simulated time are too small to detect.
    is_rostopic = any(name.startswith("field.") for name in table.names)
    if not scale and is_rostopic and all(map(str.isdigit, table.texts(given.name))):
        scale = SECONDS["ns"]
    return given._replace(scale=scale)


def rising_time(table: Table, source: Source) -> tuple[Array, Array]:
    """Read and validate the time column.

    Returns:
        (N,) seconds since the first row, and a mask (N,) that is False where a stamp repeats.
    """
    time = _seconds(table, source)
    steps = np.diff(time, prepend=time[0])
    table.refuse(steps < 0, "time runs backwards, by {} s. Sort or split the file.", -steps)
    kept = steps > 0
    remedy = f"Give seconds, or the unit: --column t={source.name}:ms."
    if kept.any() and np.median(steps[kept]) > _MAX_MEDIAN_STEP:
        cause = f"time advances by {{}} a row, which looks like milliseconds. {remedy}"
        table.refuse(steps > _MAX_MEDIAN_STEP, cause, steps)
    if not source.scale and not table.is_ours:
        _check_whole_numbers(table, source.name, time)
    cause = f"time has run for {{}} s, and the limit is {MAX_SECONDS:g}. {remedy}"
    table.refuse(time > MAX_SECONDS, cause, time)
    kept[0] = True
    if len(table) > _MAX_ROWS_PER_STAMP * kept.sum():
        table.refuse(~kept, "time stands still in most rows. Save it with all of its digits.")
    if not kept.all():
        advice = f" If it has a second part, add --column t={source.name},NANOSECONDS."
        _log.warning(
            "%s: left out %d rows that repeat a time stamp.%s",
            *(table.path, np.sum(~kept), "" if np.any(time % 1) else advice),
        )
    table.hide({source.name, source.fraction} - {"t", "time"})
    return time, kept


def _with_fraction(table: Table, source: Source) -> Source:
    """Add the second part of a stamp, such as the `nanosec` of a `sec`, if the table has it."""
    seconds = _WHOLE_SECONDS.fullmatch(source.name)
    if seconds and source.scale in (None, 1):
        pattern = re.compile(f"{re.escape(seconds[1])}({'|'.join(_FRACTIONS.values())})")
        for name in filter(pattern.fullmatch, table.names):
            scale = _fraction_scale(table, name)
            if not _not_two_parts(table, source.name, name, scale).any():
                return Source(source.name, scale, fraction=name)
    return source


def _fraction_scale(table: Table, name: str) -> float:
    """Seconds per unit, by the column's heading. As in ROS, the default is nanoseconds."""
    named = (unit for unit, words in _FRACTIONS.items() if re.search(rf"(^|\W|_)({words})$", name))
    return SECONDS.get(table.unit(name)) or SECONDS[next(named, "ns")]


def _not_two_parts(table: Table, seconds: str, fraction: str, scale: float) -> Array:
    """(N,) the rows that are not whole seconds and less than a second. Both may be whole times."""
    whole, part = table.filled(seconds), table.filled(fraction, any_unit=True)
    return (whole % 1 != 0) | (np.abs(part) * scale > 1)


def _seconds(table: Table, source: Source) -> Array:
    name = source.name
    if not name:
        return np.arange(len(table)) * (source.scale or 1)
    for column in filter(None, (name, source.fraction)):
        if column not in table.names:
            cause = f"'{column}' cannot be the time and something else. Fix --column."
            raise table.error(None, cause)
    if source.fraction:
        scale = source.scale or 1
        cause = f"'{name}' and '{source.fraction}' are not whole seconds and a part of one."
        table.refuse(_not_two_parts(table, name, source.fraction, scale), f"{cause} Fix --column.")
        part = table.differences(source.fraction, any_unit=True)[1]
        return np.round(table.differences(name)[1] + part * scale, 9)
    texts = table.texts(name)
    if ":" in texts[len(texts) // 2]:
        return _clock_seconds(table, texts)
    first, time = table.differences(name, any_unit=bool(source.scale))
    if source.scale and source.scale != 1:
        return time / round(1 / source.scale, 9) if source.scale < 1 else time * source.scale
    for per_second in (1e3, 1e6, 1e9):
        if _EPOCH_SECONDS[0] <= first / per_second <= _EPOCH_SECONDS[1]:
            return time / per_second
    is_brief = 0 < time[-1] < len(time) / SECONDS["days"]
    if not source.scale and is_brief and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
        raise table.error(
            0, f"time may be seconds or a spreadsheet's days. Say which: --column t={name}:days."
        )
    return time


def _clock_seconds(table: Table, texts: list[str]) -> Array:
    """Parse times of day. Each change of date counts as one day, so its format is irrelevant."""
    seconds, days, last_date = [], -1, object()
    for row, text in enumerate(texts):
        clock = _CLOCK.fullmatch(text.lower())
        if not clock or not (clock["hour"] or len(clock["second"]) > 2):
            raise table.error(
                row,
                f"the time is {text[:40]!r}. Give seconds, or a time of day with its seconds, "
                "such as 2024-01-02 10:00:00.25.",
            )
        days, last_date = days + (clock["date"] != last_date), clock["date"]
        hour, zone = int(clock["hour"] or 0), clock["zone"] or "+0"
        hour = hour % 12 + 12 * (clock["half"] == "pm") if clock["half"] else hour
        minute = int(clock["minute"]) - int(zone[0] + (clock["zone_minutes"] or "0"))
        whole_minutes = 60 * (24 * days + hour - int(zone)) + minute
        seconds.append(60 * whole_minutes + float(clock["second"].replace(",", ".")))
    return np.round(np.subtract(seconds, seconds[0]), 9)


def _check_whole_numbers(table: Table, name: str, time: Array) -> None:
    """Question whole-number times. A few may be typed waypoints; many are likely row numbers."""
    if len(time) < _MIN_AMBIGUOUS_ROWS or np.any(time % 1) or np.median(np.diff(time)) < 1:
        return
    cause = (
        "time is in whole numbers, which may be seconds, milliseconds or row numbers. Say which "
        f"with --column t={name}:s, t={name}:ms, or the rows' rate, as in t={name}:100Hz."
    )
    if len(time) > _MAX_TYPED_ROWS:
        raise table.error(None, cause)
    _log.warning("%s: %s It was read as seconds.", table.path, cause)

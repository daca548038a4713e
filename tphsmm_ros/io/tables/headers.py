"""Finds a table's header line, and with it the delimiter."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tphsmm_ros.errors import InputError
from tphsmm_ros.io import columns
from tphsmm_ros.io.tables import known_headers
from tphsmm_ros.io.tables.known_headers import Headings, is_number

MissingColumns = Callable[[Sequence[str]], list[str]]
"""Given a line's plain names (see `plain_name`), lists the required columns that it lacks."""

# Deletes zero-width characters, and turns typographic minus signs into ASCII.
INVISIBLE = str.maketrans("\u2212\u2013", "--", "\u200b\u200e\u200f\u2060\ufeff")

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 100
_LABEL = re.compile(r"(.*?) ?(?:[(\[]([^()\[\]]*)[)\]])?")
_JOINT_LIKE = re.compile(r"joint|\bname0$")
_MOTIVE_AXES = re.compile(r"\W*frame\W+time\b", re.IGNORECASE)


class Header(NamedTuple):
    """How a table's rows are to be read.

    Attributes:
        line: how many lines come before the rows.
        delimiter: the character between cells.
        headings: each column's label and unit.
        note: tells the user what was assumed, if anything.
        by_number: `--column` may give a column's number, from 1, in place of its label.
    """

    line: int
    delimiter: str
    headings: Headings
    note: str = ""
    by_number: bool = False


class HeaderError(InputError):
    """No line of the file names the required columns."""


def find_header(path: Path, lines: list[str], missing_columns: MissingColumns) -> Header:
    """Find the first line that names the required columns.

    Without such a line the columns are named 1, 2 and so on, unless `known_headers` names them.

    Args:
        path: names the file in messages.
        lines: the file's lines.
        missing_columns: tests a candidate line.
    """
    wanted = missing_columns([])
    nearest, remedy = (1, wanted), "Say with --column OURS=THEIRS what your file calls them."
    written = [(number, text) for number, text in enumerate(lines, 1) if text.strip()]
    if not written:
        raise InputError(f"{path} is empty. Record it again, or delete it.")
    for header in _possible_headers(written[:_MAX_TITLE_LINES]):
        names = [plain_name(label) for label, _ in header.headings]
        numbers = [str(n + 1) for n in range(len(names)) if header.by_number]
        if not (missing := missing_columns(names + numbers)):
            return header
        if len(missing) < len(nearest[1]):
            nearest = (header.line, missing)
        if any(columns.JOINT.fullmatch(name) or _JOINT_LIKE.search(name) for name in names):
            remedy = (
                "To get the tip from joint angles, run `tphsmm import` on it, with the robot's "
                "--profile. If it has the tip's pose, name its columns with --column."
            )
    raise HeaderError(
        f"{path}, line {max(nearest[0], 1)}: the header has no column {', '.join(nearest[1])}. "
        f"It must name {', '.join(wanted)}. {remedy}"
    )


def _possible_headers(lines: list[tuple[int, str]]) -> Iterator[Header]:
    """Yield Motive's header, each line split by each delimiter, then the names for no header."""
    yield from _motive_headers(lines)
    for number, text in lines:
        for delimiter in _DELIMITERS:
            cells = _cells(text.lstrip("#% "), delimiter)
            if _could_be_header(cells):
                yield Header(number, delimiter, _labels([cells[0].lstrip("#% "), *cells[1:]]))
    yield from _headerless([line for line in lines if not line[1].startswith("#")])


def _motive_headers(lines: list[tuple[int, str]]) -> Iterator[Header]:
    for index, (number, text) in enumerate(lines):
        for delimiter in _DELIMITERS if _MOTIVE_AXES.match(text) else ():
            rows = [_cells(above, delimiter) for _, above in lines[: index + 1]]
            rows = [[" ".join(cell.translate(INVISIBLE).split()) for cell in row] for row in rows]
            if len(rows[-1]) > 2 and (known := known_headers.motive_header([*filter(any, rows)])):
                yield Header(number, delimiter, *known, by_number=True)


def _headerless(lines: list[tuple[int, str]]) -> Iterator[Header]:
    """Yield the names that the first row of numbers allows."""
    for index, (number, text) in enumerate(lines):
        # Of equally good delimiters the comma comes last, as it may be a decimal mark.
        splits = {each: _cells(text, each) for each in sorted(_DELIMITERS, key=",".__eq__)}
        delimiter = max(splits, key=lambda each: sum(map(is_number, splits[each])))
        cells = splits[delimiter]
        echo = known_headers.ros2_echo_header(cells)
        if not echo and not _is_mostly_numbers(cells):
            continue
        # Under a line of the same width, the columns have names, which a guess could contradict.
        has_names = index and sum(map(bool, _cells(lines[index - 1][1], delimiter))) >= len(cells)
        if echo and not has_names:
            yield Header(number - 1, delimiter, *echo, by_number=True)
        numbered = [(str(n + 1), "") for n in range(len(cells))]
        note = f"skipped the lines above line {number}, the first row of numbers." if index else ""
        yield Header(number - 1, delimiter, numbered, note, by_number=True)
        if delimiter == " " and not has_names and (tum := known_headers.tum_header(cells)):
            yield Header(number - 1, delimiter, *tum)
        return


def _cells(text: str, delimiter: str) -> list[str]:
    return next(split_rows([text], delimiter, strict=False)) or [""]


def _is_mostly_numbers(cells: list[str]) -> bool:
    count = sum(map(is_number, cells))
    return count > 2 and 2 * count >= sum(map(bool, cells))


def _could_be_header(cells: list[str]) -> bool:
    """A row of data is no header for having a text cell. But `t,0,1,2`, as pandas writes, is."""
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    are_labels = len(cells) > len(set(numbers)) == len(numbers) and "".join(numbers).isdigit()
    return are_labels or not _is_mostly_numbers(cells)


def _labels(cells: list[str]) -> Headings:
    """Split each heading into name and unit. In `data[0]`, `data[1]` the brackets are no unit."""
    labels = [_label(cell) for cell in cells]
    arrays = {name for name, unit in labels if unit in ("0", "2")}
    return [(f"{name}[{unit}]", "") if name in arrays else (name, unit) for name, unit in labels]


def split_rows(lines: list[str], delimiter: str, strict: bool) -> Iterator[list[str]]:
    """Split lines into rows of cells, tolerating spaces around quoted cells.

    Args:
        lines: the text, without line endings.
        delimiter: one character.
        strict: raise csv.Error for unbalanced quotation marks.
    """
    padding = re.compile(rf'" +(?={re.escape(delimiter)})')
    trimmed = (padding.sub('"', text.strip(" ")) + "\n" for text in lines)
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _label(cell: str) -> tuple[str, str]:
    """The name and unit of a heading such as ` X (m) `."""
    text = " ".join(cell.translate(INVISIBLE).split()).removeprefix("'")
    match = _LABEL.fullmatch(text)
    return (match[1], (match[2] or "").strip().lower()) if match else (text, "")


def plain_name(label: str) -> str:
    """Normalise a label for matching: lower case and, outside frame names, `_` for spaces."""
    return label.lower() if "." in label else label.lower().replace(" ", "_")

"""Finds a table's header line, and with it the delimiter."""

import csv
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tphsmm_ros.errors import InputError
from tphsmm_ros.io import columns

_log = logging.getLogger(__name__)

MissingColumns = Callable[[Sequence[str]], list[str]]
"""Given a line's plain names (see `plain_name`), lists the required columns that it lacks."""
Header = tuple[int, str, list[tuple[str, str]]]
"""How many lines come before the rows, the delimiter, and each column's label and unit."""

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
# Deletes zero-width characters, and turns typographic minus signs into ASCII.
INVISIBLE = str.maketrans("\u2212\u2013", "--", "\u200b\u200e\u200f\u2060\ufeff")

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 100
_LABEL = re.compile(r"(.*?) ?(?:[(\[]([^()\[\]]*)[)\]])?")
_TUM = [(name, "") for name in ("t", *columns.POSE)]


class HeaderError(InputError):
    """No line of the file names the required columns."""


def find_header(path: Path, lines: list[str], missing_columns: MissingColumns) -> Header:
    """Find the first line that names the required columns.

    In a file without a header the columns are named 1, 2 and so on, or as in the TUM trajectory
    format.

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
    for number, delimiter, header in _possible_headers(written[:_MAX_TITLE_LINES]):
        names = [plain_name(label) for label, _ in header]
        if not (missing := missing_columns(names)):
            if header is _TUM:
                _log.warning("%s: read it as TUM's t x y z qx qy qz qw.", path)
            return number, delimiter, header
        if len(missing) < len(nearest[1]):
            nearest = (number, missing)
        if any(map(columns.JOINT.fullmatch, names)):
            remedy = "To get the tip from joint angles, run `tphsmm import` on it."
    raise HeaderError(
        f"{path}, line {max(nearest[0], 1)}: the header has no column {', '.join(nearest[1])}. "
        f"It must name {', '.join(wanted)}. {remedy}"
    )


def _possible_headers(lines: list[tuple[int, str]]) -> Iterator[Header]:
    """Yield each line split by each delimiter, then the names for a file without a header."""
    for number, text in lines:
        for delimiter in _DELIMITERS:
            cells = next(split_rows([text.lstrip("#% ")], delimiter, strict=False)) or [""]
            if not _is_numbers(cells):
                yield number, delimiter, _labels([cells[0].lstrip("#% "), *cells[1:]])
    number, text = next((line for line in lines if not line[1].startswith("#")), lines[0])
    for delimiter in sorted(_DELIMITERS, key=",".__eq__):
        if _is_numbers(cells := next(split_rows([text], delimiter, strict=False))):
            yield number - 1, delimiter, [(str(n + 1), "") for n in range(len(cells))]
            if delimiter == " " and len(cells) == len(_TUM):
                yield number - 1, delimiter, _TUM


def _is_numbers(cells: list[str]) -> bool:
    return len(cells) > 2 and all(NUMBER.fullmatch(c.lower().replace(",", ".")) for c in cells)


def _labels(cells: list[str]) -> list[tuple[str, str]]:
    """Split each heading into name and unit. In `data[0]`, `data[1]` the brackets are no unit."""
    labels = [_label(cell) for cell in cells]
    arrays = {name for name, unit in labels if unit == "0"}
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

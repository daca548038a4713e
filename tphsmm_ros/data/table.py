"""Tables of numbers, as programs, spreadsheets and people write them."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.data.files import read_text
from tphsmm_ros.data.limits import MAX_DEMONSTRATION_BYTES, MAX_SAMPLES
from tphsmm_ros.errors import InputError

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 100
_MAX_LINES = 10 * MAX_SAMPLES
_MAX_LINE_LENGTH = 50_000

_LABEL = re.compile(r"(.*?) ?(?:[(\[]([^()\[\]]*)[)\]])?")
_SI_UNITS = {"", "-", "1", "0-1", "0..1", "s", "sec", "seconds", "m", "metres", "meters", "rad"}
_SI_UNITS |= {"m/s", "1/s"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_INVISIBLE = str.maketrans("\u2212\u2013", "--", "\u200b\u200e\u200f\u2060\ufeff")
_WORDS = {"true": "1", "false": "0"} | dict.fromkeys(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"), "nan"
)


class Table:
    """The cells under a header, which may have a title above it.

    Attributes:
        labels: each column's name as written, without its unit.
        names: the same in lower case, with `Left S0` as `left_s0`.
        header_line: counted from 1.
        guessed: whether the file's code page was a guess.
    """

    def __init__(self, path: Path, required: Sequence[Collection[str]]) -> None:
        """`required` identifies the header: for each column that it must have, its spellings."""
        self.path = path
        content, self.guessed = read_text(path, MAX_DEMONSTRATION_BYTES)
        if content.count("\n") > _MAX_LINES:
            raise self._too_long()
        lines = content.split("\n")
        if max(map(len, lines)) > _MAX_LINE_LENGTH:
            line = next(n for n, text in enumerate(lines, 1) if len(text) > _MAX_LINE_LENGTH)
            raise self._error_at(line, f"longer than {_MAX_LINE_LENGTH} characters. Is it CSV?")
        self.header_line, delimiter, header = self._find_header(lines, required)
        self.labels = [label for label, _ in header]
        self.names = [_name(label) for label in self.labels]
        self._units = [unit for _, unit in header]
        self._rows: list[list[str]] = []
        self._lines: list[int] = []
        self._decimal_marks: dict[str, int] = {}
        self._read_rows(lines[self.header_line :], delimiter)

    def __len__(self) -> int:
        return len(self._rows)

    def error(self, row: int | None, cause: str) -> InputError:
        """An error that names the file and the line of a row, or of the header for None."""
        return self._error_at(self.header_line if row is None else self._lines[row], cause)

    def refuse(self, faulty: Array, cause: str, values: Array | None = None) -> None:
        """Raise for the first of the `faulty` rows (N,). Its value takes the place of `{}`."""
        if faulty.any():
            row = int(faulty.argmax())
            shown = cause if values is None else cause.replace("{}", f"{values[row]:g}")
            raise self.error(row, shown)

    def numbers(self, name: str) -> Array:
        """(N,) the column of that lower-case name, NaN where it is empty."""
        values = np.array(self._cells(name), dtype=float)
        self.refuse(np.isinf(values), f"'{name}' is infinite. Mend or delete the row.")
        return values

    def filled(self, name: str) -> Array:
        """(N,) a column that must have a number in every row."""
        values = self.numbers(name)
        self.refuse(np.isnan(values), f"'{name}' is empty or NaN. Fill it in or delete the row.")
        return values

    def differences(self, name: str) -> Array:
        """(N,) a filled column less its first value, subtracted before digits are rounded off."""
        values = self.filled(name)
        if values[0] == 0:
            return values
        exact = [Decimal(cell) for cell in self._cells(name)]
        return np.array([float(value - exact[0]) for value in exact])

    def _cells(self, name: str) -> list[str]:
        """A column's cells in the spelling that `float` reads."""
        if self.names.count(name) > 1:
            raise self.error(None, f"two columns are named '{name}'. Rename or delete one.")
        column = self.names.index(name)
        if self._units[column] not in _SI_UNITS:
            raise self.error(
                None,
                f"'{name}' is in '{self._units[column]}'. Give seconds, metres and radians.",
            )
        if column >= len(self._rows[-1]):
            raise self.error(
                -1,
                f"the row ends before '{name}', so the file looks truncated. "
                "Copy it again, or delete that row.",
            )
        cells = [row[column] if column < len(row) else "" for row in self._rows]
        joined = "".join(cells)
        if joined.isascii() and "_" not in joined:
            with suppress(ValueError):
                np.array(cells, dtype=float)
                if "." in joined:
                    self._note_mark(".", next(n for n, cell in enumerate(cells) if "." in cell))
                return cells
        return [self._plain(cell, row, name) for row, cell in enumerate(cells)]

    def _plain(self, cell: str, row: int, name: str) -> str:
        text = cell.translate(_INVISIBLE).strip().lstrip("'").lower()
        if text in _WORDS:
            return _WORDS[text]
        pointed = text.replace(",", ".")
        if not _NUMBER.fullmatch(pointed):
            raise self.error(
                row,
                f"'{name}' is {cell.strip()[:40]!r}, which is not a plain number such as 1234.5. "
                "Mend or delete the row.",
            )
        if "." in pointed:
            self._note_mark("," if "," in text else ".", row)
        return pointed

    def _note_mark(self, mark: str, row: int) -> None:
        """With both marks in one file, 1,234 might be a thousand times larger than it seems."""
        self._decimal_marks.setdefault(mark, row)
        if len(self._decimal_marks) > 1:
            raise self.error(
                self._decimal_marks[","],
                f"a number has a comma, but one on line {self._lines[self._decimal_marks['.']]} "
                "has a point. Use one decimal mark and no thousands separator.",
            )

    def _find_header(
        self, lines: list[str], required: Sequence[Collection[str]]
    ) -> tuple[int, str, list[tuple[str, str]]]:
        wanted = [next(iter(spellings)) for spellings in required]
        nearest = (1, wanted)
        written = [(number, text) for number, text in enumerate(lines, 1) if text.strip()]
        if not written:
            raise InputError(f"{self.path} is empty. Record it again, or delete it.")
        for number, text in written[:_MAX_TITLE_LINES]:
            for delimiter in _DELIMITERS:
                cells = next(_split([text.lstrip("#% ")], delimiter, strict=False))
                header = [_label(cell) for cell in cells]
                names = {label.lower() for label, _ in header}
                missing = [
                    name
                    for name, spellings in zip(wanted, required, strict=True)
                    if names.isdisjoint(spellings)
                ]
                if not missing:
                    return number, delimiter, header
                if len(missing) < len(nearest[1]):
                    nearest = (number, missing)
        raise self._error_at(
            nearest[0],
            f"the header has no column {', '.join(nearest[1])}. It must name {', '.join(wanted)}.",
        )

    def _read_rows(self, lines: list[str], delimiter: str) -> None:
        reader = _split(lines, delimiter, strict=True)
        width, line = len(self.names), self.header_line + 1
        try:
            for cells in reader:
                if "".join(cells).strip() and not self._is_remark(cells):
                    if "".join(cells[width:]).strip():
                        raise self._error_at(
                            line,
                            f"{len(cells)} cells under {width} column names. With decimal commas, "
                            "separate the cells by semicolons.",
                        )
                    if len(self._rows) == MAX_SAMPLES:
                        raise self._too_long()
                    self._rows.append(cells)
                    self._lines.append(line)
                line = self.header_line + reader.line_num + 1  # type: ignore[attr-defined]
        except csv.Error as error:
            raise self._error_at(line, f"a quotation mark is amiss ({error}). Mend it.") from error
        if not self._rows:
            raise self.error(None, "no rows follow the header. Record it again, or delete it.")

    def _is_remark(self, cells: list[str]) -> bool:
        return _is_comment(cells) or (not self._rows and _is_units(cells))

    def _error_at(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def _too_long(self) -> InputError:
        return InputError(
            f"{self.path} has more rows than the limit of {MAX_SAMPLES:,} samples. "
            "Cut it to one showing of the task, or lower its rate."
        )


def _split(lines: list[str], delimiter: str, strict: bool) -> Iterator[list[str]]:
    padding = re.compile(rf'" +(?={re.escape(delimiter)})')
    trimmed = (padding.sub('"', text.strip(" ")) + "\n" for text in lines)
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _label(cell: str) -> tuple[str, str]:
    """The name and unit of a heading such as ` X (m) `."""
    text = " ".join(cell.translate(_INVISIBLE).split()).removeprefix("'")
    match = _LABEL.fullmatch(text)
    return (match[1], (match[2] or "").strip().lower()) if match else (text, "")


def _name(label: str) -> str:
    return label.lower() if "." in label else label.lower().replace(" ", "_")


def _is_units(cells: list[str]) -> bool:
    units = {cell.strip("()[] ").lower() for cell in cells}
    return units <= _SI_UNITS and "1" not in units


def _is_comment(cells: list[str]) -> bool:
    first = cells[0]
    return first.startswith("# ") or (first.startswith("#") and not "".join(cells[1:]).strip())

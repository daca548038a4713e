"""A table of numbers, read tolerantly from CSV as programs, spreadsheets and people write it."""

import csv
import logging
import re
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from itertools import takewhile
from pathlib import Path

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.io import columns
from tphsmm_ros.io.files import read_text
from tphsmm_ros.io.limits import MAX_DEMONSTRATION_BYTES, MAX_SAMPLES
from tphsmm_ros.io.tables.column_mapping import Sources
from tphsmm_ros.io.tables.headers import (
    INVISIBLE,
    MissingColumns,
    find_header,
    plain_name,
    split_rows,
)
from tphsmm_ros.io.tables.known_headers import NUMBER, is_name
from tphsmm_ros.io.unsupported import refuse_unsupported

_log = logging.getLogger(__name__)

FIRST_NAME = re.compile(r"(field\.)?name0")
"""The column at which an echoed `JointState` begins to list its names, and then their positions."""

_MAX_LINES = 10 * MAX_SAMPLES
_MAX_LINE_LENGTH = 50_000
_MAX_JOINTS = 200

_SI_UNITS = {"", "-", "1", "0-1", "0..1", "s", "sec", "seconds", "m", "metres", "meters", "rad"}
_SI_UNITS |= {"m/s", "1/s"}
_WORDS = {"true": "1", "false": "0"} | dict.fromkeys(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"), "nan"
)


class Table:
    """The N rows under a file's header line. Cells are parsed only when a column is asked for.

    Args:
        path: the file.
        missing_columns: identifies the header, which may have title lines above it.

    Attributes:
        labels: each column's name as written, without its unit.
        names: the same, normalised by `plain_name`: `Left S0` becomes `left_s0`.
        header_line: the header's line number, from 1.
        is_ours: the file has a `format_version` column, so its layout needs no guessing.
        unused: the labels of the columns that `set_aside` removed.
        encoding_guessed: the file was not Unicode, and was read as Windows-1252.
    """

    def __init__(self, path: Path, missing_columns: MissingColumns) -> None:
        self.path = path
        try:
            content, self.encoding_guessed = read_text(path, MAX_DEMONSTRATION_BYTES)
            lines = self._split_lines(content)
            header = find_header(path, lines, missing_columns)
        except InputError:
            refuse_unsupported(path)
            raise
        if header.note:
            _log.warning("%s: %s", path, header.note)
        self.header_line, self._by_number = header.line, header.by_number
        self.labels = [label for label, _ in header.headings]
        self.names = [plain_name(label) for label in self.labels]
        self.is_ours = columns.VERSION in self.names
        self.unused: list[str] = []
        self._added: dict[str, Array] = {}
        self._units = [unit for _, unit in header.headings]
        self._rows: list[list[str]] = []
        self._lines: list[int] = []
        self._decimal_marks: dict[str, int] = {}
        self._read_rows(lines[self.header_line :], header.delimiter)

    def __len__(self) -> int:
        return len(self._rows)

    def error(self, row: int | None, cause: str) -> InputError:
        """An error that names the file and the line of a row, or of the header for None."""
        return self._error_at(max(self.header_line, 1) if row is None else self._lines[row], cause)

    def refuse(self, invalid: Array, cause: str, values: Array | None = None) -> None:
        """Raise InputError for the first invalid row, if there is one.

        Args:
            invalid: (N,) booleans.
            cause: the message. The row's value replaces `{}` in it.
            values: (N,) the values to quote.
        """
        if invalid.any():
            row = int(invalid.argmax())
            shown = cause if values is None else cause.replace("{}", f"{values[row]:g}")
            raise self.error(row, shown)

    def resolved(self, sources: Sources) -> Sources:
        """The `--column` options, with each column's number replaced by its name."""
        names = {str(n): name for n, name in enumerate(self.names, 1) if name and self._by_number}
        return {
            ours: source._replace(
                name=names.get(source.name, source.name),
                fraction=names.get(source.fraction, source.fraction),
            )
            for ours, source in sources.items()
        }

    def numbers(self, name: str, any_unit: bool = False) -> Array:
        """(N,) a column, NaN where empty. Unless `any_unit`, a non-SI unit is an error."""
        if name in self._added:
            return self._added[name]
        if not any_unit and self.unit(name) not in _SI_UNITS:
            raise self.error(
                None,
                f"'{name}' is in '{self.unit(name)}'. Give seconds, metres and radians, or say "
                "how to convert it with --column.",
            )
        values = np.array(self._numeric_cells(name), dtype=float)
        self.refuse(np.isinf(values), f"'{name}' is infinite. Fix or delete the row.")
        return values

    def filled(self, name: str, any_unit: bool = False) -> Array:
        """(N,) a column that must have a number in every row."""
        values = self.numbers(name, any_unit)
        self.refuse(np.isnan(values), f"'{name}' is empty or NaN. Fill it in or delete the row.")
        return values

    def differences(self, name: str, any_unit: bool = False) -> tuple[float, Array]:
        """A filled column's first value, and (N,) each value minus the first.

        The subtraction is exact, because a float64 cannot hold epoch time to the nanosecond.
        """
        values = self.filled(name, any_unit)
        if values[0] == 0:
            return 0.0, values
        exact = [Decimal(cell) for cell in self._numeric_cells(name)]
        return values[0], np.array([float(value - exact[0]) for value in exact])

    def texts(self, name: str) -> list[str]:
        """A column's cells as they are written."""
        return [cell.translate(INVISIBLE).strip().lstrip("'") for cell in self._raw_cells(name)]

    def unit(self, name: str) -> str:
        """The unit in a column's heading, in lower case."""
        return self._units[self.names.index(name)]

    def put(self, label: str, values: Array) -> None:
        """Add a column (N,), replacing any of that name."""
        name = plain_name(label)
        self.hide({name})
        self.labels.append(label)
        self.names.append(name)
        self._added[name] = values

    def hide(self, names: Collection[str]) -> None:
        """Remove columns."""
        for column, name in enumerate(self.names):
            if name in names:
                self.names[column] = self.labels[column] = ""

    def set_aside(self, name: str) -> None:
        """Remove a column, and list it in `unused`."""
        self.unused.append(self.labels[self.names.index(name)])
        self.hide({name})

    def merge_rows_without(self, names: Collection[str]) -> bool:
        """Merge each row that is empty in these columns into the next row that is not.

        An export of several topics has one row for each message, and leaves the other topics' cells
        empty. Returns whether any row was merged.
        """
        kept = list(map(any, zip(*map(self.texts, names), strict=True)))
        if all(kept) or not any(kept):
            return False
        rows, lines, pending = [], [], {}
        for row, line, keep in zip(self._rows, self._lines, kept, strict=True):
            pending.update({column: cell for column, cell in enumerate(row) if cell.strip()})
            if keep:
                rows.append([pending.get(column, "") for column in range(len(self.names))])
                lines.append(line)
                pending = {}
        _log.warning("%s: merged %d rows without a pose.", self.path, len(self) - len(rows))
        self._rows, self._lines = rows, lines
        return True

    def _raw_cells(self, name: str) -> list[str]:
        if self.names.count(name) > 1:
            raise self.error(None, f"two columns are named '{name}'. Rename or delete one.")
        column = self.names.index(name)
        if column >= len(self._rows[-1]):
            raise self.error(
                -1,
                f"the row ends before '{name}', so the file looks truncated. "
                "Copy it again, or delete that row.",
            )
        return [row[column] if column < len(row) else "" for row in self._rows]

    def _numeric_cells(self, name: str) -> list[str]:
        """A column's cells, rewritten so that `float` can parse them."""
        cells = self._raw_cells(name)
        joined = "".join(cells)
        if joined.isascii() and "_" not in joined:
            with suppress(ValueError):
                np.array(cells, dtype=float)
                if "." in joined:
                    self._note_decimal_mark(
                        ".", next(n for n, cell in enumerate(cells) if "." in cell)
                    )
                return cells
        return [self._normalise_number(cell, row, name) for row, cell in enumerate(cells)]

    def _normalise_number(self, cell: str, row: int, name: str) -> str:
        text = cell.translate(INVISIBLE).strip().lstrip("'").lower()
        if text in _WORDS:
            return _WORDS[text]
        with_point = text.replace(",", ".")
        if not NUMBER.fullmatch(with_point):
            raise self.error(
                row,
                f"'{name}' is {cell.strip()[:40]!r}, which is not a plain number such as 1234.5. "
                "Fix or delete the row.",
            )
        if "." in with_point:
            self._note_decimal_mark("," if "," in text else ".", row)
        return with_point

    def _note_decimal_mark(self, mark: str, row: int) -> None:
        """Refuse a file with both decimal marks, in which 1,234 could mean 1234 or 1.234."""
        self._decimal_marks.setdefault(mark, row)
        if len(self._decimal_marks) > 1:
            raise self.error(
                self._decimal_marks[","],
                f"a number has a comma, but one on line {self._lines[self._decimal_marks['.']]} "
                "has a point. Use one decimal mark and no thousands separator.",
            )

    def _split_lines(self, content: str) -> list[str]:
        if content.count("\n") > _MAX_LINES:
            raise self._too_long()
        lines = content.split("\n")
        if max(map(len, lines)) > _MAX_LINE_LENGTH:
            line = next(n for n, text in enumerate(lines, 1) if len(text) > _MAX_LINE_LENGTH)
            raise self._error_at(line, f"longer than {_MAX_LINE_LENGTH} characters. Is it CSV?")
        return lines

    def _read_rows(self, lines: list[str], delimiter: str) -> None:
        reader = split_rows(lines, delimiter, strict=True)
        width, line = len(self.names), self.header_line + 1
        names_at = _joint_names_at(self.names)
        try:
            for cells in reader:
                if "".join(cells).strip() and _is_data(cells, is_first=not self._rows):
                    if names_at is None and "".join(cells[width:]).strip():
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
            raise self._error_at(line, f"stray quotation mark ({error}). Fix it.") from error
        if not self._rows:
            raise self.error(None, "no rows follow the header. Record it again, or delete it.")
        if names_at is not None:
            self._spread_joint_states(names_at)

    def _spread_joint_states(self, start: int) -> None:
        """Give each joint a column. The rows may differ in their joints, and in their order."""
        positions = []
        for row, cells in enumerate(self._rows):
            rest = [cell.strip() for cell in cells[start:]]
            while rest and not rest[-1]:
                rest.pop()
            count = len(list(takewhile(is_name, rest)))
            # Velocities and efforts may follow. With any other length, cells would be mismatched.
            if len(rest) not in (2 * count, 3 * count, 4 * count):
                cause = f"{count} joint names are followed by {len(rest) - count} values."
                raise self.error(row, f"{cause} Fix or delete the row.")
            positions.append(dict(zip(rest[:count], rest[count:], strict=False)))
        joints = sorted(set().union(*positions))
        if len(joints) > _MAX_JOINTS:
            raise self.error(
                None, f"the rows name over {_MAX_JOINTS} joints. Are they joint states?"
            )
        self.labels[start:] = joints
        self.names[start:] = map(plain_name, joints)
        self._units[start:] = [""] * len(joints)
        for cells, known in zip(self._rows, positions, strict=True):
            cells[start:] = [known.get(joint, "") for joint in joints]

    def _error_at(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def _too_long(self) -> InputError:
        remedy = "Cut it to one demonstration, or lower its rate."
        return InputError(f"{self.path} has over {MAX_SAMPLES:,} samples. {remedy}")


def _joint_names_at(names: list[str]) -> int | None:
    """Where an echoed `JointState` has its names. Other messages may list names too."""
    start = next((n for n, name in enumerate(names) if FIRST_NAME.fullmatch(name)), None)
    has_positions = not {"position0", "field.position0"}.isdisjoint(names)
    return start if has_positions or start == len(names) - 1 else None


def _is_data(cells: list[str], is_first: bool) -> bool:
    """False for a `#` comment, and for a row of units directly under the header."""
    if cells[0].startswith("# ") or (cells[0].startswith("#") and not "".join(cells[1:]).strip()):
        return False
    return not (is_first and {cell.strip("()[] ").lower() for cell in cells} <= _SI_UNITS - {"1"})

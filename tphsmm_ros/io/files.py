"""The one place where a user's file becomes bytes or text."""

import codecs
import logging
import stat
from pathlib import Path
from typing import NamedTuple

from tphsmm_ros.errors import InputError

_log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPREADSHEET_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""From the escapes of bytes that are not UTF-8 to their Windows-1252 characters."""

_DOS_END_OF_FILE = "\x1a"


class Text(NamedTuple):
    """A file's characters, with plain newlines, and whether its code page had to be guessed."""

    content: str
    guessed: bool


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a plain file of at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Name a file.")
        check_size(str(path), status.st_size, limit)
        with path.open("rb") as stream:
            return stream.read(status.st_size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def check_size(source: str, size: int, limit: int) -> None:
    """Refuse more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{source} holds {size:,} bytes, and the limit is {limit / 2**20:g} MiB. "
            "Check that it is the file you meant."
        )


def read_text(path: Path, limit: int) -> Text:
    """Decode UTF-8, -16 or -32, marked or not. Other bytes are taken as Windows-1252."""
    raw = read_bytes(path, limit)
    if raw.startswith(_SPREADSHEET_STARTS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    encoding, guessed = _wide_encoding(raw), False
    try:
        content = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} is damaged or cut short {encoding.upper()} text. Save it again as UTF-8."
            ) from error
        content, guessed = raw.decode("utf-8", "surrogateescape").translate(_LEGACY), True
    content = content.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: binary data, so this is not a text file or it is damaged. "
            "Check that it is the file you meant."
        )
    return Text(content, guessed)


def mention_guess(path: Path, line: int, value: str) -> None:
    """Warn if a value from a file of unknown code page depends on that code page."""
    if not value.isascii():
        _log.warning(
            "%s, line %d is not Unicode. As Windows-1252 it has '%s'. "
            "If that is wrong, save the file as UTF-8.",
            path,
            line,
            value,
        )


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    even, odd = raw[0:512:2], raw[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 2 * low.count(0) < len(low):
            return encoding
    return None

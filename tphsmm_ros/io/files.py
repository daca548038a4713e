"""Reading a user's file as bytes or text, with a size limit and detection of the encoding."""

import codecs
import logging
import stat
from pathlib import Path
from typing import NamedTuple

from tphsmm_ros.errors import InputError

_log = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian byte-order mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""Maps the surrogate escape of each byte that is not UTF-8 to its Windows-1252 character."""

_DOS_END_OF_FILE = "\x1a"


class Text(NamedTuple):
    """A decoded text file.

    Attributes:
        content: the text, with every line ending turned into a newline.
        encoding_guessed: the file was not Unicode, and was read as Windows-1252.
    """

    content: str
    encoding_guessed: bool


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
    """Raise InputError if an input is too large.

    Args:
        source: names the input in the message.
        size: its size, bytes.
        limit: the largest size allowed, bytes.
    """
    if size > limit:
        raise InputError(
            f"{source} holds {size:,} bytes, and the limit is {limit / 2**20:g} MiB. "
            "Check that it is the file you meant."
        )


def read_text(path: Path, limit: int) -> Text:
    """Read at most `limit` bytes of UTF-8, UTF-16 or UTF-32, falling back on Windows-1252."""
    raw = read_bytes(path, limit)
    if raw.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    encoding, encoding_guessed = _detect_utf16_or_32(raw), False
    try:
        content = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} is damaged or cut short {encoding.upper()} text. Save it again as UTF-8."
            ) from error
        content, encoding_guessed = raw.decode("utf-8", "surrogateescape").translate(_CP1252), True
    content = content.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: binary data, so this is not a text file or it is damaged. "
            "Check that it is the file you meant."
        )
    return Text(content, encoding_guessed)


def warn_if_not_ascii(path: Path, line: int, value: str) -> None:
    """Warn that a value may be misread, because the file's encoding was guessed.

    Args:
        path: the file.
        line: the value's line number, from 1.
        value: the text as read. ASCII is the same in every code page, and gets no warning.
    """
    if not value.isascii():
        reading = f"As Windows-1252 it has '{value}'. If that is wrong, save the file as UTF-8."
        _log.warning("%s, line %d is not Unicode. %s", path, line, reading)


def _detect_utf16_or_32(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a byte-order mark: mostly ASCII text in UTF-16 has a zero in every other byte.
    even, odd = raw[0:512:2], raw[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 2 * low.count(0) < len(low):
            return encoding
    return None

"""Atomic file writes: the file appears complete, or the old one is left untouched."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tphsmm_ros.errors import InputError, TaskError, TphsmmError

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS)


def write_atomically(path: str | Path, content: bytes) -> None:
    """Create or replace a file, and any missing folder above it."""
    path = Path(path)
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{path} exists and is not a plain file. Name a file to write.")
        with _temporary_file(target.parent, content) as temporary:
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
    except OSError as error:
        raise write_failure(path, error) from error


def write_new(folder: Path, names: Iterable[str], content: bytes) -> Path:
    """Write a new file atomically, never replacing one, even if other processes write too.

    Args:
        folder: where to write. It is created if missing.
        names: candidate file names. The first that does not exist is used.
        content: the bytes of the file.

    Returns:
        The path that was written.
    """
    try:
        with _temporary_file(folder, content) as temporary:
            for name in names:
                with suppress(FileExistsError):
                    _link_exclusively(temporary, folder / name)
                    return folder / name
    except OSError as error:
        raise write_failure(folder, error) from error
    raise InputError(f"{folder} has no free file name left. Move some files away.")


def write_failure(path: Path, error: OSError) -> TphsmmError:
    """Turn the OSError of a failed write into an error that names cause and remedy."""
    if error.errno in _DISK_FULL:
        return TaskError(f"Cannot write {path}: {error.strerror}. Free some space and try again.")
    cause = "a file is in place of a folder" if error.errno == errno.EEXIST else error.strerror
    return InputError(f"Cannot write {path}: {cause}. Choose a folder that you can write to.")


@contextmanager
def _temporary_file(folder: Path, content: bytes) -> Iterator[Path]:
    """Write a hidden file and sync it to disk. The caller gives it its final name."""
    folder.mkdir(parents=True, exist_ok=True)
    temporary = folder / f".{secrets.token_hex(8)}.tmp"
    try:
        with temporary.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        yield temporary
        _sync_folder(folder)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _link_exclusively(temporary: Path, target: Path) -> None:
    """Give the file its final name by a hard link, which fails if the name exists.

    File systems without hard links, such as FAT, reserve the name first and then rename.
    """
    try:
        os.link(temporary, target)
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        target.touch(exist_ok=False)
        temporary.replace(target)


def _sync_folder(folder: Path) -> None:
    # Not every platform lets a folder be opened.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

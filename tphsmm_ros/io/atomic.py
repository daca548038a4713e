"""Writes that either happen whole or leave everything as it was."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tphsmm_ros.errors import InputError, TaskError, TphsmmError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS)


def write_atomically(path: str | Path, content: bytes) -> None:
    """Create or replace a file, and any missing folder above it."""
    path = Path(path)
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{path} exists and is not a plain file. Name a file to write.")
        with _staged(target.parent, content) as staged:
            if target.exists():
                staged.chmod(target.stat().st_mode)
            staged.replace(target)
    except OSError as error:
        raise write_failure(path, error) from error


def write_new(folder: Path, names: Iterable[str], content: bytes) -> Path:
    """Write under the first of `names` that is free, even while others write beside us."""
    try:
        with _staged(folder, content) as staged:
            for name in names:
                with suppress(FileExistsError):
                    _publish(staged, folder / name)
                    return folder / name
    except OSError as error:
        raise write_failure(folder, error) from error
    raise InputError(f"{folder} has no free file name left. Move some files away.")


def write_failure(path: Path, error: OSError) -> TphsmmError:
    """The error to raise for a write that the system refused."""
    if error.errno in _NO_ROOM:
        return TaskError(f"Cannot write {path}: {error.strerror}. Free some space and try again.")
    cause = "a file is in place of a folder" if error.errno == errno.EEXIST else error.strerror
    return InputError(f"Cannot write {path}: {cause}. Choose a place that you can write to.")


@contextmanager
def _staged(folder: Path, content: bytes) -> Iterator[Path]:
    """A hidden file whose content has reached the disk, to be given its real name."""
    folder.mkdir(parents=True, exist_ok=True)
    staged = folder / f".{secrets.token_hex(8)}.tmp"
    try:
        with staged.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        yield staged
        _sync_names(folder)
    finally:
        with suppress(OSError):
            staged.unlink()


def _publish(staged: Path, target: Path) -> None:
    """A hard link, unlike a rename, fails if the name is taken."""
    try:
        os.link(staged, target)
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        target.touch(exist_ok=False)
        staged.replace(target)


def _sync_names(folder: Path) -> None:
    # Not every platform lets a folder be opened.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

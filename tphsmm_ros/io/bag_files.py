"""Recognises bags, and prepares those that `rosbags` cannot open as they are."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from tphsmm_ros.errors import InputError
from tphsmm_ros.io.files import read_text

BAG_SUFFIX = re.compile(r"\.(bag(\.active)?|(db3|mcap)(\.zstd)?)$")

_METADATA = "metadata.yaml"
_MAX_METADATA_BYTES = 16 * 2**20
_MAX_UNPACKED_BYTES = 16 * 2**30
_NO_STORAGE = re.compile(r"""(storage_identifier:) *(""|''|~|null)? *$""", re.MULTILINE)


def is_bag(path: Path) -> bool:
    """Whether this is a ROS 2 bag's folder, or a file with the name of a bag."""
    if path.is_dir():
        return (path / _METADATA).is_file()
    return path.is_file() and BAG_SUFFIX.search(path.name) is not None


@contextmanager
def openable(path: Path) -> Iterator[Path]:
    """Yield a path that `rosbags` can open: the bag itself, or a temporary link or copy."""
    with tempfile.TemporaryDirectory(prefix="tphsmm-bag-") as name:
        folder = Path(name)
        if path.is_dir():
            yield _with_storage_identifier(path, folder)
        elif path.suffix == ".active":
            (folder / path.stem).symlink_to(path.resolve())
            yield folder / path.stem
        elif path.suffix == ".zstd":
            _decompress(path, folder / path.stem)
            yield folder / path.stem
        else:
            yield path


def _with_storage_identifier(bag: Path, folder: Path) -> Path:
    """Fill in `storage_identifier`, which some versions of rosbag2 leave empty."""
    metadata = read_text(bag / _METADATA, _MAX_METADATA_BYTES).content
    if not _NO_STORAGE.search(metadata):
        return bag
    for file in bag.iterdir():
        if file.name != _METADATA:
            (folder / file.name).symlink_to(file.resolve())
    storage = "mcap" if any(bag.glob("*.mcap*")) else "sqlite3"
    (folder / _METADATA).write_text(_NO_STORAGE.sub(rf"\1 {storage}", metadata), "utf-8")
    return folder


def _decompress(packed: Path, plain: Path) -> None:
    zstd = import_module("rosbags.rosbag2.reader").zstd  # rosbags picks one for this Python
    with zstd.open(packed, "rb") as source, plain.open("wb") as target:
        while block := source.read(2**20):
            if target.tell() > _MAX_UNPACKED_BYTES:
                raise InputError(f"{packed} is too large to unpack here. Run `unzstd` on it.")
            target.write(block)

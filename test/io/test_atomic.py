import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.io.atomic import write_atomically, write_new


def test_a_full_disk_leaves_the_old_file_and_no_temporary_file(tmp_path, disk_full_after):
    path = tmp_path / "new/folder/file"
    write_atomically(path, b"old")
    with pytest.raises(TaskError, match="Free some space"), disk_full_after(10):
        write_atomically(path, bytes(100))
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_a_replaced_file_keeps_its_links_and_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert link.is_symlink() and real.read_bytes() == b"new"
    assert real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["pipe", ".", "file/below", "x" * 300], ids=lambda name: name[:10])
def test_only_plain_files_are_written(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=str(tmp_path)):
        write_atomically(tmp_path / name, b"new")


@pytest.mark.parametrize("hard_links", [True, False])
def test_concurrent_writers_never_share_a_name(tmp_path, monkeypatch, hard_links):
    def as_on_fat(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not hard_links:
        monkeypatch.setattr(os, "link", as_on_fat)
    contents = [bytes([n]) for n in range(12)]
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(lambda one: write_new(tmp_path, map(str, range(99)), one), contents))
    assert [path.read_bytes() for path in paths] == contents
    assert len(list(tmp_path.iterdir())) == 12

import json

import pytest

from tphsmm_ros.cli.main import main
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration


@pytest.fixture
def tphsmm(capsys):
    """Runs a command in this process under --json, checks its exit code, and gives its JSON."""

    def run(*words, code=0):
        returned = main([*map(str, words), "--json"])
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return json.loads(printed.out)

    return run


@pytest.fixture
def imported(tphsmm, tmp_path):
    def run(*words):
        (row,) = tphsmm("import", *words, "-o", tmp_path / "out", "--overwrite")["files"]
        return read_demonstration(row["file"])

    return run


@pytest.fixture
def refused(tphsmm, tmp_path):
    def run(*words):
        error = tphsmm("import", *words, "-o", tmp_path / "none", code=2)["error"]
        assert not (tmp_path / "none").exists()
        return error

    return run

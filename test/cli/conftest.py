import json

import pytest

from tphsmm_ros.cli.main import main


@pytest.fixture
def tphsmm(capsys):
    """Runs a command in this process under --json, checks its exit code, and gives its JSON."""

    def run(*words, code=0):
        returned = main([*map(str, words), "--json"])
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return json.loads(printed.out)

    return run

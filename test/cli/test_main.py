import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from tphsmm_ros.cli import common, info
from tphsmm_ros.cli.main import COMMANDS, main
from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError, TaskError

ROOT = Path(__file__).parents[2]
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["rclpy", "pinocchio", "daqp", "mujoco", "rosbags"]))
from tphsmm_ros.cli.main import main
sys.exit(max(main(line.split()) for line in sys.argv[1:]))
"""


def run_without_extras(*lines):
    command = [sys.executable, "-c", WITHOUT_EXTRAS, *lines]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize(
    ("error", "code"),
    [(InputError("why"), 2), (TaskError("why"), 1), (MemoryError(), 1), (KeyboardInterrupt(), 130)],
)
def test_errors_become_exit_codes_and_one_json_document(monkeypatch, capsys, error, code):
    def run(_args):
        print("chatter")
        raise error

    monkeypatch.setattr(info, "run", run)
    assert main(["--json", "info", "model"]) == code
    printed = capsys.readouterr()
    assert json.loads(printed.out)["error"] in printed.err


def test_a_failed_task_still_prints_strict_json(monkeypatch, tphsmm):
    summary = {"errors": np.array([1.5, np.nan]), "count": np.int64(2), "file": Path("a")}
    monkeypatch.setattr(info, "run", lambda _args: Outcome(summary, "", ok=False))
    assert tphsmm("info", "model", code=1) == {"errors": [1.5, None], "count": 2, "file": "a"}


@pytest.mark.parametrize("words", [[], ["lern"], ["info"], ["info", "a", "--verbose"]])
def test_bad_usage_is_bad_input(tphsmm, words):
    assert "help" in tphsmm(*words, code=2)["error"]


def test_the_version_is_that_of_the_ros_package(tphsmm):
    declared = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert tphsmm("--version") == {"version": declared}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_is_documented(capsys, name):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    section = (ROOT / "docs/commands.md").read_text().split(f"\n### {name}\n")[1].split("\n#")[0]
    assert set(re.findall(r"--[a-z-]+", usage)) - {"--json", "--column", "--namespace"} <= set(
        re.findall(r"--[a-z-]+", section)
    )


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_progress_bar_is_drawn_only_on_a_terminal(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with common.progress_bar("Reading", "files") as bar:
        bar.refresh()
    assert ("Reading" in capsys.readouterr().err) == is_terminal


def test_every_progress_bar_checks_for_a_terminal():
    sources = [path.read_text() for path in (ROOT / "tphsmm_ros").rglob("*.py")]
    nodes = [node for text in sources if "tqdm(" in text for node in ast.walk(ast.parse(text))]
    calls = [ast.unparse(node) for node in nodes if isinstance(node, ast.Call)]
    bars = [call for call in calls if call.startswith("tqdm(")]
    assert bars and [bar for bar in bars if "disable=None" not in bar] == []


def test_a_command_that_lacks_its_extra_names_it(tmp_path):
    (tmp_path / "a.bag").touch()
    result = run_without_extras("demo", "trials", "stop", f"import {tmp_path}/a.bag -o {tmp_path}")
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert re.findall(r"its \[(\w+)\] extra", result.stderr) == ["sim", "sim", "robot", "robot"]

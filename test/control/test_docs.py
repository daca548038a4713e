import re
from dataclasses import fields
from pathlib import Path

from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import HandShape, KeepOut, read_workspace

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "safety.md").read_text()


def test_every_reason_is_documented_under_its_number():
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \|", PAGE, re.MULTILINE)
    assert rows == [(str(reason.value), reason.name) for reason in Reason]


def test_every_state_and_scene_key_is_documented():
    names = [phase.value for phase in Phase] + [
        f.name for f in (*fields(KeepOut), *fields(HandShape))
    ]
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_the_printed_scene_file_is_read(tmp_path):
    (tmp_path / "scene.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert read_workspace(tmp_path / "scene.yaml").frames == ("jug",)

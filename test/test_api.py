import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import synthetic_tasks as tasks

from tphsmm_ros import api
from tphsmm_ros.io.demonstrations.csv_files import write_demonstration

ROOT = Path(__file__).resolve().parents[1]
START = [*tasks.HOME, 1, 0, 0, 0]
FRAMES = {"plate": [0.6, 0.3, 0, 0, 0, 0, 1], "obstacle": [0.65, 0, 0.1, 0, 0, 0, 1]}


@pytest.fixture(scope="module")
def skill():
    return api.learn(tasks.taught())


def test_the_documented_session_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demos").mkdir()
    *demos, new = tasks.taught(count=5)
    for demo in demos:
        write_demonstration(f"demos/{demo.name}.csv", demo)
    write_demonstration("new.csv", new)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(block, names)
    plan = names["plan"]
    grasp = plan.poses[plan.schedule.events[0].step, :3]
    assert np.linalg.norm(grasp - names["frames"]["plate"][:3]) < 0.004
    assert len(names["online"].start_poses) == 5


def test_a_saved_skill_plans_the_same(skill, tmp_path):
    api.save(skill, tmp_path / "skill.npz")
    loaded = api.load(tmp_path / "skill.npz")
    assert np.array_equal(api.adapt(loaded, FRAMES).means, api.adapt(skill, FRAMES).means)
    one, same, other = (api.plan(loaded, START, FRAMES, seed=seed).poses for seed in (1, 1, 2))
    assert np.array_equal(one, same) and not np.array_equal(one, other)


@pytest.mark.parametrize("start", [START[:3], [0] * 7, "home", [START], [np.nan, *START[1:]]])
def test_an_unusable_start_is_refused(skill, start):
    with pytest.raises(api.InputError, match="start"):
        api.plan(skill, start, FRAMES)


def test_the_z_example_passes_its_corners(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["z_shape.py", str(tmp_path / "z.png")])
    runpy.run_path(str(ROOT / "examples/z_shape.py"), run_name="__main__")
    misses = [float(miss) for miss in re.findall(r"within (\S+) mm", capsys.readouterr().out)]
    assert len(misses) == 4 and max(misses) < 20
    assert (tmp_path / "z.png").read_bytes().startswith(b"\x89PNG")

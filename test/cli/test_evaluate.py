import json
from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks

from tphsmm_ros.cli import evaluate
from tphsmm_ros.cli.main import main
from tphsmm_ros.io.demonstrations.csv_files import write_demonstration


def written(folder, demos):
    for demo in demos:
        write_demonstration(folder / f"{demo.name}.csv", demo)
    return str(folder)


@pytest.mark.slow
def test_the_table_has_every_variant_and_the_default_beats_the_paper(tmp_path, capsys):
    assert main(["evaluate", written(tmp_path, tasks.taught(count=6)), "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["variants"]
    rows = {(row["preset"], row["covariance"], row["rank"]): row for row in rows}
    default, paper = rows["default", "full", None], rows["paper", "full", None]
    assert len(rows) == 16 and paper["parameters"] == 2198
    assert [contact["action"] for contact in default["contacts"]] == ["close", "open"]
    assert default["contacts"][0]["worst_miss"] < 0.008 < paper["contacts"][0]["worst_miss"]
    assert default["test_pose_mse"] < paper["test_pose_mse"]


def test_a_task_without_keyposes_prints_a_table(tmp_path, capsys):
    demos = [tasks.rows_of(demo, slice(70)) for demo in tasks.taught(tasks.reach, count=3)]
    assert main(["evaluate", written(tmp_path, demos), "--preset", "default"]) == 0
    header, first, *_ = capsys.readouterr().out.splitlines()
    assert header.endswith("test position MSE") and first.split()[:2] == ["default", "full"]


def test_too_few_demonstrations_are_refused(tmp_path, capsys):
    assert main(["evaluate", written(tmp_path, tasks.taught(count=2))]) == 2
    assert "Record more" in capsys.readouterr().err


def test_splits():
    assert evaluate.folds_of(5, "alternate") == [([0, 2, 4], [1, 3])]
    assert evaluate.folds_of(4, "halves") == [([0, 1], [2, 3])]
    assert evaluate.folds_of(3, "leave-one-out") == [([1, 2], [0]), ([0, 2], [1]), ([0, 1], [2])]


def test_the_errors_are_means_over_seven_and_three_coordinates():
    (demo,) = tasks.taught(count=1)
    shifted = replace(
        demo,
        time=3 * demo.time,
        position=demo.position + [0.1, 0, 0],
        orientation=-demo.orientation,
    )
    assert evaluate.mean_squares(shifted, demo) == pytest.approx(0.01 / np.array([7, 3]))

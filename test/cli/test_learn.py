import shutil

import numpy as np
import pytest
from synthetic_tasks import Teacher, pick_and_place

from tphsmm_ros.cli.main import main
from tphsmm_ros.io.demonstrations.csv_files import read_demonstration, write_demonstration

SITUATION = (
    "t,x,y,z,qx,qy,qz,qw,gripper,obstacle.x,obstacle.y,obstacle.z,obstacle.qx,obstacle.qy,"
    "obstacle.qz,obstacle.qw,plate.x,plate.y,plate.z,plate.qx,plate.qy,plate.qz,plate.qw\n"
    "0,0.55,0.1,0.3,1,0,0,0,0,0.65,0,0.15,0,0,0,1,0.62,0.38,0,0,0,0,1\n"
)


@pytest.fixture(scope="module")
def demos(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("demos"), np.random.default_rng(0)
    for number in range(4):
        demo = Teacher(rate=20).demonstrate(pick_and_place(rng), rng)
        write_demonstration(folder / f"demo_{number}.csv", demo)
    return folder


@pytest.fixture(scope="module")
def model(demos):
    assert main(["learn", str(demos), "-o", str(demos / "model.npz")]) == 0
    return demos / "model.npz"


@pytest.fixture
def situation(tmp_path):
    (tmp_path / "new.csv").write_text(SITUATION)
    return tmp_path / "new.csv"


def test_info_describes_the_task(tphsmm, model):
    described = tphsmm("info", model)
    assert described["frames"] == ["obstacle", "plate"]
    assert [contact["action"] for contact in described["contacts"]] == ["close", "open"]


def test_options_reach_the_learner(tphsmm, demos, tmp_path):
    options = ["--preset", "paper", "--covariance", "mfa", "--rank", 1, "--states", 7, "--seed", 3]
    tphsmm("learn", demos, "-o", tmp_path / "m", "--frames", "plate, obstacle", *options)
    described = tphsmm("info", tmp_path / "m")
    assert (described["states"], described["parameters"]) == (7, 742)
    assert described["frames"] == ["plate", "obstacle"]


def test_an_update_needs_only_the_new_file(tphsmm, demos, tmp_path):
    *earlier, new = sorted(demos.glob("*.csv"))
    online = tmp_path / "online.npz"
    tphsmm("learn", *earlier, "--covariance", "sva", "-o", online)
    before = online.read_bytes()
    refusal = tphsmm("learn", new, "--update", online, "-o", online, "--states", 3, code=2)
    assert "--states" in refusal["error"] and online.read_bytes() == before
    assert tphsmm("learn", new, "--update", online, "-o", online)["covariance"] == "sva"
    assert online.read_bytes() != before


def test_a_spreadsheets_copy_gives_the_same_model(tphsmm, demos, model, tmp_path):
    for path in demos.glob("*.csv"):
        header, *rows = (";".join(line.split(",")[::-1]) for line in path.read_text().splitlines())
        lines = ["Übung 1", header.upper(), "", *(row.replace(".", ",") for row in rows)]
        (tmp_path / path.name).write_bytes("\r\n".join(lines).encode("utf-16"))
    tphsmm("learn", tmp_path, "-o", tmp_path / "model.npz")
    assert (tmp_path / "model.npz").read_bytes() == model.read_bytes()


def test_reproduce_grasps_in_a_typed_situation(tphsmm, model, situation, tmp_path):
    tphsmm("reproduce", model, situation, "-o", tmp_path / "plans")
    plan = read_demonstration(tmp_path / "plans/new.csv")
    assert plan.position[0].tolist() == [0.55, 0.1, 0.3]
    assert np.linalg.norm(plan.position[plan.gripper.argmax()] - [0.62, 0.38, 0]) < 0.015


def test_samples_follow_their_seed(tphsmm, model, situation, tmp_path):
    def sampled(seed):
        tphsmm("reproduce", model, situation, "-o", tmp_path / "plans", "--sample", "--seed", seed)
        return (tmp_path / "plans/new.csv").read_bytes()

    assert sampled(1) == sampled(1) != sampled(2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("plate.", "cup.", "no frame 'plate'"), ("plate.q", "q_", "plate.qx"), (",q", ",_", "qx")],
)
def test_an_incomplete_situation_writes_nothing(tphsmm, model, situation, old, new, message):
    (situation.parent / "worse.csv").write_text(SITUATION.replace(old, new))
    plans = situation.parent / "plans"
    error = tphsmm("reproduce", model, situation.parent, "-o", plans, code=2)["error"]
    assert "worse.csv" in error and message in error and not plans.exists()


def test_no_output_overwrites_a_demonstration(tphsmm, demos, model, tmp_path):
    copies = shutil.copytree(demos, tmp_path / "copies")
    first = copies / "demo_0.csv"
    for words in (
        ["learn", copies, "-o", first],
        ["learn", demos, "-o", first],
        ["reproduce", model, copies, "-o", copies / "../copies"],
        ["reproduce", model, demos, copies, "-o", tmp_path],
    ):
        assert "demo_0.csv" in tphsmm(*words, code=2)["error"]
    assert first.read_bytes() == (demos / "demo_0.csv").read_bytes()


def test_an_outlier_is_set_aside_by_name_unless_all_are_kept(tphsmm, demos, tmp_path):
    copies = shutil.copytree(demos, tmp_path / "copies")
    lines = (copies / "demo_2.csv").read_text().splitlines(keepends=True)
    (copies / "demo_2.csv").write_text("".join(lines[: len(lines) // 2]))
    default, kept = (
        tphsmm("learn", copies, "-o", tmp_path / "m", *flags) for flags in ([], ["--keep-all"])
    )
    assert (default["set_aside"], default["demonstrations"]) == (["demo_2.csv"], 3)
    assert (kept["set_aside"], kept["demonstrations"]) == ([], 4)
    assert "demo_2.csv" in kept["warnings"][0] and len(default["left_out_misses"]) == 2

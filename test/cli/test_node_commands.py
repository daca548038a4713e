"""`up`, `record`, `execute` and `stop`, against the simulator."""

import signal
import sys

import numpy as np
import pytest
from tphsmm_ros.msg import Status
from tphsmm_ros.srv import ResetScene

from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.ros.runtime.lifetime import LATCHED
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch

TPHSMM = [sys.executable, "-m", "tphsmm_ros"]


@pytest.mark.slow
@pytest.mark.real_time
def test_record_learn_execute_and_stop(tphsmm, processes, client, tmp_path):
    rng, store = np.random.default_rng(0), SkillStore(tmp_path)
    for _ in range(3):
        store.add_demonstration("place", sketch(random_situation(rng, "left"), rng))
    processes.start("up", [*TPHSMM, "up", "--sim", "mujoco", "--data-folder", str(tmp_path)])
    statuses = client.listen(Status, "status", LATCHED)
    client.wait_for(lambda: statuses, "the controller")
    assert client.call(ResetScene, "simulator/reset", seed=1).success

    assert "Learn one first" in tphsmm("execute", "place", code=1)["error"]
    saved = tphsmm("record", "place", "--synthetic", 2, "--learn")
    assert saved["file"].endswith("demo_03.csv") and saved["model"] == str(
        store.model_path("place")
    )
    assert tphsmm("record", "still", "--seconds", 0.5)["samples"] > 1
    assert client.call(ResetScene, "simulator/reset", seed=3).success
    assert tphsmm("execute", "--model", saved["model"], "--dry-run")["success"]

    def start_moving():
        motion = processes.start("execute", [*TPHSMM, "execute", "place", "--speed", "0.2"])
        statuses.clear()
        client.wait_for(lambda: statuses and statuses[-1].state == "moving", "the motion")
        return motion

    def assert_stopped(reason):
        client.wait_for(lambda: statuses[-1].state == "stopped", "the stop")
        assert statuses[-1].reason_name.lower() == reason

    motion = start_moving()
    assert tphsmm("stop")["success"]
    assert motion.wait(60) == processes.stop("execute") == 1
    assert_stopped("stop_requested")
    for how in (signal.SIGINT, signal.SIGHUP):
        start_moving()
        assert processes.stop("execute", how) == 130
        assert_stopped("cancelled")
        assert f"Interrupted. {statuses[-1].message}" in processes.log("execute")
        assert "--resume" in processes.log("execute")
    assert processes.stop("up") == 0
    assert "Traceback" not in processes.log("up") + processes.log("execute")


@pytest.mark.slow
def test_up_ends_when_a_node_refuses_its_parameters(processes, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("controller: {ros__parameters: {max_tip_sped: 0.1}}")
    words = ["up", "--params-file", str(file), "--data-folder", str(tmp_path)]
    assert processes.start("up", [*TPHSMM, *words]).wait(120) == 2
    assert "Did you mean 'max_tip_speed'" in processes.log("up")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("up --sim mujoco --robot localhost", "--robot cannot go with --sim"),
        ("up --seed 1", "--seed needs --sim"),
        ("up --speed fast", "a number"),
        ("record ../up", "cannot name a skill"),
        ("record place --seconds nan", "above 0"),
        ("execute --speed 50", "at most 2"),
        ("execute --model absent.npz", "absent.npz"),
    ],
)
def test_bad_input_is_refused_before_any_call(tphsmm, words, cause):
    assert cause in tphsmm(*words.split(), code=2)["error"]

"""The real learner, on synthetic demonstrations."""

import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from synthetic_tasks import Teacher, pick_and_place
from tphsmm_ros.action import Learn
from tphsmm_ros.msg import Model
from tphsmm_ros.srv import LoadModel

from tphsmm_ros.io.models import load_model
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.ros.runtime.lifetime import LATCHED


@pytest.fixture
def store(tmp_path, processes):
    """A running learner's data folder, with four demonstrations of `place`."""
    store = SkillStore(tmp_path)
    for demo in Teacher().teach(pick_and_place, np.random.default_rng(0)):
        store.add_demonstration("place", demo)
    processes.start_node("learner", {"data_folder": str(tmp_path)})
    return store


def learn(client, skill="place", **goal):
    return client.send(Learn, "learn", skill=skill, **goal).result(120)


def latched(client):
    """What a subscriber that joins now is given."""
    models = client.listen(Model, "model", LATCHED)
    model = client.wait_for(lambda: models, "the model")[-1]
    return model.skill, bytes(model.data)


def paused_worker(processes, client):
    learner = psutil.Process(processes.running["learner"].pid)
    [worker] = client.wait_for(learner.children, "the worker")
    client.wait_for(lambda: "tphsmm_ros.ros.nodes.fitting" in worker.cmdline(), "its start")
    worker.suspend()
    return worker


def test_the_model_is_saved_latched_and_survives_a_restart(store, processes, client, tmp_path):
    goal = client.send(Learn, "learn", skill="place")
    result = goal.result(120)
    assert result.success and result.file == str(store.model_path("place"))
    assert np.isfinite(goal.feedback.log_likelihood)
    skill, content = load_model(result.file), Path(result.file).read_bytes()
    assert (result.states, tuple(result.frames)) == (skill.state_count, skill.frames)
    assert latched(client) == ("place", content)

    # The loaded model comes back, though another was saved later.
    elsewhere = tmp_path / "old.npz"
    elsewhere.write_bytes(content)
    assert learn(client, states="9").success
    assert client.call(LoadModel, "load_model", file=str(elsewhere)).success
    processes.stop("learner", signal.SIGKILL)
    processes.start_node("learner", {"data_folder": str(store.root)})
    client.wait_for(lambda: processes.log("learner").count("'old'") == 2, "the restart")
    models = client.listen(Model, "model", LATCHED)
    client.wait_for(lambda: models, "the model")
    assert (models[-1].skill, bytes(models[-1].data)) == ("old", content)


@pytest.mark.slow
def test_a_faulty_demonstration_is_named_in_the_result(store, client):
    path = sorted(store.folder("place").glob("*.csv"))[1]
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[: len(lines) // 2]))
    spared, kept = learn(client), learn(client, keep_all=True)
    assert (list(spared.set_aside), list(kept.set_aside)) == ([path.name], [])
    assert f"{path.name} is cut off" in spared.message and path.name in kept.message


@pytest.mark.slow
def test_every_option_reaches_the_fit(store, client):
    paper = {"preset": "paper", "covariance": "mfa", "rank": 4, "states": "7", "seed": 3}
    result = learn(client, **paper)
    assert result.parameters == 1414

    frame = result.frames[0]
    first = learn(client, frames=[frame], covariance="sva", files=["demo_00.csv", "demo_01.csv"])
    store.folder("place").joinpath("demo_00.csv").unlink()
    assert learn(client, update=True, files=["demo_03.csv"]).frames == [frame]
    assert len(load_model(first.file).start_poses) == 3


@pytest.mark.slow
def test_bad_input_is_explained_and_changes_nothing(store, client):
    assert "Learn one first" in client.call(LoadModel, "load_model").message
    assert learn(client).success
    before = latched(client)
    lines = (store.folder("place") / "demo_00.csv").read_text().splitlines(keepends=True)
    spoilt = {
        "empty": "",
        "cut": "".join(lines[:50]) + lines[50][:30],
        "backwards": "".join(lines[:50] + lines[10:]),
    }
    for name, text in spoilt.items():
        (store.root / f"{name}.csv").write_text(text)
    for goal, cause in [
        ({"skill": "plaice"}, "Did you mean 'place'"),
        ({"skill": "../place"}, "cannot name a skill"),
        ({"files": ["demo_00.csv"], "preset": "paper"}, "at least 2"),
        ({"frames": ["teapot"]}, "teapot"),
        ({"states": "many"}, "'auto'"),
        ({"update": True}, "`files`"),
        ({"update": True, "files": ["demo_00.csv"]}, "sva"),
        *(({"files": ["demo_01.csv", f"../{name}.csv"]}, f"{name}.csv") for name in spoilt),
    ]:
        result = learn(client, **goal)
        assert not result.success and cause in result.message, goal
    answer = client.call(LoadModel, "load_model", file=str(store.root / "cut.csv"))
    assert not answer.success and "not a model" in answer.message
    assert latched(client) == before == ("place", store.model_path("place").read_bytes())


@pytest.mark.slow
def test_a_fit_can_be_cancelled_crash_or_be_shut_down(store, processes, client):
    goal = client.send(Learn, "learn", skill="place")
    worker = paused_worker(processes, client)
    assert "busy" in learn(client).message
    goal.cancel()
    assert "interrupted" in goal.result(60).message
    assert not worker.is_running()

    goal = client.send(Learn, "learn", skill="place")
    paused_worker(processes, client).kill()
    assert "code -9" in goal.result(60).message

    goal = client.send(Learn, "learn", skill="place")
    worker = paused_worker(processes, client)
    assert processes.stop("learner") == 0
    assert "interrupted" in goal.result(60).message
    assert not worker.is_running()
    assert not store.model_path("place").exists()

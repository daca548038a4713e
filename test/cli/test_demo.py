"""`tphsmm demo`, as a process."""

import argparse
import json
import signal
import sys

import psutil
import pytest

from tphsmm_ros.cli import demo as command
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.ros.bootstrap.environment import provide

DEMO = [sys.executable, "-m", "tphsmm_ros", "demo"]
pytestmark = pytest.mark.simulated_time


def started_nodes(demo, client, count):
    def children():
        found = psutil.Process(demo.pid).children()
        return len(found) == count and all("--ros-args" in c.cmdline() for c in found) and found

    return client.wait_for(children, "the demo's nodes")


def alive(nodes):
    left = psutil.wait_procs(nodes, timeout=0)[1]
    return [node for node in left if node.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["baxter", "ur"])
def test_the_demo_places_three_of_three_on_a_graph_of_its_own(processes, client, tmp_path, name):
    provide(load_profile(name).message_packages)  # or their compilers count as the demo's nodes
    robot = [] if name == "baxter" else ["--profile", name]
    with (tmp_path / "out").open("w") as output:
        demo = processes.start("demo", [*DEMO, *robot, "--seed", "7", "--json"], stdout=output)
    nodes = started_nodes(demo, client, 4)
    for node in nodes:
        assert node.environ()["ROS_DOMAIN_ID"] != str(client.node.context.get_domain_id())
        assert node.environ()["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    code = demo.wait(580)
    summary = json.loads((tmp_path / "out").read_text())
    assert (code, summary.get("trials"), summary.get("successes")) == (0, 3, 3), summary
    assert all(result["placing_error"] < 0.02 for result in summary["results"])
    assert "synthetic" in processes.log("demo")
    assert "%|" not in processes.log("demo"), "a progress bar was written to a log"
    assert not alive(nodes)


@pytest.mark.slow
def test_a_real_valve_task_at_the_edge_of_reach_succeeds_three_times(processes, recordings):
    options = ["--demos", str(recordings / "baxter_valve"), "--arm", "right", "--tip", "0.205"]
    assert processes.start("demo", [*DEMO, *options]).wait(580) == 0
    assert "Succeeded in 3 of 3" in processes.log("demo")


@pytest.mark.parametrize(("how", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
@pytest.mark.slow
def test_an_interrupted_demo_leaves_no_process(processes, client, tmp_path, monkeypatch, how, code):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    nodes = started_nodes(processes.start("demo", DEMO), client, 4)
    client.wait_for(lambda: "Recording" in processes.log("demo"), "the first recording")
    assert processes.stop("demo", how) == code
    client.wait_for(lambda: not alive(nodes), "the nodes to end")
    assert "Traceback" not in processes.log("demo")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--demos", "absent"], "absent"),
        (["--demos", "."], "at least 5"),
        (["--profile", "ur", "--task", "wipe"], "no suction cup"),
        (["--profile", "xarm"], "No xarm is simulated"),
        (["--tip", "205"], "metres"),
        (["--tip", "nan"], "metres"),
        (["--seed", "-1"], "at least 0"),
        (["--animation", "absent/run.gif"], "existing folder"),
    ],
)
def test_bad_input_starts_nothing(tphsmm, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "only.csv").write_text("t,x,y,z\n0,0.5,0,0\n1,0.6,0,0\n")
    assert cause in tphsmm("demo", *words, code=2)["error"]


@pytest.mark.parametrize(("flag", "fast"), [(None, True), ("--real-time", False), ("--web", False)])
def test_only_a_demo_that_nobody_watches_runs_ahead_of_the_clock(flag, fast, tmp_path):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    nodes = command._nodes(parser.parse_args([flag] if flag else []), str(tmp_path))
    assert nodes["simulator"].get("fast", False) == nodes["controller"]["use_sim_time"] == fast

"""What only Gazebo needs: setting it up, and keeping its process in bounds."""

import ipaddress
import subprocess
import sys

import numpy as np
import psutil
import pytest

from tphsmm_ros.errors import TaskError
from tphsmm_ros.model.learning import learn
from tphsmm_ros.sim.engines.gazebo import debian
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.trials import run_trial

pytestmark = pytest.mark.slow


def server_under(parent):
    (server,) = (child for child in parent.children() if child.name().startswith("gzserver"))
    return server


def test_the_server_keeps_to_loopback_and_ends_with_the_robot(gazebo):
    with SimulatedBaxter("gazebo"):
        server = server_under(psutil.Process())
        sockets = server.net_connections()
        assert any(found.status == psutil.CONN_LISTEN for found in sockets)
        ends = [end for found in sockets for end in (found.laddr, found.raddr) if end]
        assert all(ipaddress.ip_address(end.ip).is_loopback for end in ends), ends
    assert not server.is_running()


def test_the_server_ends_when_its_owner_is_killed(gazebo):
    script = (
        "from tphsmm_ros.sim.robots.baxter import SimulatedBaxter\n"
        "robot = SimulatedBaxter('gazebo')\n"
        "print('started', flush=True)\n"
        "input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as owner:
        assert owner.stdout.readline() == b"started\n"
        server = server_under(psutil.Process(owner.pid))
        owner.kill()
    _, alive = psutil.wait_procs([server], timeout=20)
    assert not alive or server.status() == psutil.STATUS_ZOMBIE


def test_a_server_that_dies_is_an_error_and_no_hang(gazebo):
    with SimulatedBaxter("gazebo") as robot:
        server = server_under(psutil.Process())
        server.kill()
        with pytest.raises(TaskError, match="Gazebo has stopped answering"):
            for _ in range(1000):
                robot.step()


def test_without_a_debian_mirror_the_error_names_the_ways_out(monkeypatch):
    monkeypatch.delenv("TPHSMM_DEBIAN_MIRROR", raising=False)
    monkeypatch.setattr(debian.platform, "freedesktop_os_release", lambda: {"ID": "ubuntu"})
    with pytest.raises(TaskError, match="apt install gazebo.*TPHSMM_DEBIAN_MIRROR"):
        debian.find_mirror()


def test_a_failed_download_leaves_no_gazebo_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TPHSMM_DEBIAN_MIRROR", (tmp_path / "empty-mirror").as_uri())
    with pytest.raises(TaskError, match="TPHSMM_DEBIAN_MIRROR"):
        debian.unpack_gazebo(tmp_path / "bullseye")
    assert not (tmp_path / "bullseye").exists()


def test_a_skill_taught_in_mujoco_places_the_plate_in_gazebo(gazebo, robot):
    rng = np.random.default_rng(0)
    skill = learn([teach(robot, random_situation(rng), rng) for _ in range(4)])
    with SimulatedBaxter("gazebo", seed=1) as other:
        trial = run_trial(other, skill, "static", rng)
    assert trial.success, trial.failure

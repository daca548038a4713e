"""A user's own script, against the real nodes."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from tphsmm_ros.srv import JudgeScene, ResetScene

from tphsmm_ros.commander import Commander, TaskError
from tphsmm_ros.io.models import save_model
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.model.learning import learn
from tphsmm_ros.ros.bootstrap.environment import variables
from tphsmm_ros.ros.launch.bringup import SimulatorOptions, simulator_nodes
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import sketch

pytestmark = [pytest.mark.slow, pytest.mark.simulated_time]
EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "clear_table.py"


def bring_up(processes, fast=True, **options):
    for name, parameters in simulator_nodes(SimulatorOptions(**options), "mujoco", fast).items():
        processes.start_node(name, parameters)


@pytest.mark.timeout(600)
def test_the_example_clears_the_table(processes, tmp_path):
    bring_up(processes, task="three-blocks", data_folder=str(tmp_path))
    done = subprocess.run(
        [sys.executable, EXAMPLE], env=variables(), capture_output=True, text=True, timeout=560
    )
    assert done.returncode == 0 and "The table is clear" in done.stdout, done.stdout + done.stderr


@pytest.mark.real_time
def test_a_motion_is_cancelled_resumed_and_its_load_given_back(processes, tmp_path):
    rng, file = np.random.default_rng(3), SkillStore(tmp_path).model_path("place")
    file.parent.mkdir()
    save_model(file, learn([sketch(random_situation(rng), rng) for _ in range(4)]))
    bring_up(processes, fast=False, data_folder=str(tmp_path))

    def stop_at(motion, progress):
        while motion.feedback.progress < progress:
            assert not motion.is_done(), motion.result()
        assert motion.cancel().reason == "CANCELLED"

    with Commander(timeout=60) as robot:
        robot.call(ResetScene, "simulator/reset", seed=1)
        assert robot.execute("no_such_skill").reason == "NO_MODEL"
        stop_at(robot.start("place", speed=1.5), 0.5)
        assert "--resume" in robot.execute().message
        with pytest.raises(TaskError, match="Waited 0.5 s"):
            robot.execute(resume=True, timeout=0.5)
        assert robot.execute(resume=True).success
        assert robot.call(JudgeScene, "simulator/judge").success
        robot.set_gripper(closed=True)
        robot.set_gripper(closed=False)
        assert robot.execute(resume=True).reason == "BAD_REQUEST"

import numpy as np
import pytest

from tphsmm_ros.model.learning import learn
from tphsmm_ros.sim.robot.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import random_situation
from tphsmm_ros.sim.teacher import teach
from tphsmm_ros.sim.trials import Experiment, run_teaching, run_trial


@pytest.fixture(scope="module")
def skill():
    rng = np.random.default_rng(7)
    with SimulatedBaxter(seed=7) as robot:
        return learn([teach(robot, random_situation(rng), rng) for _ in range(4)])


@pytest.mark.parametrize(
    "scenario", ["static", "moved-object", "raised-obstacle", "pushed", "slipped"]
)
def test_a_sample_of_each_scenario_succeeds(skill, scenario):
    rng = np.random.default_rng(8)
    with SimulatedBaxter(seed=8) as robot:
        for _ in range(3):
            trial = run_trial(robot, skill, scenario, rng)
            assert trial.success and not trial.collided, trial.failure


def test_the_right_arm_with_fingers_succeeds():
    (trial,) = run_teaching(Experiment("slipped", 1, arm="right", gripper="electric"), 0)
    assert trial.success, trial.failure


def test_a_refusal_counts_as_a_failure(skill):
    with SimulatedBaxter(arm="right") as robot:
        trial = run_trial(robot, skill, "static", np.random.default_rng(0))
    assert not trial.success and trial.failure.startswith("refused")

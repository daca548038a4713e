from functools import cache

import numpy as np
import pytest

from tphsmm_ros.sim.engines.gazebo.install import is_available
from tphsmm_ros.sim.robots.baxter import SimulatedBaxter
from tphsmm_ros.sim.tasks import random_situation


@pytest.fixture(scope="session")
def gazebo():
    if not is_available():
        pytest.skip("Gazebo is not set up: run `./run exec python -m tphsmm_ros.sim.gazebo`")


@pytest.fixture(scope="module", params=["mujoco", pytest.param("gazebo", marks=pytest.mark.slow)])
def robots(request):
    """Gives a freshly reset robot with the named gripper. A module shares each engine."""
    if request.param == "gazebo":
        request.getfixturevalue("gazebo")

    @cache
    def started(gripper):
        robot = SimulatedBaxter(request.param, gripper=gripper)
        request.addfinalizer(robot.close)
        robot.set_speed_ratio(1.0)
        return robot

    def fresh(gripper="suction"):
        robot = started(gripper)
        robot.reset(random_situation(np.random.default_rng(1)), lag=0.1)
        return robot

    return fresh


@pytest.fixture
def robot():
    with SimulatedBaxter() as started:
        yield started

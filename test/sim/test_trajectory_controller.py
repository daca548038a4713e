"""The simulated joint trajectory controller."""

import numpy as np
import pytest
from scipy.interpolate import BPoly

from tphsmm_ros.sim.robots.ros2_control.trajectory_controller import TrajectoryController, Waypoints

AT_REST = np.zeros((2, 2))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_it_interpolates_from_the_measured_state_as_scipy_does(order):
    rng = np.random.default_rng(order)
    times, points = np.cumsum(rng.uniform(0.1, 0.5, 4)), rng.normal(size=(4, order, 2))
    points[-1, 1:2] = 0.0
    measured = rng.normal(size=(2, 2))
    controller = TrajectoryController(np.full(2, 9.0))
    assert controller.receive(5.0, Waypoints(0.0, times, points), measured) == ""
    start = np.vstack([measured, np.zeros(2)])[:order]
    expected = BPoly.from_derivatives([0.0, *times], [start, *points])
    samples = np.linspace(0.0, times[-1] + 1.0, 200)
    assert np.allclose(controller.sample(5.0 + samples), expected(np.minimum(samples, times[-1])))


def test_a_trajectory_that_began_in_the_past_is_joined_where_it_is_now():
    controller = TrajectoryController(np.zeros(2))
    line = Waypoints(4.0, np.array([0.0, 2.0]), np.array([[[1.0, 0.0]], [[3.0, -2.0]]]))
    controller.receive(5.0, line, AT_REST)
    assert np.allclose(controller.sample(np.array([5.0, 5.5])), [[2.0, -1.0], [2.5, -1.5]])


@pytest.mark.parametrize(
    ("stamp", "times", "last_velocity", "cause"),
    [
        (0.0, [], 0.0, "no points"),
        (0.0, [1.0, 1.0], 0.0, "do not rise"),
        (3.0, [0.5, 1.0], 0.0, "past"),
        (0.0, [0.5, 1.0], 1e-6, "at rest"),
    ],
)
def test_an_invalid_trajectory_leaves_the_last_one_running(stamp, times, last_velocity, cause):
    controller = TrajectoryController(np.zeros(2))
    controller.receive(4.0, Waypoints(0.0, np.array([4.0]), np.ones((1, 1, 2))), AT_REST)
    points = np.tile([[7.0], [last_velocity]], (len(times), 1, 2))
    assert cause in controller.receive(5.0, Waypoints(stamp, np.array(times), points), AT_REST)
    assert np.allclose(controller.sample(np.array([6.0])), 0.5)

"""The banded solver and the Riccati gains, against dense least squares over the controls."""

import numpy as np
import pytest

from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.model.maths.spline import track
from tphsmm_ros.motion.riccati import holding_gains, tracking_gains

DT = 0.05


class Problem:
    def __init__(self, seed, count, dim=3, rows=4):
        rng = np.random.default_rng(seed)
        roots = rng.normal(size=(rows, 2 * dim, 2 * dim))
        self.dim = dim
        self.precisions = roots @ roots.transpose(0, 2, 1) * 10.0 ** rng.uniform(0, 3, (rows, 1, 1))
        self.targets = rng.normal(size=(rows, 2 * dim))
        self.sequence = rng.integers(rows, size=count)
        self.weights = rng.uniform(0.05, 2, dim)
        self.start = rng.normal(size=2 * dim)

    def banded(self, first=DT):
        information = np.einsum("kij,kj->ki", self.precisions, self.targets)
        return track(
            self.start, self.precisions, information, self.sequence, self.weights, DT, first
        )

    def batch(self, first=DT):
        """Write every state as free + effect @ u, and solve with the final velocity held at 0."""
        dim, count = self.dim, len(self.sequence)
        intervals = np.r_[first, np.full(count - 1, DT)]
        free, effect = [self.start], [np.zeros((2 * dim, count * dim))]
        hessian = np.diag(np.kron(intervals / DT, self.weights))
        gradient = np.zeros(count * dim)
        for k, (h, row) in enumerate(zip(intervals, self.sequence, strict=True)):
            a = np.kron([[1, h], [0, 1]], np.eye(dim))
            free.append(a @ free[-1])
            effect.append(a @ effect[-1])
            effect[-1][:, k * dim : (k + 1) * dim] = np.kron([[h * h / 2], [h]], np.eye(dim))
            hessian += effect[-1].T @ self.precisions[row] @ effect[-1]
            gradient += effect[-1].T @ self.precisions[row] @ (self.targets[row] - free[-1])
        rest = effect[-1][dim:]
        system = np.block([[hessian, rest.T], [rest, np.zeros((dim, dim))]])
        controls = np.linalg.solve(system, np.r_[gradient, -free[-1][dim:]])[:-dim]
        return np.array(free) + np.array(effect) @ controls


def follow(gains, start, targets):
    """Close the loop on a unit mass."""
    states = [start]
    for t, target in enumerate(targets):
        x, v = np.split(states[-1], 2)
        goal, goal_rate = np.split(target, 2)
        at = t if gains.feedforward.ndim == 2 else ...
        u = gains.stiffness[at] @ (goal - x) + gains.damping[at] @ (goal_rate - v)
        u += gains.feedforward[at]
        states.append(np.r_[x + v * DT + u * DT**2 / 2, v + u * DT])
    return np.array(states)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 40])
@pytest.mark.parametrize("fraction", [1, 0.37, 1e-3, 1e-9])
@pytest.mark.parametrize("dim", [1, 3, 8])
def test_banded_solution_is_the_batch_optimum(count, fraction, dim):
    problem = Problem(count, count, dim)
    states = problem.banded(fraction * DT)
    np.testing.assert_allclose(states, problem.batch(fraction * DT), atol=1e-7)
    assert not states[-1, dim:].any()


def test_a_vanishing_first_interval_leaves_the_plan_from_the_next_step():
    problem = Problem(0, 30)
    almost_there = problem.banded(1e-13)
    problem.sequence = problem.sequence[1:]
    np.testing.assert_allclose(almost_there[1:], problem.banded(), atol=1e-8)


def test_ten_thousand_steps_settle_on_the_target():
    problem = Problem(1, 10_000, rows=1)
    problem.targets[:, 3:] = 0
    np.testing.assert_allclose(problem.banded()[-1], problem.targets[0], atol=1e-8)


@pytest.mark.parametrize("fault", [np.nan, -1e12])
def test_an_unusable_cost_is_an_error_not_a_path(fault):
    problem = Problem(2, 10, rows=1)
    problem.precisions[0, 1, 1] = fault
    with pytest.raises(TaskError, match="no plan can be computed"):
        problem.banded()


@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_gains_steer_along_the_batch_optimum_from_any_start(count):
    problem = Problem(count, count)
    rows = np.r_[0, problem.sequence]
    gains = tracking_gains(problem.targets[rows], problem.precisions[rows], problem.weights, DT)
    for problem.start in np.random.default_rng(0).normal(size=(3, 6)):
        path = follow(gains, problem.start, problem.targets[rows[:-1]])
        np.testing.assert_allclose(path, problem.batch(), atol=1e-7)


def test_holding_gains_are_the_limit_of_a_long_horizon():
    problem = Problem(3, 600, rows=1)
    problem.targets[:, 3:] = 0
    gains = holding_gains(problem.precisions[0], problem.weights, DT)
    path = follow(gains, problem.start, problem.targets[problem.sequence])
    np.testing.assert_allclose(path, problem.banded(), atol=1e-6)
    np.testing.assert_allclose(path[-1], problem.targets[0], atol=1e-6)


def test_a_more_precise_direction_is_held_more_stiffly():
    gains = holding_gains(np.diag([1e4, 1.0, 0.0, 0.0]), np.ones(2), 1e-3)
    # In continuous time, stiffness = sqrt(q / r) and damping = sqrt(2 stiffness).
    np.testing.assert_allclose(gains.stiffness, np.diag([100, 1]), rtol=0.01, atol=1e-6)
    np.testing.assert_allclose(gains.damping, np.sqrt(np.diag([200, 2])), rtol=0.01, atol=1e-6)


@pytest.mark.parametrize("diagonal", [[1, 0, 1, 1], [1, np.nan, 1, 1], [1, -1, 1, 1]])
def test_a_pose_that_cannot_be_held_is_refused(diagonal):
    with pytest.raises(InputError, match="positive definite"):
        holding_gains(np.diag(np.array(diagonal, dtype=float)), np.ones(2), DT)

"""A stiff arm among springy surfaces: collisions, contacts, and the speeds that it is allowed."""

from dataclasses import replace

import numpy as np
import pytest
from lagging_arm import FRAMES, MARK, PLATE, START, Rig, assert_placed

from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.robots.baxter.arm import arm_model

STIFF = replace(arm_model("left"), max_acceleration=np.full(7, 7.5), stiff=True)
STIFFNESS = 20e3  # N/m
BIAS = np.array([40.0, -25.0, 90.0, 0, 0, 0])


class SensingRig(Rig):
    """Reports `force(rig)` (3,), N, with a bias, and the weight of a 2 kg payload once lifted."""

    def __init__(self, force):
        super().__init__(START, FRAMES, arm=STIFF, lag=0.03)
        self.force, self.peak = force, 0.0

    def state(self):
        force = np.array(self.force(self), dtype=float)
        self.peak = max(self.peak, np.linalg.norm(force))
        force[2] -= 20.0 * (self.closed and self.tip[2] > PLATE[2] + 0.001)
        return replace(super().state(), wrench=BIAS + np.r_[force, 0, 0, 0], wrench_time=self.time)


def raised_mark(height):
    def force(rig):
        over = np.linalg.norm(rig.tip[:2] - MARK[:2]) < 0.1
        return [0, 0, STIFFNESS * max(height - rig.tip[2], 0.0) * over]

    return force


def test_neither_a_bias_nor_a_payloads_weight_stops_the_task(skill):
    rig = SensingRig(lambda rig: np.zeros(3))
    rig.start(skill)
    assert_placed(rig)
    assert Reason.NO_FORCE_SENSOR not in {status.reason for status in rig.statuses}


def test_a_support_that_is_higher_than_planned_ends_the_descent_on_force(skill):
    rig = SensingRig(raised_mark(0.007))
    rig.start(skill)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    assert rig.switches[-1][2] == pytest.approx(0.007, abs=0.0015)
    assert rig.settings.contact_force < rig.peak < STIFFNESS * 0.007 / 3


@pytest.mark.parametrize("height", [0.02, 0.08])
def test_a_payload_is_not_released_on_something_else(skill, height):
    rig = SensingRig(raised_mark(height))
    rig.start(skill)
    assert rig.run().reason in (Reason.UNEXPECTED_FORCE, Reason.TRACKING_ERROR)
    assert rig.closed and min(tip[2] for tip in rig.tips[-100:]) > height - 0.015


def test_an_unexpected_force_stops_the_arm_and_leaves_it_where_that_was_felt(skill):
    rig = SensingRig(lambda rig: [0, 5e3 * max(0.3 - rig.tip[1], 0.0) * rig.closed, 0])
    rig.start(skill)
    assert rig.run().reason is Reason.UNEXPECTED_FORCE
    assert "max_force" in rig.status.message and rig.closed
    assert min(tip[1] for tip in rig.tips) > 0.3 - 0.03
    assert rig.force(rig)[1] < 1.5 * rig.settings.max_force < rig.peak


def progress_after(seconds, skill, reports, arm=STIFF, **goal):
    rig = Rig(START, FRAMES, arm=arm, lag=0.03)
    rig.reports = reports
    rig.start(skill, **goal)
    return rig.run(seconds=seconds)


def test_a_stiff_arm_without_a_wrench_is_slow_unless_the_goal_gives_a_speed(skill):
    slow, asked = progress_after(1.0, skill, {}), progress_after(1.0, skill, {}, speed=1.0)
    assert (slow.reason, slow.speed_factor) == (Reason.NO_FORCE_SENSOR, pytest.approx(0.3))
    assert asked.reason is not Reason.NO_FORCE_SENSOR and asked.progress > 1.5 * slow.progress
    assert progress_after(1.0, skill, {}, replace(STIFF, stiff=False)) == asked
    rig = Rig(START, FRAMES, arm=STIFF, lag=0.03, speed=0.3)  # as a real arm is launched
    rig.start(skill)
    assert rig.run(seconds=0.5).reason is Reason.NO_FORCE_SENSOR


def test_the_robots_speed_scaling_slows_the_task_by_its_factor(skill):
    def fastest(scaling):
        rig = Rig(START, FRAMES, arm=STIFF, lag=0.03, max_tip_speed=0.1)
        rig.reports = {"speed_scaling": scaling}
        rig.start(skill, speed=1.0)
        rig.run(lambda: rig.status.progress > 0.1)
        return np.linalg.norm(np.diff(rig.tips, axis=0)[:, :3], axis=1).max() / PERIOD

    assert fastest(0.5) == pytest.approx(fastest(1.0) / 2, rel=0.1)
    halted = progress_after(4.0, skill, {"speed_scaling": 0.0})
    assert (halted.phase, halted.reason, halted.progress) == (
        Phase.ABORTED,
        Reason.SPEED_SCALING,
        0,
    )

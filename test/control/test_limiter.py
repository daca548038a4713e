"""Setpoints keep to a Panda's limits whatever ends or interrupts a motion, and stay on the path."""

from dataclasses import replace

import numpy as np
import pytest
from lagging_arm import FRAMES, START, Rig, assert_placed

from tphsmm_ros.control.execution.limiter import SetpointLimiter
from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.settings import PERIOD, ControlSettings
from tphsmm_ros.control.status import Reason
from tphsmm_ros.robots.baxter.arm import arm_model

ACCELERATION = np.array([15, 7.5, 10, 12.5, 15, 20, 20])
PANDA = replace(
    arm_model("left"), max_acceleration=ACCELERATION, max_jerk=500 * ACCELERATION, stiff=True
)


def assert_within_limits(setpoints, arm):
    """By finite differences, from rest to rest."""
    padded = np.pad(setpoints, ((3, 3), (0, 0)), mode="edge")
    for order, limit in enumerate((arm.max_speed, arm.max_acceleration, arm.max_jerk), 1):
        assert np.abs(np.diff(padded, order, axis=0) / PERIOD**order / limit).max() <= 1


def distances_to_polyline(points, corners):
    edges = np.diff(corners, axis=0)
    offsets = points[:, None] - corners[:-1]
    along = np.clip((offsets * edges).sum(2) / np.maximum((edges**2).sum(1), 1e-18), 0, 1)
    return np.linalg.norm(offsets - along[..., None] * edges, axis=2).min(axis=1)


def limited(arm, targets):
    limiter = SetpointLimiter(arm, ControlSettings(max_joint_speed=4.0, max_tip_speed=np.inf))
    sent = [limiter.limit(tick * PERIOD, q, targets[0]) for tick, q in enumerate(targets)]
    while limiter.moving:
        assert len(sent) < len(targets) + 1000
        sent.append(limiter.limit(len(sent) * PERIOD, targets[-1], None))
    return np.array([targets[0], *sent])


@pytest.mark.parametrize("seed", range(10))
def test_any_targets_are_reached_within_any_limits(seed):
    rng = np.random.default_rng(seed)
    acceleration = rng.uniform(1, 20, 7)
    jerk = acceleration * 10 ** rng.uniform(0.7, 3)
    arm = replace(PANDA, max_acceleration=acceleration, max_jerk=jerk)
    speeds = np.repeat(rng.normal(0, 1, (15, 7)) * (rng.random((15, 1)) < 0.7), 20, axis=0)
    jumps = rng.normal(0, 0.1, speeds.shape) * (rng.random((300, 1)) < 0.03)
    targets = np.cumsum(speeds * PERIOD + jumps, axis=0)
    sent = limited(arm, targets)
    assert_within_limits(sent, arm)
    np.testing.assert_allclose(sent[-1], targets[-1], atol=1e-8)


@pytest.mark.parametrize("speed", [0.02, 0.3, 1.0])
def test_a_sudden_halt_is_never_overshot_and_takes_about_the_shortest_distance(speed):
    direction = np.array([0.5, 1, -0.7, 0, 0.2, 1, -1])
    targets = np.outer(np.arange(100) * speed * PERIOD, direction)
    sent = limited(PANDA, targets)
    np.testing.assert_allclose(sent, np.outer(sent[:, 1], direction), atol=1e-12)
    assert sent[:, 1].max() <= targets[-1, 1] + 1e-9
    assert targets[-1, 1] - sent[len(targets), 1] <= 1.4 * speed**2 / (2 * ACCELERATION[1])


def test_the_tip_keeps_to_its_top_speed_while_it_catches_up():
    limiter, kinematics = SetpointLimiter(PANDA, ControlSettings()), Kinematics(PANDA, 0.025)
    target = PANDA.rest + np.eye(7)[0]
    sent = [limiter.limit(tick * PERIOD, target, PANDA.rest) for tick in range(50)]
    steps = np.diff([kinematics.forward(joints)[:3] for joints in sent], axis=0)
    assert np.linalg.norm(steps, axis=1).max() / PERIOD == pytest.approx(0.3, rel=0.01)


def test_setpoints_stand_still_with_the_clock():
    limiter, zero = SetpointLimiter(PANDA, ControlSettings()), np.zeros(7)
    first = limiter.limit(0.0, zero + 1, zero)
    np.testing.assert_array_equal(limiter.limit(0.0, zero + 1, zero), first)


def stiff_rig(skill, **options):
    rig = Rig(START, FRAMES, arm=PANDA, **{"lag": 0.03} | options)
    rig.commands.append(rig.joints)
    assert rig.start(skill, speed=2.0).reason is Reason.NONE
    return rig


def test_stops_at_random_moments_brake_along_the_path(skill):
    undisturbed, rng = stiff_rig(skill), np.random.default_rng(0)
    assert_placed(undisturbed)
    assert_within_limits(undisturbed.commands, PANDA)
    path = np.array(undisturbed.tips)[:, :3]
    for moment in rng.uniform(0.3, undisturbed.time - 0.6, 4):
        rig = stiff_rig(skill)
        rig.run(seconds=moment)
        stopped_at = len(rig.tips) - 1
        rig.executor.stop()
        rig.run()
        assert_within_limits(rig.commands, PANDA)
        braking = np.array(rig.tips)[stopped_at:, :3]
        assert distances_to_polyline(braking, path).max() < 0.001
        assert np.linalg.norm(braking - braking[0], axis=1).max() < 0.04


def report_for_a_while(rig, **reports):
    rig.reports = reports
    rig.run(seconds=0.5)
    rig.reports = {}


EVENTS = {
    Reason.COLLISION: lambda rig: report_for_a_while(rig, collision=True),
    Reason.STALE_ROBOT_STATE: lambda rig: report_for_a_while(rig, time=rig.time),
    Reason.PUSHED: lambda rig: rig.move_by_hand([0, 0, 0.15], cuff=False, ticks=10),
    Reason.CUFF: lambda rig: rig.move_by_hand([0, 0, 0.05]),
    Reason.UNFAMILIAR_SITUATION: lambda rig: rig.frames["plate"].put(0, 2.0),
    Reason.GRASP_FAILED: lambda rig: setattr(rig, "grips", False),
}


@pytest.mark.parametrize("reason", EVENTS, ids=lambda reason: reason.name)
def test_no_interruption_makes_a_lagging_arms_setpoints_jump(skill, reason):
    rig = stiff_rig(skill, lag=0.3, grasp_retries=1)
    rig.run(lambda: rig.status.progress > 0.1)
    EVENTS[reason](rig)
    rig.run(seconds=30.0 if reason is Reason.GRASP_FAILED else 2.0)
    assert reason in {status.reason for status in rig.statuses}
    rig.executor.stop()
    rig.run()
    assert_within_limits(rig.commands, PANDA)

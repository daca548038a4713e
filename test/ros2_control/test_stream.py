"""The windows, played back at 1 kHz by SciPy's cubic Hermite spline as a controller would."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.robots.ros2_control.stream import HISTORY, LEAD, SetpointStream

PROFILE = load_profile("franka")
LIMIT = np.array(PROFILE.arms[0].max_acceleration)
STEP = 0.001


def swing(count):
    """Setpoints from rest to rest, at up to 0.8 rad/s and 2.5 rad/s^2, and then held."""
    angle = 0.25 * (1 - np.cos(np.pi * PERIOD * np.minimum(np.arange(count), 200)))
    return np.outer(angle, np.linspace(1, -1, 7))


def played(send_times, setpoints, skew=0.0):
    """The commanded angles at each `STEP`, until 2 s after the last window."""
    stream, commands = SetpointStream(PROFILE), [setpoints[0]]
    arrivals = np.ceil((np.append(send_times, send_times[-1] + 2) + 0.002) / STEP)
    for now, setpoint, first, last in zip(
        send_times, setpoints, arrivals, arrivals[1:], strict=False
    ):
        window = stream.push(now, setpoint, commands[-1])
        assert window.times[0] <= now - HISTORY and np.all(np.diff(window.times) > 1e-4)
        assert not window.velocities[-1].any()
        times = np.minimum(np.arange(first, last) * STEP + skew, window.times[-1])
        commands.extend(CubicHermiteSpline(*window)(times))
    return np.array(commands)


def acceleration(commands):
    return np.diff(commands, 2, axis=0) / STEP**2


@pytest.mark.parametrize("skew", [-0.035, 0.0, 0.01])
def test_steady_setpoints_are_followed_after_a_fixed_delay(skew):
    setpoints, times = swing(230), 5 + PERIOD * np.arange(230)
    commands = played(times, setpoints, skew)
    clock = times[0] + 0.002 + STEP * (np.arange(len(commands)) - 1) + skew
    expected = np.interp(clock - LEAD - PERIOD / 2, times, setpoints[:, 0])
    assert np.abs(commands[:, 0] - expected).max() < 1e-3
    assert np.abs(acceleration(commands)).max() < 1.02 * 0.25 * np.pi**2


@pytest.mark.parametrize("seed", range(6))
def test_the_limits_hold_through_jitter_stalls_and_jumps_and_the_arm_arrives(seed):
    rng = np.random.default_rng(seed)
    setpoints = swing(450)
    setpoints[rng.integers(20, 200) :] += rng.normal(0, 0.03, 7)
    stalls = rng.choice([0, 0.01, 0.03, 0.1, 0.6], 450, p=[0.86, 0.1, 0.02, 0.015, 0.005])
    stalls[250:] = 0
    times = 5 + np.cumsum(PERIOD + stalls) + rng.uniform(0, 0.005, 450)
    commands = played(times, setpoints)
    assert np.all(np.abs(acceleration(commands)) <= LIMIT * 1.001)
    jerk = np.abs(np.diff(acceleration(commands), axis=0)) / STEP
    assert np.all(jerk <= [7500, 3750, 5000, 6250, 7500, 10000, 10000])  # a Panda's limits
    np.testing.assert_allclose(commands[-1], setpoints[-1], atol=1e-4)


def test_a_stream_that_is_cut_at_speed_brakes_to_rest_within_the_limit():
    setpoints = swing(51)
    commands = played(5 + PERIOD * np.arange(51), setpoints)
    speed, braking = 0.25 * np.pi, 0.9 * LIMIT[0]
    overrun = commands[-1, 0] - setpoints[-1, 0]
    assert overrun == pytest.approx(speed * PERIOD / 2 + speed**2 / (2 * braking), rel=0.02)
    assert np.all(np.abs(acceleration(commands)) <= LIMIT)
    assert np.all(commands[-1] == commands[-1000])


def test_a_forward_controller_resumes_from_where_it_stopped():
    forward = replace(PROFILE, controller=replace(PROFILE.controller, kind="forward"))
    stream, sent = SetpointStream(forward), [np.zeros(7)]
    for tick, setpoint in enumerate(swing(60)):
        stream.push(5 + PERIOD * tick + 0.05 * (tick >= 50), setpoint, sent[-1])
        sent.append(stream.position)
    steps = np.diff(sent, axis=0)[:, 0]
    assert steps[49] > 0.007 and 0 <= steps[50] < 0.0005

"""Judging a grip from the finger joint alone."""

import numpy as np
import pytest

from tphsmm_ros.robots.profile import load_profile
from tphsmm_ros.robots.ros2_control.gripper import GripTracker


class Fingers:
    """Moves through its stroke in 0.8 s, and reports at 15 Hz."""

    def __init__(self, name, closure=0.0):
        self.spec, self.closure, self.time = load_profile(name).gripper, closure, 0.0
        self.tracker, self.states = GripTracker(self.spec), []
        self.move(closure)

    def move(self, target, seconds=1.5):
        for _ in range(round(seconds * 15)):
            self.time += 1 / 15
            self.closure += np.clip(target - self.closure, -1 / 12, 1 / 12)
            position = self.spec.open + self.closure * (self.spec.closed - self.spec.open)
            self.tracker.on_position(position, self.time)
            self.states.append(self.tracker.state())
        state = self.tracker.state()
        return state.closed, state.settled, state.holding

    def ask(self, close, opening=1.0):
        self.states.clear()
        return self.spec.closure(self.tracker.request(close, self.time, opening))


@pytest.fixture(params=["ur", "franka"])
def fingers(request):
    return Fingers(request.param)


@pytest.mark.parametrize(
    ("stop", "holding"), [(0.1, True), (0.6, True), (0.95, True), (0.99, False)]
)
def test_fingers_that_come_to_rest_short_of_closed_hold_something(fingers, stop, holding):
    assert fingers.ask(close=True) == 1
    assert fingers.move(0.0, 0.6) == (True, False, False)  # a slow start is no grasp
    assert fingers.move(stop) == (True, True, holding)
    assert fingers.tracker.closure() == pytest.approx(1 if holding else stop)
    assert not any(state.holding and not state.settled for state in fingers.states)
    assert fingers.ask(close=False) == 0
    assert fingers.move(0.0) == (False, True, False)


def test_a_request_that_the_fingers_ignore_never_settles(fingers):
    fingers.ask(close=True)
    assert fingers.move(0.0, 5) == (True, False, False)
    fingers.move(0.5)
    fingers.ask(close=False)
    assert not fingers.move(0.5, 5)[1]
    fingers.tracker.withdraw()
    assert fingers.move(0.5) == (True, True, True)


def test_a_soft_object_stays_held_and_one_that_slips_out_does_not(fingers):
    fingers.ask(close=True)
    fingers.move(0.6)
    fingers.states.clear()
    fingers.move(0.53)
    assert all(state.holding for state in fingers.states)
    assert fingers.move(1.0) == (True, True, False)


def test_a_partial_opening_is_no_grasp_and_can_be_closed_from(fingers):
    assert fingers.ask(close=False, opening=0.4) == pytest.approx(0.6)
    assert fingers.move(0.6) == (False, True, False)
    assert not any(state.holding for state in fingers.states)
    fingers.ask(close=True)
    assert fingers.move(0.6, 2) == (True, False, False)
    assert fingers.move(0.7) == (True, True, True)


def test_another_programs_grasp_and_release_are_seen(fingers):
    assert fingers.move(0.4) == (True, True, True)
    assert fingers.move(0.0) == (False, True, False)


def test_a_restarted_controller_finds_the_object_still_held():
    assert Fingers("ur", closure=0.5).move(0.5) == (True, True, True)

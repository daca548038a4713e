"""Ctrl-C cancels a goal, at whatever moment it comes."""

import signal

import pytest
from rclpy.action import ActionClient, ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup

from tphsmm_ros.cli import calls
from tphsmm_ros.ros.runtime.client import INTERFACES
from tphsmm_ros.ros.runtime.spinning import when


@pytest.fixture
def press_ctrl_c():
    """Sends the signal, the first time that it is called."""
    previous, unsent = signal.signal(signal.SIGINT, signal.default_int_handler), [signal.SIGINT]
    yield lambda: unsent and signal.raise_signal(unsent.pop())
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("moment", ["before acceptance", "in the motion", "as a message is taken"])
def test_an_interrupted_execute_cancels_its_goal(client, press_ctrl_c, monkeypatch, moment):
    kind, cancelled, moving = INTERFACES["execute"], [], []

    def accept(_):
        if moment == "before acceptance":
            press_ctrl_c()
        return GoalResponse.ACCEPT

    def cancel(goal):
        cancelled.append(goal)
        return CancelResponse.ACCEPT

    def keep_moving(goal):
        if moment == "in the motion" and len(moving) > 3:
            press_ctrl_c()
        moving.append(goal)
        goal.publish_feedback(kind.Feedback())
        return goal.is_cancel_requested

    async def execute(goal):
        await when(client.node, lambda: keep_moving(goal))
        goal.canceled()
        return kind.Result(message="Cancelled.")

    def take_data(self, take=ActionClient.take_data):
        data = take(self)
        if moment == "as a message is taken" and len(moving) > 3:
            press_ctrl_c()
        return data

    monkeypatch.setattr(ActionClient, "take_data", take_data)
    callbacks = {"goal_callback": accept, "cancel_callback": cancel}
    group = ReentrantCallbackGroup()
    server = ActionServer(client.node, kind, "execute", execute, callback_group=group, **callbacks)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        calls.execute(client, 10.0)
    server.destroy()
    assert cancelled
    assert moment == "before acceptance" or str(interrupt.value).startswith("Cancelled.")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

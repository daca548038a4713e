"""Calls to the running nodes that several commands share. Import it after ROS is prepared."""

import math
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros.runtime.client import INTERFACES, Client, succeeded

_LEARNING_TIMEOUT = 3600.0  # s
_TEACHING_TIMEOUT = 300.0  # s
_RESUME_HINT = "`tphsmm execute --resume` continues the task."
_UNCONFIRMED = "The controller did not confirm the stop. If the arm moves, use its emergency stop."


def fields_of(message: Any) -> dict[str, Any]:
    """The fields of a flat ROS message, as a dictionary."""
    return {name: getattr(message, name) for name in message.get_fields_and_field_types()}


def record(client: Client, skill: str, teach: Callable[[str], object]) -> Any:
    """Record one demonstration. It is discarded if teaching fails or is interrupted.

    Args:
        client: connected to the nodes.
        skill: the skill to add it to.
        teach: given the recorder's message, returns when the demonstration is over.

    Returns:
        The response of `stop_recording`.
    """
    started = client.request("start_recording", skill=skill)
    try:
        teach(started.message)
    except (TaskError, KeyboardInterrupt):
        client.call(INTERFACES["discard_recording"], "discard_recording")
        raise
    return client.request("stop_recording")


def record_scripted_teacher(client: Client, skill: str, situation: int) -> Any:
    """Record one synthetic demonstration in the simulator.

    Args:
        client: connected to the nodes.
        skill: the skill to add it to.
        situation: the seed that places the scene's objects.

    Returns:
        The response of `stop_recording`.
    """
    client.request("simulator/reset", _TEACHING_TIMEOUT, seed=situation)
    return record(client, skill, lambda _: client.request("simulator/teach", _TEACHING_TIMEOUT))


def learn(client: Client, **goal: Any) -> Any:
    """Have the learner fit and publish a model, and return its result."""
    with tqdm(desc="Learning", unit=" iterations", leave=False, disable=None) as bar:

        def show(feedback: Any) -> None:
            bar.set_postfix_str(f"log-likelihood {feedback.log_likelihood:.3f}", refresh=False)
            bar.update(feedback.iteration - bar.n)

        handle = client.send(INTERFACES["learn"], "learn", **goal)
        return succeeded(handle.result(_LEARNING_TIMEOUT, show))


def execute(client: Client, seconds: float = math.inf, **goal: Any) -> Any:
    """Send an `execute` goal, show its progress, and return its result, even a failure.

    Args:
        client: connected to the nodes.
        seconds: the timeout, s. By default there is none, as the controller has its own.
        **goal: the fields of the goal.
    """
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(desc="Executing", total=100, bar_format=layout, leave=False, disable=None) as bar:

        def show(feedback: Any) -> None:
            reason = f" ({feedback.reason_name})" if feedback.reason else ""
            bar.set_postfix_str(feedback.state + reason, refresh=False)
            bar.update(round(100 * feedback.progress) - bar.n)

        handle = None
        try:
            with client.deferring_interrupts():
                handle = client.send(INTERFACES["execute"], "execute", **goal)
                return handle.result(seconds, show)
        except KeyboardInterrupt:
            if handle is None:
                raise
            # The operator must know whether the arm has stopped, and whether it let go.
            if not handle.done:
                raise KeyboardInterrupt(_UNCONFIRMED) from None
            result = handle.result(0.0)
            hint = "" if result.success or goal.get("dry_run") else _RESUME_HINT
            raise KeyboardInterrupt(f"{result.message} {hint}") from None

"""The calls to running nodes that several commands make. Import it only once ROS is prepared."""

import math
from typing import Any

from std_srvs.srv import Trigger
from tqdm import tqdm

from tphsmm_ros.action import Execute, Learn
from tphsmm_ros.errors import TaskError
from tphsmm_ros.ros.runtime.client import Client
from tphsmm_ros.srv import ResetScene, StartRecording, StopRecording

_LEARNING_SECONDS = 3600.0
_TEACHING_SECONDS = 300.0


def succeeded(answer: Any) -> Any:
    """The answer of a service or an action. If it reports a failure, that is raised."""
    if not answer.success:
        raise TaskError(answer.message)
    return answer


def fields_of(message: Any) -> dict[str, Any]:
    """A flat message as a summary."""
    return {name: getattr(message, name) for name in message.get_fields_and_field_types()}


def record_scripted_teacher(client: Client, skill: str, situation: int) -> Any:
    """Record one synthetic demonstration in the simulator, and return the recorder's answer."""
    succeeded(client.call(ResetScene, "simulator/reset", _TEACHING_SECONDS, seed=situation))
    succeeded(client.call(StartRecording, "start_recording", skill=skill))
    try:
        succeeded(client.call(Trigger, "simulator/teach", _TEACHING_SECONDS))
    except (TaskError, KeyboardInterrupt):
        client.call(Trigger, "discard_recording")
        raise
    return succeeded(client.call(StopRecording, "stop_recording"))


def learn(client: Client, **goal: Any) -> Any:
    """Have the learner fit and publish a model, and return its result."""
    with tqdm(desc="Learning", unit=" iterations", leave=False, disable=None) as bar:

        def show(feedback: Any) -> None:
            bar.set_postfix_str(f"log-likelihood {feedback.log_likelihood:.3f}", refresh=False)
            bar.update(feedback.iteration - bar.n)

        return succeeded(client.send(Learn, "learn", **goal).result(_LEARNING_SECONDS, show))


def execute(client: Client, seconds: float = math.inf, **goal: Any) -> Any:
    """Run a goal to its end, which the controller's own timeouts ensure, and return its result."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(desc="Executing", total=100, bar_format=layout, leave=False, disable=None) as bar:

        def show(feedback: Any) -> None:
            why = f" ({feedback.reason_name})" if feedback.reason else ""
            bar.set_postfix_str(feedback.state + why, refresh=False)
            bar.update(round(100 * feedback.progress) - bar.n)

        return client.send(Execute, "execute", **goal).result(seconds, show)

"""`tphsmm enable`: switches the robot's motors. Nothing else in this package ever does."""

import argparse
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import TaskError
from tphsmm_ros.robots.baxter.reports import ESTOP_PRESSED
from tphsmm_ros.robots.baxter.topics import Topic, topics

if TYPE_CHECKING:
    from tphsmm_ros.ros.runtime.client import Client

NEEDS_ROS = True
_REPEAT_SECONDS = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--reset", action="store_true", help="first clear an emergency stop")
    choice.add_argument("--off", action="store_true", help="disable the robot; its arms sink")


def run(args: argparse.Namespace) -> Outcome:
    """Ask until the robot's state shows that it has obeyed."""
    from tphsmm_ros.robots.baxter.endpoints import subscribe
    from tphsmm_ros.ros.runtime.client import connect

    table = topics("left")  # these topics belong to the whole robot
    wanted = not args.off
    states: list[Any] = []
    with connect() as client:
        subscribe(client.node, table.robot_state, states.append)
        client.wait_for(lambda: states, f"{table.robot_state.name}. Run `tphsmm doctor`")
        if wanted and states[-1].estop_button == ESTOP_PRESSED:
            raise TaskError("The emergency stop is pressed. Release it, then add --reset.")
        if wanted and states[-1].stopped:
            if not args.reset:
                raise TaskError("The robot is in an emergency stop. Clear the cause; add --reset.")
            _insist(client, table.reset, {}, lambda: not states[-1].stopped)
        _insist(client, table.enable, {"data": wanted}, lambda: states[-1].enabled == wanted)
    return Outcome({"enabled": wanted}, f"The robot is {'enabled' if wanted else 'disabled'}.")


def _insist(
    client: "Client", topic: Topic, fields: dict[str, Any], obeyed: Callable[[], bool]
) -> None:
    from tphsmm_ros.robots.baxter.endpoints import advertise, message_class

    publisher = advertise(client.node, topic)
    next_time = time.monotonic()

    def ask() -> bool:
        nonlocal next_time
        if not obeyed() and time.monotonic() >= next_time:
            next_time = time.monotonic() + _REPEAT_SECONDS
            publisher.publish(message_class(topic)(**fields))
        return obeyed()

    client.wait_for(ask, f"the robot to obey {topic.name}. Untuck its arms; run `tphsmm doctor`")

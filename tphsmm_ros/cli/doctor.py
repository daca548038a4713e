"""`tphsmm doctor`: listens to a robot for a few seconds and says what to mend. Nothing moves."""

import argparse
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from tphsmm_ros.cli.outcome import Outcome
from tphsmm_ros.errors import InputError, TaskError
from tphsmm_ros.robots.baxter.arm import SIDES
from tphsmm_ros.robots.baxter.checks import FAULT, Finding, examine
from tphsmm_ros.robots.baxter.ros1.bridge import Bridge
from tphsmm_ros.robots.baxter.survey import Survey
from tphsmm_ros.robots.baxter.topics import Topic

NEEDS_ROS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "--robot", metavar="HOST", help="ask this robot's ROS 1 master, and not the ROS 2 graph"
    )
    parser.add_argument("--arm", choices=SIDES, default="left", help="default: left")
    parser.add_argument("--frames", metavar="A,B", default="", help="task frames that TF must have")
    parser.add_argument("--base-frame", metavar="NAME", default="base", help="default: base")
    parser.add_argument("--tip", metavar="METRES", type=float, help="the tool length to expect")
    parser.add_argument("--seconds", type=float, default=3.0, help="time to listen; default: 3")


def run(args: argparse.Namespace) -> Outcome:
    """Fails if there is a fault. Warnings do not fail it."""
    if not 1 <= args.seconds <= 600:
        raise InputError(f"--seconds is {args.seconds:g}. Give a number from 1 to 600.")
    frames = [name.strip() for name in args.frames.split(",") if name.strip()]
    survey = _listen(args.arm, args.robot, args.seconds)
    findings = examine(survey, frames, args.base_frame, args.tip)
    faults = sum(finding.level == FAULT for finding in findings)
    summary = {"faults": faults, "findings": [asdict(finding) for finding in findings]}
    return Outcome(summary, _table(findings), ok=not faults)


def _listen(side: str, robot: str | None, seconds: float) -> Survey:
    from diagnostic_msgs.msg import DiagnosticArray

    from tphsmm_ros.robots.baxter.endpoints import subscribe
    from tphsmm_ros.ros.nodes.link import status_in
    from tphsmm_ros.ros.runtime.client import connect

    survey, turn = Survey(side), threading.Lock()
    table = survey.topics

    def hear(topic: Topic, message: Any) -> None:
        with turn:
            survey.hear(topic, message, time.monotonic())

    with ExitStack() as stack:
        client = stack.enter_context(connect())
        link = None if robot is None else stack.enter_context(closing(Bridge(robot, side, hear)))
        # Cameras publish in ROS 2 even when the robot is asked directly.
        for topic in [table.tf] if link else table.all():
            if not topic.to_robot and topic != table.tf_static:
                subscribe(client.node, topic, partial(hear, topic), depth=100)
        subscribe(client.node, table.tf_static, partial(hear, table.tf_static), 100, history=True)
        reports = client.listen(DiagnosticArray, "/diagnostics")

        with suppress(TaskError):  # the findings say what never came
            client.wait_for(survey.reports.state, "the robot")
        client.spin(seconds)

        state = table.endpoint_state.name
        sources = [each.node_name for each in client.node.get_publishers_info_by_topic(state)]
        if link:
            survey.link = link.status()
            survey.robots = survey.link.publishers.get(state, 0)
            survey.robots += sum(source != "link" for source in sources)
        else:
            if "link" in sources:
                survey.link = client.wait_for(
                    lambda: next(filter(None, map(status_in, reversed(reports))), None),
                    "the link's report on /diagnostics. Start the link again",
                )
            survey.robots = len(sources)
            survey.command_subscribers = client.node.count_subscribers(table.joint_command.name)
        survey.end = time.monotonic()
    return survey


def _table(findings: Sequence[Finding]) -> str:
    lines = []
    for finding in findings:
        lines.append(f"{finding.level:<8}{finding.check:<13}{finding.message}")
        if finding.remedy:
            lines.append(f"{'':<21}{finding.remedy}")
    return "\n".join(lines)

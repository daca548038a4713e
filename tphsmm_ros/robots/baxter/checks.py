"""The checks of `tphsmm doctor` for a Baxter. Each warning and fault comes with its remedy."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from tphsmm_ros.control.kinematics.solver import Kinematics
from tphsmm_ros.control.robot import RobotState
from tphsmm_ros.robots.baxter.arm import arm_model
from tphsmm_ros.robots.baxter.survey import Survey
from tphsmm_ros.robots.checks import check_frame, check_rate
from tphsmm_ros.robots.driver import FAULT, OK, WARNING, Finding

_MAX_SKEW = 0.5  # s
_TOOL_TOLERANCE = 0.015  # m; the nominal kinematics alone are up to 6 mm off
_RATE_REMEDIES = (
    "Use a cable, unload this computer, and do not use dynamic_bridge.",
    "Publish 100 on /robot/joint_state_publish_rate, or unload the bridge.",
)


def run_checks(
    survey: Survey, frames: Sequence[str] = (), base: str = "base", tip_length: float | None = None
) -> list[Finding]:
    """Run every check that the survey has the data for.

    Args:
        survey: what the robot published.
        frames: the task frames that TF must connect to `base`.
        base: the robot's base in TF.
        tip_length: the tool length to expect, m; None accepts any.
    """
    findings = list(_connection(survey))
    if (state := survey.reports.state()) is not None:
        findings += [*_topics(survey), _one_robot(survey), *_robot_state(state), *_gripper(survey)]
        findings += [*_tool(state, survey.side, tip_length), _clock(survey)]
    elif survey.bridge is None or survey.bridge.hears_robot:  # else its status says why
        topic = survey.topics.joint_states.name
        message = f"No angles of the {survey.side} arm arrived on {topic}."
        remedy = "Start a bridge or a simulator in this ROS_DOMAIN_ID, or give --robot."
        findings.append(Finding("topics", FAULT, message, remedy))
    hint = "baxter_bridge carries no TF from ROS 1."
    for name in frames:
        findings += check_frame(survey.frames, base, name, survey.end, hint)
    return findings


def _connection(survey: Survey) -> Iterator[Finding]:
    if survey.bridge is not None:
        fault, remedy = survey.bridge.diagnosis()
        message = fault or f"The robot connects back to {survey.bridge.address}."
        yield Finding("connection", FAULT if fault else OK, message, remedy)
        for problem in survey.bridge.problems:
            remedy = "Restart that node. The bridge uses the messages of robot software 1.2.0."
            yield Finding("connection", WARNING, f"A bridge connection fails: {problem}.", remedy)
    elif survey.command_subscribers:
        message = "Commands have a subscriber. Only --robot tests the path to a real robot."
        yield Finding("connection", OK, message)
    else:
        message = f"Nothing subscribes to {survey.topics.joint_command.name}."
        remedy = "Start a bridge or a simulator, or make the bridge forward that topic."
        yield Finding("connection", FAULT, message, remedy)


def _topics(survey: Survey) -> Iterator[Finding]:
    table = survey.topics
    for topic, level, alternative in (
        (table.endpoint_state, FAULT, "set expect_tip_pose to false and give tip_length"),
        (table.robot_state, FAULT, "set expect_robot_state to false"),
        (table.gripper_state, FAULT, "set expect_gripper to false"),
        (table.collision, WARNING, "know that an impact will not end a task"),
        (table.cuff, WARNING, "know that a squeeze of the cuff will go unnoticed"),
        (table.open_button, WARNING, "teach without that button"),
        (table.close_button, WARNING, "teach without that button"),
        (table.record_button, WARNING, "record with `tphsmm record`"),
    ):
        if not survey.arrivals[topic]:
            remedy = f"Make the bridge forward it, or {alternative}."
            yield Finding("topics", level, f"Nothing arrived on {topic.name}.", remedy)
    for topic in (table.joint_states, table.endpoint_state):
        if times := survey.arrivals[topic]:
            yield check_rate(topic.name, times, survey.end, _RATE_REMEDIES)


def _one_robot(survey: Survey) -> Finding:
    robots = max(survey.robots, 2 if survey.bridge and survey.bridge.has_rival else 1)
    if robots > 1:
        message = f"{robots} sources publish this arm's state, and each would get its commands."
        remedy = "Stop the other simulator or bridge, or give each its own ROS_DOMAIN_ID."
        return Finding("one robot", FAULT, message, remedy)
    return Finding("one robot", OK, "One source publishes this arm's state.")


def _robot_state(state: RobotState) -> Iterator[Finding]:
    if state.enabled is None:
        return
    if state.stopped:
        remedy = "Clear the cause, release the button, then run `tphsmm enable --reset`."
        yield Finding("robot state", FAULT, "The robot is in an emergency stop.", remedy)
    elif not state.enabled:
        remedy = "Stand clear and run `tphsmm enable`. Untuck the arms first if they are tucked."
        yield Finding("robot state", FAULT, "The robot is disabled.", remedy)
    else:
        yield Finding("robot state", OK, "The robot is enabled.")


def _gripper(survey: Survey) -> Iterator[Finding]:
    gripper = survey.reports.gripper
    if gripper.state() is not None:
        fault, remedy = gripper.diagnosis()
        message = fault or f"The {gripper.kind} gripper is ready."
        yield Finding("gripper", FAULT if fault else OK, message, remedy)


def _tool(state: RobotState, side: str, tip_length: float | None) -> Iterator[Finding]:
    if state.tip is None:
        return
    if not np.isfinite([*state.joints, *state.tip]).all():
        message = "The joint angles or the tip pose hold a number that is not finite."
        yield Finding("tool", FAULT, message, "Restart the robot, or whatever relays its state.")
        return
    hand = Kinematics(arm_model(side), 0.0).forward(state.joints)
    x, y, length = Rotation.from_quat(hand[3:]).inv().apply(state.tip[:3] - hand[:3])
    lateral = 1000 * math.hypot(x, y)
    message = f"The tip is {length:.3f} m along the hand's axis and {lateral:.0f} mm beside it."
    if lateral / 1000 > _TOOL_TOLERANCE or length < -_TOOL_TOLERANCE:
        remedy = "Keep the arm still, and check the gripper's description on the robot."
        yield Finding("tool", FAULT, message, remedy)
    elif tip_length is not None and not abs(length - tip_length) <= _TOOL_TOLERANCE:
        remedy = f"That is not the {tip_length:.3f} m given: describe the fitted tool to the robot."
        yield Finding("tool", FAULT, message, remedy)
    else:
        yield Finding("tool", OK, message)


def _clock(survey: Survey) -> Finding:
    skew = float(np.median(survey.clock_offsets))
    message = f"The robot's clock is {abs(skew):.2f} s {'ahead' if skew > 0 else 'behind'}."
    if abs(skew) > _MAX_SKEW:
        remedy = "Tasks still work, but RViz and tf2 will not. Give the robot an NTP server."
        return Finding("clock", WARNING, message, remedy)
    return Finding("clock", OK, message)

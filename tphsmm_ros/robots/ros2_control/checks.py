"""The checks of `tphsmm doctor` for a ros2_control arm. This module needs no ROS."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.checks import check_frame, check_rate
from tphsmm_ros.robots.driver import FAULT, OK, WARNING, Finding
from tphsmm_ros.robots.profile import Profile
from tphsmm_ros.robots.profile_sections import NO_GRIPPER
from tphsmm_ros.robots.ros2_control.reports import ControlReports
from tphsmm_ros.tf.frame_tree import FrameTree

_START_DRIVER = "Start the robot's driver, with the same ROS_DOMAIN_ID and namespace."
_RATE_REMEDIES = (
    "Unload this computer, and connect it by cable.",
    "Have the driver publish faster. For an xArm, launch it with report_type:=dev.",
)


@dataclass
class ArmSurvey:
    """What a robot published during a few seconds of listening.

    Attributes:
        profile: what the robot is expected to be.
        reports: its latest reports.
        frames: the transforms on TF.
        arrivals: when the arm's joint states arrived, s.
        end: when the listening ended, s.
        urdf: its `robot_description`; empty if none arrived.
        publishers: the nodes that publish on its joint state topic.
        controllers: the state of each controller that its manager lists.
        on_simulated_time: something publishes /clock.
    """

    profile: Profile
    reports: ControlReports
    frames: FrameTree
    arrivals: Sequence[float]
    end: float
    urdf: str
    publishers: Sequence[str]
    controllers: Mapping[str, str]
    on_simulated_time: bool = False


def run_checks(survey: ArmSurvey, frames: Sequence[str], base: str) -> list[Finding]:
    """Run every check that the survey has the data for.

    Args:
        survey: what the robot published.
        frames: the task frames that TF must connect to `base`.
        base: the robot's base in TF.
    """
    findings = [_description(survey), _controller(survey), *_joint_states(survey)]
    if survey.arrivals:
        findings += [_clock(survey), *_safety(survey), _gripper(survey), _wrench(survey)]
        findings += [*_hand_guiding(survey), _robot_frames(survey, base)]
    for name in frames:
        findings += check_frame(survey.frames, base, name, survey.end)
    return findings


def _description(survey: ArmSurvey) -> Finding:
    profile = survey.profile
    if not (survey.urdf or profile.description):
        message = f"Nothing arrived on {profile.description_topic}."
        return Finding("description", FAULT, message, _START_DRIVER)
    try:
        profile.arm_model("") if profile.description else profile.running_arm_model("", survey.urdf)
    except InputError as error:
        return Finding("description", FAULT, str(error))
    message = f"The URDF fits the profile. The tip is taken to be {profile.tip_length:g} m long."
    return Finding("description", OK, message)


def _controller(survey: ArmSurvey) -> Finding:
    name = survey.profile.controller.name
    if fault := survey.reports.controller_fault():
        listed = ", ".join(f"{each} ({state})" for each, state in survey.controllers.items())
        return Finding("controller", FAULT, str(fault), listed and f"Loaded: {listed}.")
    if survey.reports.controller_state is None:
        message = f"'{name}' drives the arm's joints, but no manager says if it is active."
        return Finding("controller", WARNING, message, "Correct the profile's `manager`.")
    return Finding("controller", OK, f"'{name}' is active, and drives the arm's joints.")


def _joint_states(survey: ArmSurvey) -> Iterator[Finding]:
    topic = survey.profile.topics["joint_states"]
    if not survey.arrivals or survey.reports.arm_state() is None:
        message = f"{topic} does not give all of {', '.join(survey.profile.arms[0].joints)}."
        remedy = "Correct the profile's `prefix` or joints." if survey.publishers else _START_DRIVER
        yield Finding("topics", FAULT, message, remedy)
        return
    yield check_rate(topic, survey.arrivals, survey.end, _RATE_REMEDIES)
    if any("joint_state_publisher" in name for name in survey.publishers):
        message = (
            f"joint_state_publisher publishes on {topic}. It repeats old angles with new stamps, "
            "so the true rate may be lower, and a dead driver would go unnoticed."
        )
        yield Finding("rates", FAULT, message, "Name the driver's own topic in the profile.")


def _clock(survey: ArmSurvey) -> Finding:
    fault = survey.reports.clock_fault()
    if fault and survey.on_simulated_time:
        return Finding("clock", WARNING, "The robot runs on /clock.", "Launch with use_sim_time.")
    message = f"The clocks agree within {abs(survey.reports.clock_offset) * 1000:.0f} ms."
    return Finding("clock", FAULT, str(fault)) if fault else Finding("clock", OK, message)


def _safety(survey: ArmSurvey) -> Iterator[Finding]:
    if fault := survey.reports.safety_fault():
        yield Finding("robot state", FAULT, str(fault))
    elif (scaling := survey.reports.speed_scaling) < 1:
        message = f"The robot scales its speed to {scaling:.0%}, which slows every task."
        yield Finding("robot state", WARNING, message, "Raise the speed slider, and lower `speed`.")


def _gripper(survey: ArmSurvey) -> Finding:
    gripper, tracker = survey.profile.gripper, survey.reports.gripper
    if gripper.kind == NO_GRIPPER:
        return Finding("gripper", OK, "The profile has none, so tasks that grasp are refused.")
    remedy = "If there is no gripper, set its `kind` to none."
    if tracker.fault:
        return Finding("gripper", FAULT, tracker.fault, remedy)
    if tracker.state() is None:
        message = f"No position of '{gripper.joint}' arrived."
        return Finding(
            "gripper", FAULT, message, "Correct its `joint`, or the topic `gripper_states`."
        )
    return Finding("gripper", OK, f"The gripper is ready, and {tracker.closure():.0%} closed.")


def _wrench(survey: ArmSurvey) -> Finding:
    state, topic = survey.reports.arm_state(), survey.profile.topics.get("wrench")
    if state is not None and state.wrench is not None:
        force = sum(state.wrench[:3] ** 2) ** 0.5
        return Finding("wrench", OK, f"{topic} reads {force:.1f} N.")
    cause = f"Nothing arrived on {topic}" if topic else "The profile names no wrench topic"
    message = f"{cause}, so a collision cannot be felt, and the arm moves slowly by default."
    return Finding("wrench", WARNING, message, "If there is a sensor, name its topic as `wrench`.")


def _hand_guiding(survey: ArmSurvey) -> Iterator[Finding]:
    guiding = survey.profile.hand_guiding
    if guiding.controller in survey.controllers:
        yield Finding("freedrive", OK, f"Recording switches to '{guiding.controller}'.")
    elif guiding.controller:
        message = f"'{guiding.controller}' is not loaded."
        yield Finding("freedrive", WARNING, message, guiding.instructions)


def _robot_frames(survey: ArmSurvey, base: str) -> Finding:
    flanges = survey.profile.arms[0].flange_links
    if any(survey.frames.lookup(base, link) for link in flanges):
        return Finding("tf", OK, f"TF connects the flange to '{base}'.")
    message = f"TF does not connect '{flanges[0]}' to '{base}', which a camera on the arm needs."
    return Finding("tf", WARNING, message, "Start robot_state_publisher.")

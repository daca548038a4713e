"""Checks on a situation and its plan before the arm moves. Each raises a `Fault` to refuse."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tphsmm_ros.arrays import Frames, Pose
from tphsmm_ros.control.execution.gripper import GripperStateMachine, PayloadState
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties, at_rest
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.motion.planner import Planner

_REMOVE_PAYLOAD = "take the load and run `tphsmm gripper open`"


def check_start(
    properties: SkillProperties, frames: Frames, tip: Pose, settings: ControlSettings
) -> None:
    """Refuse a tip that is far from the demonstrated starts, and from the start for these frames.

    Args:
        properties: of the skill.
        frames: the pose (7,) of each task frame.
        tip: (7,) the pose at which the task would begin.
        settings: give `max_start_distance`.
    """
    plan = Planner(properties.skill).plan(at_rest(properties.nearest_start(tip)), frames)
    adapted = plan.targets[plan.schedule.states[0], :3]
    starts = np.vstack([properties.skill.start_poses[:, :3], adapted])
    distances = np.linalg.norm(starts - tip[:3], axis=1)
    if distances.min() > settings.max_start_distance:
        nearest = np.round(starts[distances.argmin()], 2).tolist()
        raise Fault(
            Reason.FAR_START,
            f"The tip is {distances.min():.2f} m from where this task begins. Add --approach, or "
            f"guide it to about {nearest} by hand.",
        )


def check_clear(replanner: Replanner, frames: Frames, settings: ControlSettings) -> None:
    """Refuse a plan that cannot avoid a keep-out, or does so only by missing a keypose.

    Args:
        replanner: holds the plan.
        frames: the pose (7,) of each task frame.
        settings: give `contact_tolerance`.
    """
    remedy = "Move the objects apart, or check the scene file."
    if replanner.violation is not None:
        raise Fault(Reason.KEEP_OUT, f"No clear path: {replanner.violation}. {remedy}")
    plan, nominal_plan = replanner.plan, replanner.nominal_plan(frames)
    for keypose in replanner.schedule.events[replanner.completed :]:
        nominal = nominal_plan.poses[keypose.step, :3]
        planned = plan.at(max(replanner.time_of(keypose), replanner.elapsed))[:3]
        if np.linalg.norm(planned - nominal) > settings.contact_tolerance:
            where = np.round(nominal, 2).tolist()
            raise Fault(Reason.KEEP_OUT, f"A keep-out blocks the keypose at {where}. {remedy}")


def check_payload(properties: SkillProperties, gripper: GripperStateMachine) -> bool:
    """Whether the task begins loaded. Refuses a task that would drop a payload, or lacks one."""
    held = gripper.state is PayloadState.HELD
    if not properties.skill.has_gripper:
        return held
    if properties.uses_gripper:
        gripper.check()
    if not properties.starts_loaded and (held or (gripper.may_hold and properties.uses_gripper)):
        raise Fault(
            Reason.GRIPPER_FAULT,
            f"The gripper {'holds' if held else 'may hold'} something, and this task begins with "
            f"it open. Finish the task that took it with --resume, or {_REMOVE_PAYLOAD}.",
        )
    if (
        properties.starts_loaded
        and not held
        and (gripper.checked or (gripper.reported and not gripper.closed))
    ):
        raise Fault(
            Reason.GRIPPER_FAULT,
            "This task begins with a load in the gripper, and it reports none. Give it one with "
            "`tphsmm gripper close`; if it is meant to be closed on nothing, set check_grasp to "
            "false.",
        )
    return properties.starts_loaded


def check_resume(properties: SkillProperties, loaded: bool, gripper: GripperStateMachine) -> None:
    """Refuse to resume if the gripper no longer holds what it did.

    Args:
        properties: of the skill.
        loaded: the task expects a payload at this point.
        gripper: its current state.
    """
    if properties.uses_gripper:
        gripper.check()
    if loaded and gripper.state is PayloadState.EMPTY:
        raise Fault(Reason.LOAD_LOST, "The load has left the gripper. Put it back, and start anew.")
    if properties.uses_gripper and gripper.may_hold and not loaded:
        raise Fault(
            Reason.GRIPPER_FAULT, f"The gripper should be empty now. First {_REMOVE_PAYLOAD}."
        )


def check_sequence(names: Sequence[str], skills: Sequence[SkillProperties]) -> None:
    """Refuse a sequence in which a skill does not begin with the payload that the last one left."""
    gripping = [pair for pair in zip(names, skills, strict=True) if pair[1].skill.has_gripper]
    for (first, before), (second, after) in pairwise(gripping):
        if before.ends_loaded != after.starts_loaded:
            words = ("empty", "holding a load")
            raise Fault(
                Reason.BAD_REQUEST,
                f"'{first}' ends with the gripper {words[before.ends_loaded]}, but '{second}' "
                f"begins with it {words[after.starts_loaded]}. Check the order of the skills.",
            )
